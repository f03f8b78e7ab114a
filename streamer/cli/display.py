"""Recommendations as text for a terminal."""

from collections.abc import Iterable

from streamer.logs import one_line
from tcpa_core.recommendation import Recommendation

_COLUMNS = ("campaign", "status", "bid", "target", "CPA", "conv/day", "spend/day", "win rate", "auctions")
_WIDTHS = (14, 18, 16, 8, 8, 9, 10, 8, 9)


def number(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"


def stream_header() -> str:
    return f"{'time':<8}  {_aligned(_COLUMNS)}  reason"


def stream_line(recommendation: Recommendation) -> str:
    """One line under `stream_header`."""
    return f"{recommendation.time[11:19]}  {_aligned(_cells(recommendation))}  {recommendation.reason}"


def print_table(recommendations: Iterable[Recommendation], with_curves: bool) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for place, name in enumerate(_COLUMNS):
        table.add_column(name, justify="left" if place < 2 else "right", overflow="fold")
    notes = []
    for recommendation in recommendations:
        cells = _cells(recommendation)
        table.add_row(*map(Text, cells))
        for point in recommendation.curve if with_curves else ():
            figures = map(number, (point.cpa, point.conversions, point.spend))
            table.add_row(
                "", "  at", number(point.bid), "", *figures, _percent(point.win_rate), "", style="dim"
            )
        if advice := _advice(recommendation):
            notes.append(f"{cells[0]}: {advice}")
    console = Console()
    console.print(table)
    for note in notes:
        console.print(Text(note))


def _cells(recommendation: Recommendation) -> tuple[str, ...]:
    forecast = recommendation.forecast
    figures = (forecast.cpa, forecast.conversions, forecast.spend) if forecast else (None, None, None)
    return (
        one_line(recommendation.campaign_id),
        recommendation.status,
        "-" if recommendation.bid is None else f"{number(recommendation.bid)} {recommendation.bid_unit}",
        *map(number, (recommendation.target_cpa, *figures)),
        _percent(forecast.win_rate if forecast else None),
        f"{recommendation.evidence.auctions:,}",
    )


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"


def _aligned(cells: Iterable[str]) -> str:
    pairs = enumerate(zip(cells, _WIDTHS, strict=True))
    return " ".join(cell.ljust(width) if place < 2 else cell.rjust(width) for place, (cell, width) in pairs)


def _advice(recommendation: Recommendation) -> str | None:
    advice = recommendation.advice
    if advice is None:
        return None
    if advice.daily_budget is None:
        return f"the lowest CPA within reach is {number(advice.target_cpa)}"
    bought = f"; the present budget buys a CPA of {number(advice.target_cpa)}" if advice.target_cpa else ""
    return f"the target needs a daily budget of {number(advice.daily_budget)}{bought}"
