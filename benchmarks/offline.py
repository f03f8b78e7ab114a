"""What needs no broker: `tcpa replay` against `json.loads`, and the cost of larger auctions."""

import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.workload import Workload
from tcpa_core import Engine

_LOADS = "import json, sys\nfor line in open(sys.argv[1], 'rb'): json.loads(line)"


def _run(*command: str | Path) -> tuple[float, bytes]:
    """The CPU seconds of the whole process, start-up included, and its output."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    output = subprocess.run([sys.executable, *command], check=True, stdout=subprocess.PIPE).stdout
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, output


def replay(auctions: int) -> dict[str, float]:
    workload = Workload(auctions)
    with tempfile.TemporaryDirectory() as folder:
        log, tiny, goals = (Path(folder) / name for name in ("log.jsonl", "tiny.jsonl", "goals.jsonl"))
        workload.write_auctions(log)
        workload.write_goals(goals)
        Workload(200).write_auctions(tiny)
        command = ("-m", "streamer", "replay", "--goals", goals)
        _run(*command, tiny)  # compiles
        fixed, _ = _run(*command, tiny)
        pairs = [(_run(*command, log), _run("-c", _LOADS, log)[0]) for _ in range(3)]
    found = map(json.loads, pairs[0][0][1].splitlines())
    if {advice["campaign_id"]: advice["evidence"]["auctions"] for advice in found} != workload.counts():
        raise RuntimeError("replay's auction counts differ from the workload's")
    return {
        "replay_microseconds": statistics.median(ours for (ours, _), _ in pairs) / auctions * 1e6,
        "json_loads_microseconds": statistics.median(theirs for _, theirs in pairs) / auctions * 1e6,
        "share_of_json_loads": statistics.median(ours / theirs for (ours, _), theirs in pairs),
        "fixed_cpu_seconds": fixed,
    }


def shapes(candidates_in_all: int) -> dict[str, float]:
    """Nanoseconds of the core for each candidate and slot, which must not grow with the auction."""
    figures = {}
    for candidates, slots in ((8, 3), (8, 3), (16, 6), (32, 12), (64, 24)):  # the first one warms up
        messages = list(
            Workload(candidates_in_all // candidates, candidates=candidates, slots=slots).messages()
        )
        start = time.process_time()
        Engine().add_auctions(messages)
        figures[f"{candidates}x{slots}"] = (time.process_time() - start) / (candidates_in_all * slots) * 1e9
    return figures
