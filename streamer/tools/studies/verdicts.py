"""The trials and the contest of `tcpa evaluate`, as tables with a verdict on each figure."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Final

import numpy as np

from streamer.tools.studies.tables import Table, percent
from tcpa_core.evaluation.contest.standings import ENGINE, RIVALS, Standings
from tcpa_core.evaluation.trials.figures import Summary

LEAD: Final = 0.02  # over the best rival, on the mean of the suites
_VERDICTS: Final = {True: "pass", False: "MISS", None: ""}


def figures_table(title: str, trials: Mapping[str, Sequence[Summary]]) -> Table:
    """A row for each figure of each trial."""
    rows = [
        [
            ": ".join(filter(None, [trial, figure.name])),
            _with_error(figure.value, figure.standard_error, percent),
            f"{percent(min(figure.runs))} to {percent(max(figure.runs))}" if len(figure.runs) > 1 else "",
            _limits(figure),
            "" if figure.met is None else f"{figure.runs_outside}/{len(figure.runs)}",
            _VERDICTS[figure.met],
        ]
        for trial, figures in trials.items()
        for figure in figures
    ]
    note = "Mean of the runs ± its standard error. The mean must be within the limits, or each run where they say so."
    return Table(title, ["figure", "mean", "range", "limits", "runs outside", "verdict"], rows, note)


def contest_tables(suites: Mapping[str, Standings]) -> list[Table]:
    """Every bidder's scores in each suite, and the engine's lead over the best rival."""
    rows = [
        [
            f"{suite}: {bidder}",
            percent(standings.mean(bidder)),
            *(percent(standings.mean(bidder, budget_binds=binds)) for binds in (False, True)),
            percent(float(np.mean([mark.counted_score for mark in marks]))),
            "" if bidder == ENGINE else _with_error(*standings.gap(bidder), _points),
        ]
        for suite, standings in suites.items()
        for bidder, marks in standings.marks.items()
    ]
    note = (
        "Conversions × min(1, (target / CPA)²) by the true rates, as a share of the best single bid's in hindsight. "
        "The lead is in points, ± the standard error of the paired cases. The suite ipinyou has real prices and "
        "clicks; its cases overlap, so its errors are too small. The others are simulated."
    )
    header = ["bidder", "score", "target binds", "budget binds", "as counted", f"lead of {ENGINE}"]
    return [Table("Against other controllers", header, rows, note), _lead_table(suites)]


def _lead_table(suites: Mapping[str, Standings]) -> Table:
    leads = {suite: standings.gap(standings.best_rival) for suite, standings in suites.items()}
    rows = [
        [
            suite,
            str(len(suites[suite].marks[ENGINE])),
            suites[suite].best_rival,
            _with_error(lead, error, _points),
            _VERDICTS[lead > 0],
        ]
        for suite, (lead, error) in leads.items()
    ]
    mean = sum(lead for lead, _ in leads.values()) / len(leads)
    error = math.hypot(*(error for _, error in leads.values())) / len(leads)
    rows.append(["mean of these suites", "", "", _with_error(mean, error, _points), _VERDICTS[mean >= LEAD]])
    note = (
        f"{ENGINE} must lead in every suite, and by {100 * LEAD:.0f} points on their mean. Its settings are the same "
        f"in all; the rivals ({', '.join(RIVALS)}) are tuned for each suite, on other seeds."
    )
    return Table("Lead over the best rival", ["suite", "cases", "best rival", "lead", "verdict"], rows, note)


def _points(share: float) -> str:
    return f"{100 * share:+.1f}"


def _with_error(value: float, error: float, style: Callable[[float], str]) -> str:
    return style(value) + (f" ± {100 * error:.1f}" if math.isfinite(error) else "")


def _limits(figure: Summary) -> str:
    low, high = (f"{100 * limit:.1f}".removesuffix(".0") + "%" for limit in (figure.low, figure.high))
    if figure.met is None:
        return ""
    text = (
        f"≤ {high}"
        if figure.low == -math.inf
        else f"≥ {low}"
        if figure.high == math.inf
        else f"{low} to {high}"
    )
    return f"each {text}" if figure.every_run else text
