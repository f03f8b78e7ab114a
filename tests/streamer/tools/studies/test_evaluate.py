import json

import pytest
from click.testing import CliRunner

from streamer.cli.evaluate import command
from streamer.cli.simulate import command as simulate
from streamer.errors import UserError
from streamer.tools.studies import experiments

PNG = b"\x89PNG"


@pytest.fixture
def evaluate(tmp_path):
    return lambda *flags, **how: CliRunner().invoke(command, ["--output", str(tmp_path), *flags], **how)


@pytest.fixture(scope="module")
def log():
    return CliRunner().invoke(simulate, ["--auctions-per-day", "3000", "--campaigns", "4"]).stdout


def row(table, name):
    return next(
        [cell.strip() for cell in line.split("|")[2:-1]]
        for line in table.splitlines()
        if f"| {name} " in line
    )


def test_a_log_gives_tables_plots_and_the_figures_behind_them(evaluate, log, tmp_path):
    result = evaluate("-", input=log.replace("campaign-1", "$\\\\bad{ \\u001b 靴$"))
    assert result.exit_code == 0
    assert result.stdout.strip() == (tmp_path / "forecasts.md").read_text("utf-8").strip()
    assert {(tmp_path / name).read_bytes()[:4] for name in ("curves.png", "errors.png")} == {PNG}
    figures = json.loads((tmp_path / "forecasts.json").read_bytes())
    at = figures["multiples"].index(1)
    for method in "counterfactual", "paper", "nearest neighbour", "gradient-boosted trees":
        errors = [abs(c["cpa"][method][at] / c["cpa"]["truth"][at] - 1) for c in figures["curves"].values()]
        assert row(result.stdout, method)[0] == f"{sum(errors) / 4:.1%}"


def test_a_bad_line_is_named_and_the_rest_is_scored(evaluate, log):
    result = evaluate("-", "--max-auctions", "1000", "--campaigns", "1", input='{"time": 1}\n' + log)
    assert result.exit_code == 1
    assert "-:1: " in result.stderr and "candidates" in result.stderr and "first 1,000" in result.stderr
    assert row(result.stdout, "given log") == ["500", "500", "1", "4"]


def test_the_estimators_forget_only_when_a_half_life_is_given(evaluate, log):
    default, never, hourly = (
        row(evaluate("-", "--campaigns", "1", *flags, input=log).stdout, "counterfactual")
        for flags in ([], ["--half-life", "none"], ["--half-life", "1h"])
    )
    assert default == never != hourly


def test_bidders_that_follow_the_engine_reach_the_target_despite_wrong_predictions(evaluate, tmp_path):
    result = evaluate("--scenario", "pcvr-high", "--runs", "1")
    [score] = json.loads((tmp_path / "closed-loop.json").read_bytes())["pcvr-high"]
    assert score["expected_cpa_share"] == pytest.approx(1, abs=0.1)
    assert row(result.stdout, "pcvr-high")[0].startswith(f"{score['expected_cpa_share'] - 1:+.1%}")
    assert (tmp_path / "bids.png").read_bytes()[:4] == PNG


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["-"], "nothing to evaluate"),
        (["--scenario", "calm"], "choose from steady"),
        (["--bid-multiples", "1,nan"], "--bid-multiples"),
        (["--train-share", "1"], "--train-share"),
        (["--output", __file__], "cannot make the folder"),
    ],
)
def test_a_mistake_is_named(evaluate, flags, cause):
    error = evaluate(*flags, input="").exception
    assert isinstance(error, UserError) and cause in str(error)


def test_a_missing_library_names_the_extra(evaluate, monkeypatch):
    monkeypatch.setattr(experiments, "find_spec", lambda name: name != "lightgbm")
    assert "lightgbm: install the extra, tcpa[evaluate]" in str(evaluate().exception)
