"""The orders of the list. Campaigns are sorted by a rank, lowest first, and then by id."""

import math
from typing import Literal

import numpy as np

from tcpa_core.arrays import Floats, Ints
from tcpa_core.campaigns.statuses import Statuses

Order = Literal["id", "attention", "spend", "target"]
Place = tuple[float, str]


def rank(order: Order, attention: bool, spend: float | None, off_target: float | None) -> float:
    distance = -1.0 if off_target is None else abs(off_target)
    return 0.0 - {"id": 0.0, "attention": attention, "spend": spend or 0.0, "target": distance}[order]


def ranks(order: Order, statuses: Statuses, numbers: Ints) -> Floats:
    """`rank` of many campaigns, none of which is loaded."""
    if order == "attention":
        return np.where(statuses.need_attention(numbers), -1.0, 0.0)
    if order == "target":
        return np.nan_to_num(-np.abs(statuses.scores.off_target(numbers)), nan=1.0)
    return -statuses.spends(numbers) if order == "spend" else np.zeros(len(numbers))


def cursor(order: Order, place: Place) -> str:
    return place[1] if order == "id" else f"{place[0]!r}:{place[1]}"


def place_of(order: Order, text: str) -> Place:
    """The reverse of `cursor`; an empty text is before all. Raises ValueError."""
    if order == "id" or not text:
        return (0.0 if text else -math.inf), text
    number, colon, name = text.partition(":")
    if not (colon and math.isfinite(float(number))):
        raise ValueError(text)
    return float(number), name
