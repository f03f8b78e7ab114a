"""When beliefs are fitted again: once an hour has closed, or as soon as the open hour could change them.

Which hours they rest on depends on the ledger alone, so keeping a fit for the next review changes no result.
"""

import math
from collections import OrderedDict
from typing import NamedTuple

from tcpa_core.arrays import Floats
from tcpa_core.books import ledger as books
from tcpa_core.config import Config
from tcpa_core.landscape.histograms import WITH_REVENUE
from tcpa_core.landscape.spans import mean_gap
from tcpa_core.learning.beliefs import Beliefs, Given, Priors
from tcpa_core.learning.calendar import Calendar
from tcpa_core.learning.history import History
from tcpa_core.rows import NO_PCVR
from tcpa_core.times import DAY, HOUR

# The open hour is left out where the campaign is this old, and that hour has under this share of its conversions.
_LEAST_AGE_SECONDS, NEGLIGIBLE = 3 * DAY, 0.02


class Fitted(NamedTuple):
    beliefs: Beliefs
    unfitted: Floats | None = None  # the ledger's columns for the open hour, if that was left out


def given_of(
    history: History, calendar: Calendar, priors: Priors, cvr: float, now: float, config: Config
) -> Given:
    landscape, kinds = history.landscape, 0
    for key in landscape.segments.tolist():
        kinds |= key
    spans = landscape.spans or [(now, now)]
    # To the next power of two, so that it seldom changes.
    gap = 2.0 ** math.frexp(mean_gap(landscape.spans, landscape.auctions))[1] if landscape.spans else 0.0
    return Given(
        max(now, spans[-1][1], history.ledger.newest_outcome if history.has_outcomes else 0.0),
        spans[0][0],
        *spans[-1],
        gap,
        calendar,
        priors,
        cvr if kinds & NO_PCVR else 0.0,
        bool(kinds & WITH_REVENUE),
        config.outcome_half_life_seconds / HOUR,
        config.halvings_per_second,
    )


def is_settled(given: Given) -> bool:
    return given.now - given.run_start >= _LEAST_AGE_SECONDS


def closed(given: Given) -> Given:
    """As of the moment before the open hour began."""
    now = given.now // HOUR * HOUR - 1e-3
    return given._replace(
        now=now, run_start=min(given.run_start, now), last_auction=min(given.last_auction, now)
    )


class Fits:
    """Of the `most` campaigns that were last reviewed, the beliefs of those that have come up again.

    Among very many campaigns few do, and keeping the others' arrays for a while would only fragment the heap.
    """

    def __init__(self, most: int) -> None:
        self._most = most
        self._kept: OrderedDict[str, tuple[float, Beliefs | None]] = OrderedDict()

    def of(self, campaign_id: str, ledger: books.Ledger, given: Given) -> Fitted:
        if not is_settled(given):
            return Fitted(Beliefs(ledger, given))
        hour, earlier = int(given.now // HOUR), closed(given)
        checksum, open_hour = ledger.around(hour)
        again = campaign_id in self._kept
        kept_checksum, beliefs = self._kept.pop(campaign_id, (0.0, None))
        if beliefs is None or kept_checksum != checksum or beliefs.given != earlier:
            beliefs = Beliefs(ledger.before(hour), earlier)
        self._kept[campaign_id] = checksum, beliefs if again else None
        if len(self._kept) > self._most:
            self._kept.popitem(last=False)
        supply, clicks, arrived = open_hour[[books.SUPPLY, books.CLICKS, books.ARRIVED]].tolist()
        if beliefs.fault or arrived > NEGLIGIBLE * beliefs.counted or (clicks + arrived > 0 and not supply):
            return Fitted(Beliefs(ledger, given))
        return Fitted(beliefs, open_hour)
