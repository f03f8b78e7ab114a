import json
import os
import pty
import subprocess
import sys

import pytest
from click.testing import CliRunner

from streamer.cli import main
from tests.support.brute_force import duel, market, rerun


def write(path, messages):
    path.write_text("".join(json.dumps(message) + "\n" for message in messages))
    return str(path)


def replay(*arguments, **options):
    result = CliRunner().invoke(main, ["replay", *arguments], catch_exceptions=False, **options)
    return result, {advice["campaign_id"]: advice for advice in map(json.loads, result.stdout.splitlines())}


def test_prints_every_campaign_with_the_curve_at_the_bids_asked_for(tmp_path):
    auctions = market(0, 300)
    goals = write(tmp_path / "goals.jsonl", [{"campaign_id": "a", "target_cpa": 15}])
    result, found = replay(
        write(tmp_path / "log.jsonl", auctions),
        "--goals",
        goals,
        "--curve-at",
        "2,0.5",
        "--half-life",
        "none",
    )
    assert (result.exit_code, result.stderr) == (0, "")
    assert {name: advice["status"] for name, advice in found.items()} == {
        "a": "on_target",
        "b": "no_goal",
        "c": "no_goal",
    }
    truths = [rerun(auctions, "b", bid) for bid in (0.5, 2)]
    assert [point["cpa"] for point in found["b"]["curve"]] == pytest.approx(
        [t.spend / t.conversions for t in truths]
    )


def test_rejected_lines_are_named_and_the_rest_counts():
    lines = [json.dumps(auction) for auction in duel([5.0] * 4)]
    lines[1], lines[2] = "{broken", lines[2].replace("0.01", "7")
    result, found = replay("-", input="\n".join(lines))
    assert (result.exit_code, found["a"]["evidence"]["auctions"]) == (1, 2)
    first, second, total = result.stderr.splitlines()
    assert first.startswith("standard input: line 2: ")
    assert second.startswith("standard input: line 3: ") and "pctr" in second
    assert total == "Rejected 2 lines."


def test_several_files_and_outcomes_make_one_history(tmp_path):
    auctions = duel([5.0] * 100)
    outcome = {"campaign_id": "a", "type": "click", "time": auctions[0]["time"], "outcome_id": 1}
    files = [write(tmp_path / "1.jsonl", auctions[:30]), write(tmp_path / "2.jsonl", auctions[30:])]
    _, found = replay(*files, "--outcomes", write(tmp_path / "outcomes.jsonl", [outcome, outcome]))
    assert (found["a"]["evidence"]["auctions"], found["a"]["evidence"]["clicks"]) == (100, 1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.jsonl"], "does not exist"),
        (["-", "--goals", "-"], "only one file"),
        (["-", "--curve-at", "1,nan"], "not a list of bids"),
        (["-", "--half-life", "0"], "half_life is 0"),
        (["-", "--report", "nowhere/report.html"], "does not exist"),
    ],
)
def test_a_wrong_argument_is_named_with_no_traceback(arguments, cause):
    result, _ = replay(*arguments, input="")
    assert result.exit_code != 0
    assert cause in result.stderr


def test_a_terminal_gets_a_table_in_which_ids_stay_text(tmp_path):
    name = "[red]\x1b[2J"
    log = write(tmp_path / "log.jsonl", duel([5.0] * 60, name))
    goals = write(tmp_path / "goals.jsonl", [{"campaign_id": name, "target_cpa": 1}])
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "streamer", "replay", log, "--goals", goals]
    subprocess.run(command, stdout=theirs, check=True, env=os.environ | {"COLUMNS": "120"})
    screen = os.read(ours, 65_536).decode()
    for end in (ours, theirs):
        os.close(end)
    assert "target_unreachable" in screen
    assert "[red]\\x1b[2J: the lowest CPA within reach is 12.5" in screen
    assert "\x1b[2J" not in screen
