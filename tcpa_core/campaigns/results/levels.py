"""Amounts in two bytes: a level is the amount's log in thousandths, so it is exact to 0.05%."""

import math

UNKNOWN, _ZERO, _HIGHEST = -32_768, -32_767, 32_767


def level_of(amount: float) -> int:
    """NaN and infinity are unknown."""
    if 0 < amount < math.inf:
        return min(max(round(1000 * math.log(amount)), _ZERO), _HIGHEST)
    return _ZERO if amount <= 0 else UNKNOWN


def amount_of(level: int) -> float:
    return math.exp(level / 1000) if level > _ZERO else 0.0 if level == _ZERO else math.nan


def shift(old: int, new: int) -> float:
    """The log of the ratio of two amounts; 0 where there is none."""
    return (new - old) / 1000 if min(old, new) > _ZERO else 0.0
