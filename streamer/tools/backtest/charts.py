"""Line charts by day as inline SVG, which need no script."""

from collections.abc import Mapping, Sequence
from datetime import date
from math import ceil, floor, log10
from typing import Final

from streamer.tools.backtest.text import number

_WIDTH: Final = 340
_HEIGHT: Final = 190
_LEFT: Final = 52
_RIGHT: Final = _WIDTH - 22
_TOP: Final = 12
_BOTTOM: Final = _HEIGHT - 24
_MOST_DOTS: Final = 45

Series = Mapping[date, float | None]


def chart(
    title: str, days: Sequence[date], lines: Mapping[str, Series], limit: tuple[str, float | None]
) -> str:
    """`lines` are by style, `logged` or `tcpa`, and `limit` is a named level. No text here may come from a user."""
    name, level = limit
    highest = max([level or 0, *(value or 0 for line in lines.values() for value in line.values())]) or 1.0
    unit = 10.0 ** floor(log10(highest / 4))
    step = next(unit * size for size in (1, 2, 5, 10) if unit * size * 5 >= highest)
    ticks, length = ceil(highest * 1.02 / step), (days[-1] - days[0]).days

    def x(day: date) -> float:
        return round(
            _LEFT + 10 + (_RIGHT - _LEFT - 20) * ((day - days[0]).days / length if length else 0.5), 1
        )

    def y(value: float) -> float:
        return round(_BOTTOM - (_BOTTOM - _TOP) * value / (ticks * step), 1)

    parts = []
    for value in (tick * step for tick in range(ticks + 1)):
        parts.append(f'<path class="grid" d="M{_LEFT} {y(value)}H{_RIGHT}"/>')
        parts.append(f'<text x="{_LEFT - 6}" y="{y(value) + 4}" text-anchor="end">{_short(value)}</text>')
    for day in map(date.fromordinal, range(days[0].toordinal(), days[-1].toordinal() + 1, length // 5 + 1)):
        parts.append(f'<text x="{x(day)}" y="{_HEIGHT - 6}" text-anchor="middle">{day:%b} {day.day}</text>')
    if level is not None:
        parts.append(f'<path class="limit" d="M{_LEFT} {y(level)}H{_RIGHT}"/>')
    for style, line in lines.items():
        points = [(day, value) for day, value in sorted(line.items()) if value is not None]
        parts.append(f'<polyline class="{style}" points="{" ".join(f"{x(d)},{y(v)}" for d, v in points)}"/>')
        for day, value in points if len(points) <= _MOST_DOTS else ():
            tip = f"<title>{style}, {day}: {number(value)}</title>"
            parts.append(f'<circle class="{style}" cx="{x(day)}" cy="{y(value)}" r="3">{tip}</circle>')
    key = "" if level is None else f' <span class="limit">{name} {number(level)}</span>'
    return (
        f'<figure><figcaption>{title}{key}</figcaption><svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" '
        f'aria-label="{title}">{"".join(parts)}</svg></figure>'
    )


def _short(value: float) -> str:
    size, mark = next(pair for pair in [(1e9, "G"), (1e6, "M"), (1e3, "k"), (0, "")] if value >= pair[0])
    return f"{value / (size or 1):.3g}{mark}"
