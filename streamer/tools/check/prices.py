"""Prices that contradict each other, most often because one is per impression and another per thousand.

Each test takes a median of ratios, so that a few odd records raise no alarm.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from statistics import median

from streamer.tools.check.ads import Ad
from streamer.tools.check.findings import Finding, counted, listed
from streamer.tools.check.sample import Sample

# No market puts like prices this far apart, and a factor of 1000 takes nearly any market past it.
FAR = 100.0
# A cost is never above its bid but may be far below it. So is a floor, and token floors are common.
_COST_RANGE = (1 / 300, 30.0)
_FLOOR_RANGE = (1 / 2_000, 30.0)
_ROUNDING = 1.05
_LEAST_RATIOS = 5
_UNITS = "`_cpc` is per click and `_cpm` per thousand impressions, both in whole currency units, not micros."


def check_prices(sample: Sample) -> Iterator[Finding]:
    yield from _costs(sample)
    yield from _bids(sample)
    yield from _floors(sample)
    yield from _click_costs(sample)


def times(ratio: float) -> str:
    """To go before a noun: "1,000 times" or "1/1,000 of"."""
    size = f"{float(f'{max(ratio, 1 / ratio):.2g}'):,.0f}"
    return f"about {size} times" if ratio > 1 else f"about 1/{size} of"


def _outliers(
    ratios: Iterable[tuple[str, float]], low: float, high: float
) -> Iterator[tuple[list[str], float]]:
    """The campaigns whose usual ratio is too high, then those where it is too low, each with that ratio."""
    by_campaign = defaultdict(list)
    for campaign_id, ratio in ratios:
        if 1e-30 < ratio < 1e30:
            by_campaign[campaign_id].append(ratio)
    # Where every campaign has few ratios, they are judged only if most of them agree.
    medians = {name: median(own) for name, own in by_campaign.items()}
    for odd in ([n for n, m in medians.items() if m > high], [n for n, m in medians.items() if m < low]):
        if 2 * len(odd) <= len(medians):
            odd = [name for name in odd if len(by_campaign[name]) >= _LEAST_RATIOS]
        if odd:
            yield odd, median(medians[name] for name in odd)


def _costs(sample: Sample) -> Iterator[Finding]:
    paid = [
        (name, ad.cost_cpm / ad.bid_cpm, ad)
        for name, ads in sample.campaigns.items()
        for ad in ads
        if ad.won and ad.cost_cpm and ad.bid_cpm
    ]
    off: set[str] = set()
    for names, ratio in _outliers(((name, ratio) for name, ratio, _ in paid), *_COST_RANGE):
        off.update(names)
        what = f"The cost is {times(ratio)} the bid in {listed(names)}."
        example = next(_prices(ad) for name, _, ad in paid if name == names[0])
        yield Finding("error", "cost_scale", what, f"Check the units: {_UNITS}", example)

    paid = [entry for entry in paid if entry[0] not in off]
    above = [(name, ad) for name, ratio, ad in paid if ratio > _ROUNDING]
    if above:
        yield Finding(
            "error" if len(above) > 0.01 * len(paid) else "warning",
            "cost_above_bid",
            f"The cost is above the bid in {len(above):,} of {counted(len(paid), 'slot')} won, "
            f"in {listed({name for name, _ in above})}.",
            "Log the bid as it entered the auction, after any multiplier, and the cost without fees, in one currency.",
            _prices(above[0][1]),
        )
    second = [ratio for _, ratio, ad in paid if not ad.first_price]
    if len(second) >= 20 and sum(abs(ratio - 1) < 1e-4 for ratio in second) > 0.95 * len(second):
        yield Finding(
            "error",
            "first_price",
            "Winners pay their own bids, but the auctions are logged as second price.",
            'Add "pricing": "first_price" to the auctions, or the cost of a higher bid is forecast too low.',
        )


def _bids(sample: Sample) -> Iterator[Finding]:
    between_units, against_rivals = [], []
    for _, ads in sample.auctions:
        priced = [(ad, ad.bid_cpm) for ad in ads if ad.bid_cpm]
        per_click = [price for ad, price in priced if ad.logged.bid_cpm is None]
        per_thousand = [price for ad, price in priced if ad.logged.bid_cpm is not None]
        if per_click and per_thousand:
            between_units.append(("", median(per_click) / median(per_thousand)))
        if len(priced) > 1:
            prices = sorted(price for _, price in priced)
            # The median of the other bids is one of these two.
            lower, upper = prices[len(prices) // 2 - 1], prices[len(prices) // 2]
            against_rivals += [
                (ad.campaign_id, price / (lower if price >= upper else upper))
                for ad, price in priced
                if ad.campaign_id is not None
            ]
    for _, ratio in _outliers(between_units, 1 / FAR, FAR):
        what = (
            f"Bids per click, as 1000 × `bid_cpc` × `pctr`, are {times(ratio)} the `bid_cpm` that they meet."
        )
        yield Finding("error", "cpc_cpm_scale", what, f"Check `pctr` and the units: {_UNITS}")
        return
    for names, ratio in _outliers(against_rivals, 1 / FAR, FAR):
        what = f"Per thousand impressions, the bids of {listed(names)} are {times(ratio)} their rivals'."
        example = _prices(sample.campaigns[names[0]][0])
        yield Finding("error", "bid_scale", what, f"Check `pctr` and the units: {_UNITS}", example)


def _floors(sample: Sample) -> Iterator[Finding]:
    floored = [(auction.floor_cpm, ads) for auction, ads in sample.auctions if auction.floor_cpm]
    bids = ((floor, [ad.bid_cpm for ad in ads if ad.bid_cpm]) for floor, ads in floored)
    for _, ratio in _outliers((("", floor / median(own)) for floor, own in bids if own), *_FLOOR_RANGE):
        what = f"`floor_cpm` is {times(ratio)} the usual bid per thousand impressions."
        remedy = "Write the floor per thousand impressions, in whole currency units."
        yield Finding("error" if ratio > 1 else "warning", "floor_scale", what, remedy)
        return
    winners = [(floor, ad) for floor, ads in floored for ad in ads if ad.won and ad.bid_cpm]
    under = [(floor, ad) for floor, ad in winners if (ad.bid_cpm or 0) * _ROUNDING < floor]
    if len(under) > 0.01 * len(winners):
        yield Finding(
            "error",
            "won_under_floor",
            f"The bid is under `floor_cpm` in {len(under):,} of {counted(len(winners), 'slot')} won.",
            "Log only a hard floor, under which nothing wins, and per thousand impressions.",
            f"floor_cpm {under[0][0]:g}, {_prices(under[0][1])}",
        )


def _click_costs(sample: Sample) -> Iterator[Finding]:
    bids = {
        name: [ad.logged.bid_cpc for ad in ads if ad.logged.bid_cpc] for name, ads in sample.campaigns.items()
    }
    usual = {name: median(own) for name, own in bids.items() if own}
    clicks = (
        (str(outcome.campaign_id), outcome.cost) for outcome in sample.outcomes if outcome.type == "click"
    )
    ratios = ((name, cost / usual[name]) for name, cost in clicks if cost and name in usual)
    for names, ratio in _outliers(ratios, *_COST_RANGE):
        what = f"The `cost` of a click is {times(ratio)} the `bid_cpc` in {listed(names)}."
        remedy = "Write an outcome's cost per click, in whole currency units."
        yield Finding("error", "click_cost_scale", what, remedy)


def _prices(ad: Ad) -> str:
    values = (
        (name, getattr(ad.logged, name)) for name in ("bid_cpc", "bid_cpm", "cost_cpc", "cost_cpm", "pctr")
    )
    prices = ", ".join(f"{name} {value:g}" for name, value in values if value is not None)
    return f"{'a rival' if ad.campaign_id is None else repr(ad.campaign_id)} has {prices}"
