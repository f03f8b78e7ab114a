"""What the slots that a campaign has won are still expected to be billed, for clicks that have not been reported.

The *shortfall* of some rows is their predicted spend, at the usual rate of bills to predictions, less the clicks that
were reported. It is luck, or clicks that are late or lost. How much of it is committed depends on the rows' age:

    unreported   after the newest click, less the usual lag    all of it
    young        up to LATE_SECONDS old                        none under 1.5 standard deviations, all from 2.5
    mature       older, day by day                             none under 2 standard deviations, all from 3
    silent       a stretch with no click at all                all of it

The usual rate is the best that any recent week has shown, so a tracker that starts to lose clicks does not lower it.
"""

import math

import numpy as np

from tcpa_core.arrays import Floats, Ints, compiled, subroutine
from tcpa_core.books import account
from tcpa_core.times import DAY, HOUR

# A daily upload of clicks has come by then.
LATE_SECONDS = 26 * HOUR
# The usual rate looks at the weeks that end on each of so many past days. A lower rate that outlasts them is believed.
_WEEK_SECONDS, _PAST_DAYS = 7 * DAY, 8
# The predictions count as this many clicks that came just as predicted.
_PRIOR_CLICKS = 5.0
# Chance leaves a stretch without any of so many expected clicks once in 22,000 times.
_SILENT_CLICKS = 10.0
# Real click rates differ from day to day by about this share, beyond the luck of the count.
_DAILY_SCATTER = 0.1
# A shortfall starts to count at so many standard deviations.
YOUNG_DEVIATIONS, _MATURE_DEVIATIONS = 1.5, 2.0

# Columns of the result. Clicks with no cost and lost ones are in ESTIMATED. The next two are shortfalls, which are
# negative where more was reported than predicted, so they are judged only as sums. VARIANCE is that of YOUNG.
ESTIMATED, UNREPORTED, YOUNG, VARIANCE = range(4)
# Columns of the work: the spend and the count of the reported clicks, and of the predicted ones that could be reported.
_REPORTED, _CLICKS, _PREDICTED, _PREDICTED_CLICKS = range(4)


@subroutine
def beyond_chance(shortfall: float, variance: float, deviations: float) -> float:
    """None of a shortfall under so many standard deviations, all of it from one more, and no jump between."""
    if shortfall <= 0:
        return 0.0
    return shortfall * min(max(shortfall / math.sqrt(variance + 1e-300) - deviations, 0.0), 1.0)


@compiled
def unbilled(first: Ints, last: Ints, amounts: Floats, now: float, reported_until: float) -> Floats:
    """For each row of an account. Clicks on the auctions after `reported_until` cannot have been reported yet."""
    rows = len(first)
    found, work, prices = np.zeros((rows, 4)), np.zeros((rows, 4)), _click_prices(amounts)
    for i in range(rows):
        reportable = min(max((reported_until + 1 - first[i]) / (last[i] + 1 - first[i]), 0.0), 1.0)
        found[i, ESTIMATED] = max(amounts[i, account.UNPRICED_CLICKS], 0.0) * prices[i]
        work[i, _REPORTED] = amounts[i, account.CLICK_BILLS] + found[i, ESTIMATED]
        work[i, _CLICKS] = amounts[i, account.CLICKS]
        work[i, _PREDICTED] = reportable * amounts[i, account.PREDICTED_SPEND]
        work[i, _PREDICTED_CLICKS] = reportable * amounts[i, account.PREDICTED_CLICKS]
    silent, sums = _silent(work), np.zeros((rows + 1, 4))
    for i in range(rows):
        for column in range(4):
            sums[i + 1, column] = sums[i, column] + (0.0 if silent[i] else work[i, column])

    rate = max(_best_rate(first, sums, now), _mature_rate(first, sums, now - LATE_SECONDS))
    day_start = 0
    for i in range(rows):
        if first[i] > reported_until:
            found[i, UNREPORTED] = rate * amounts[i, account.PREDICTED_SPEND] - work[i, _REPORTED]
            continue
        found[i, UNREPORTED] = rate * (amounts[i, account.PREDICTED_SPEND] - work[i, _PREDICTED])
        if silent[i]:
            found[i, ESTIMATED] += rate * work[i, _PREDICTED]
        elif last[i] > now - LATE_SECONDS:
            found[i, YOUNG] = rate * work[i, _PREDICTED] - work[i, _REPORTED]
            found[i, VARIANCE] = rate * work[i, _PREDICTED] * prices[i]
        day_ends = i + 1 == rows or first[i + 1] // DAY > first[i] // DAY or first[i + 1] > reported_until
        if last[i] <= now - LATE_SECONDS and (day_ends or last[i + 1] > now - LATE_SECONDS):
            usual = _best_rate(first, sums, first[day_start] - 1.0)
            _add_lost(sums, prices, day_start, i + 1, usual, found)
            day_start = i + 1
    return found


@compiled
def _click_prices(amounts: Floats) -> Floats:
    """The mean price of each row's predicted clicks. A row with none has the price of the one before."""
    prices, price = np.zeros(len(amounts)), 0.0
    for i in range(len(amounts)):
        if amounts[i, account.PREDICTED_CLICKS] > 0:
            price = amounts[i, account.PREDICTED_SPEND] / amounts[i, account.PREDICTED_CLICKS]
        prices[i] = price
    return prices


@compiled
def _silent(work: Floats) -> Ints:
    """1 for each row in a stretch whose lack of clicks chance does not explain."""
    clicks = predicted = _PRIOR_CLICKS
    for i in range(len(work)):
        clicks, predicted = clicks + work[i, _CLICKS], predicted + work[i, _PREDICTED_CLICKS]
    silent, start, missed = np.zeros(len(work), np.int64), 0, 0.0
    for i in range(len(work) + 1):
        if i < len(work) and work[i, _CLICKS] <= 0:
            missed += work[i, _PREDICTED_CLICKS]
            continue
        # At the rate of all the other rows, which is itself uncertain.
        if clicks * math.log1p(missed / max(predicted - missed, _PRIOR_CLICKS)) > _SILENT_CLICKS:
            for row in range(start, i):
                silent[row] = 1
        start, missed = i + 1, 0.0
    return silent


@subroutine
def _rows_up_to(first: Ints, time: float) -> int:
    low, high = 0, len(first)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if first[middle] <= time else (low, middle)
    return low


@compiled
def _best_rate(first: Ints, sums: Floats, time: float) -> float:
    """The highest rate that one of the weeks before a time has shown, each taken two standard deviations low."""
    best = 0.0
    for ago in range(_PAST_DAYS):
        end, start = (
            _rows_up_to(first, time - ago * DAY),
            _rows_up_to(first, time - ago * DAY - _WEEK_SECONDS),
        )
        clicks, predicted = (
            sums[end, _CLICKS] - sums[start, _CLICKS],
            sums[end, _PREDICTED] - sums[start, _PREDICTED],
        )
        if clicks > 1 and predicted > 0:
            # Clicks on auctions that the log lacks say nothing of the rate, so a week needs some predicted ones.
            weight = min((sums[end, _PREDICTED_CLICKS] - sums[start, _PREDICTED_CLICKS]) / _PRIOR_CLICKS, 1.0)
            rate = (sums[end, _REPORTED] - sums[start, _REPORTED]) / predicted
            best = max(best, weight * rate * (1 - 2 / math.sqrt(clicks)))
    return best


@compiled
def _mature_rate(first: Ints, sums: Floats, time: float) -> float:
    """The rate of the week before a time. It is moved towards the predictions, by up to a standard deviation."""
    end, start = _rows_up_to(first, time), _rows_up_to(first, time - _WEEK_SECONDS)
    predicted = sums[end, _PREDICTED] - sums[start, _PREDICTED]
    expected_clicks = sums[end, _PREDICTED_CLICKS] - sums[start, _PREDICTED_CLICKS]
    if not (predicted > 0 and expected_clicks > 0):
        return 1.0
    prior = _PRIOR_CLICKS * predicted / expected_clicks
    rate = (sums[end, _REPORTED] - sums[start, _REPORTED] + prior) / (predicted + prior)
    clicks = max(sums[end, _CLICKS] - sums[start, _CLICKS], 0.0) + _PRIOR_CLICKS
    luck = 1 + 1 / math.sqrt(clicks)
    return float(min(max(1.0, rate / luck), rate * luck))


@compiled
def _add_lost(sums: Floats, prices: Floats, start: int, end: int, rate: float, found: Floats) -> None:
    """Judge the rows of one mature day, and share what it has lost among those that fall short."""
    shortfall = short = variance = 0.0
    for i in range(start, end):
        expected = rate * (sums[i + 1, _PREDICTED] - sums[i, _PREDICTED])
        own = expected - (sums[i + 1, _REPORTED] - sums[i, _REPORTED])
        shortfall, short, variance = shortfall + own, short + max(own, 0.0), variance + expected * prices[i]
    variance += (_DAILY_SCATTER * rate * (sums[end, _PREDICTED] - sums[start, _PREDICTED])) ** 2
    lost = beyond_chance(shortfall, variance, _MATURE_DEVIATIONS)
    for i in range(start, end if lost else start):
        own = rate * (sums[i + 1, _PREDICTED] - sums[i, _PREDICTED]) - (
            sums[i + 1, _REPORTED] - sums[i, _REPORTED]
        )
        found[i, ESTIMATED] += lost * max(own, 0.0) / short
