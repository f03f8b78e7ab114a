"""Bid landscapes and target-CPA bids from auction logs, with no I/O and no clock."""

from typing import TYPE_CHECKING, Any

from tcpa_core.recommendation import Recommendation

if TYPE_CHECKING:
    from tcpa_core.engine import DoubtfulGoal, Engine, IgnoredField, RejectedMessages

__all__ = ["DoubtfulGoal", "Engine", "IgnoredField", "Recommendation", "RejectedMessages"]


def __getattr__(name: str) -> Any:
    # Programs that need only the messages, such as a bidder's client, are spared the import of Numba.
    if name in __all__:
        from tcpa_core import engine

        return getattr(engine, name)
    raise AttributeError(f"module 'tcpa_core' has no attribute {name!r}")
