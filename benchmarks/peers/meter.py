"""The peer's side of a run: its task, and its own CPU time and memory. Standard library only."""

import json
import resource
import sys
import time
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Task:
    """What the runner asks of a peer, as JSON in its one argument."""

    bootstrap: str
    topic: str
    partitions: int
    auctions: int
    rows: int  # candidates in all auctions together
    app_id: str
    output_topic: str
    goals_file: str
    state_folder: str
    report_file: str

    @classmethod
    def from_arguments(cls) -> "Task":
        return cls(**json.loads(sys.argv[1]))

    def goals(self) -> dict[str, dict]:
        goals = map(json.loads, Path(self.goals_file).read_text().splitlines())
        return {goal["campaign_id"]: goal for goal in goals}


class Meter:
    """Counts all threads' CPU time from the first auction until `finish`. What came before is start-up."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self.auctions = 0
        self.rows = 0

    def start(self) -> None:
        self._cpu_seconds, self._wall_seconds = time.process_time(), time.monotonic()

    def count_auction(self) -> None:
        if not self.auctions:
            self.start()
        self.auctions += 1

    def count_row(self) -> bool:
        """True for the last row of the task."""
        self.rows += 1
        return self.rows == self._task.rows

    def finish(self) -> None:
        """Write the report. Call it once all output is delivered."""
        report = {
            "auctions": self.auctions,
            "cpu_seconds": time.process_time() - self._cpu_seconds,
            "wall_seconds": time.monotonic() - self._wall_seconds,
            "startup_cpu_seconds": self._cpu_seconds,
            "peak_memory_bytes": _peak_memory_bytes(),
        }
        Path(self._task.report_file).write_text(json.dumps(report))


def _peak_memory_bytes() -> int:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # bytes on macOS
    # On Linux `ru_maxrss` starts at the size of the parent.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
