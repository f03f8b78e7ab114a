"""Runs the trials, the contest and the tuning of its rivals for `tcpa evaluate`."""

from collections.abc import Callable, Sequence
from pathlib import Path

from streamer.errors import UserError
from streamer.tools.studies import verdicts
from streamer.tools.studies.experiments import Report
from streamer.tools.studies.price_log import read_price_log
from streamer.tools.studies.tables import Table, percent
from tcpa_core.evaluation import trials
from tcpa_core.evaluation.contest import standings, tuning
from tcpa_core.evaluation.contest.suites import SUITES, PriceLog, cases
from tcpa_core.evaluation.logged_loop import walk_forward
from tcpa_core.evaluation.trials.figures import summarise
from tcpa_core.evaluation.trials.setting import STRATEGIES, NewEngine

Progress = Callable[[str], None]


def chosen_trials(names: Sequence[str]) -> list[str]:
    """The full names of the trials. Raises UserError for an unknown one."""
    try:
        return trials.select(names)
    except ValueError as error:
        raise UserError(str(error)) from None


def chosen_suites(names: Sequence[str], path: Path | None) -> tuple[list[str], PriceLog | None]:
    """The suites, and the real log if there is one. `all` includes `ipinyou` only with its log."""
    if unknown := [name for name in names if name not in ("all", *SUITES)]:
        raise UserError(f"there is no suite {unknown[0]!r}; choose from all, {', '.join(SUITES)}")
    if "ipinyou" in names and path is None:
        raise UserError("the suite ipinyou needs its log: give --ipinyou PATH")
    chosen = [
        suite for suite in SUITES if suite in names or ("all" in names and (path or suite != "ipinyou"))
    ]
    return chosen, read_price_log(path) if path else None


def run_trials(names: Sequence[str], seeds: range, new_engine: NewEngine, progress: Progress) -> Report:
    """The trials with these full names."""
    figures = {}
    for name in names:
        progress(f"{name}: {(trials.TRIALS[name.partition('/')[0]].__doc__ or '').strip()}")
        figures[name] = trials.run(name, seeds, new_engine)
    plain = {name: [figure._asdict() for figure in found] for name, found in figures.items()}
    return Report("trials", [verdicts.figures_table("Trials (simulated)", figures)], plain, {})


def walk(log: PriceLog, new_engine: NewEngine) -> Report:
    """The real log from start to end, under each strategy, without a window and with one as long as the log."""
    figures = {
        strategy + label: summarise([walk_forward(log, new_engine(), strategy=strategy, **fields)])
        for strategy in STRATEGIES
        for label, fields in [("", {}), (", 3-day window", {"target_window": "3d"})]
    }
    plain = {name: [figure._asdict() for figure in found] for name, found in figures.items()}
    return Report("walk", [verdicts.figures_table("Walking forward (real log)", figures)], plain, {})


def contest(
    suites: Sequence[str],
    seeds: range,
    log: PriceLog | None,
    new_engine: NewEngine,
    progress: Progress,
    flight: bool = True,
) -> Report:
    """The engine against the rivals."""
    if set(seeds) & set(tuning.TUNING_SEEDS):
        progress(
            f"The rivals were tuned on seeds {tuning.TUNING_SEEDS[0]} to {tuning.TUNING_SEEDS[-1]}, which favour them."
        )
    results = {}
    for suite in suites:
        progress(f"Running the suite {suite}")
        results[suite] = standings.compare(suite, seeds, new_engine, log, flight=flight)
    plain = {
        suite: {bidder: [mark._asdict() for mark in marks] for bidder, marks in result.marks.items()}
        for suite, result in results.items()
    }
    return Report("contest", verdicts.contest_tables(results), plain, {})


def tune_rivals(suites: Sequence[str], log: PriceLog | None, progress: Progress) -> Report:
    """The best gains of each rival in each suite. The JSON has the form of `contest.gains.GAINS`."""
    gains: dict[str, dict[str, dict[str, float]]] = {suite: {} for suite in suites}
    rows = []
    for suite in suites:
        drawn = [case for seed in tuning.TUNING_SEEDS for case in cases(suite, seed, log)]
        for name, rival in standings.RIVALS.items():
            progress(f"Tuning {name} on {len(drawn)} cases of {suite}")
            gains[suite][name], score = tuning.tune(rival, drawn)
            listed = ", ".join(f"{gain} {value:g}" for gain, value in gains[suite][name].items())
            rows.append([f"{suite}: {name}", percent(score), listed])
    return Report(
        "gains", [Table("The rivals' gains", ["rival", "score when tuned", "gains"], rows)], gains, {}
    )
