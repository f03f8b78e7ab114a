"""Independent truth: random auctions, and what a bid buys when every auction is run again with it.

Nothing here comes from tcpa_core. It sorts bidders and reads off slots, and knows nothing of thresholds or bins.
"""

import random
from typing import NamedTuple

START = 1_767_571_200  # 2026-01-05T00:00:00Z
DAY = 86_400


class Totals(NamedTuple):
    entered: float
    impressions: float
    clicks: float
    conversions: float
    spend: float


def ecpm(ad):
    if "bid_cpm" in ad:
        return ad["bid_cpm"]
    return 1000 * ad["bid_cpc"] * ad["pctr"] if "bid_cpc" in ad else None


def score(ad):
    return ad.get("score", ecpm(ad))


def own_bid(ad):
    return ad.get("bid_cpm", ad.get("bid_cpc"))


def with_bid(ad, bid):
    changed = ad | {"bid_cpm" if "bid_cpm" in ad else "bid_cpc": bid}
    return changed | ({"score": ad["score"] * bid / own_bid(ad)} if "score" in ad else {})


def floor_for(auction, ad):
    return max(auction.get("floor_cpm", 0), 1000 * auction.get("floor_cpc", 0) * ad.get("pctr", 0))


def outcome(auction, ad, others):
    """The slot, from 0, that `ad` takes and its price in its own unit; None if it loses."""
    floor = floor_for(auction, ad)
    if ecpm(ad) < floor * (1 - 1e-12):
        return None
    rivals = [score(one) for one in others if ecpm(one) is None or ecpm(one) >= floor_for(auction, one)]
    below = [rival for rival in rivals if rival <= score(ad) * (1 + 1e-12)]
    slot = len(rivals) - len(below)
    if slot >= auction["slots"]:
        return None
    if auction.get("pricing") == "first_price":
        return slot, own_bid(ad)
    return slot, own_bid(ad) * max(max(below, default=0) / score(ad), floor / ecpm(ad))


def rerun(auctions, campaign_id, bid, strategy="flat", half_life=None):
    """Totals over the log, each auction weighted for sampling, throttling and its age."""
    mine = [(a, ad) for a in auctions for ad in a["candidates"] if ad.get("campaign_id") == campaign_id]
    newest = max(auction["time"] for auction, _ in mine)
    entered = impressions = clicks = conversions = spend = 0.0
    for auction, ad in mine:
        weight = 1 / auction.get("sample_rate", 1) / ad.get("participation_rate", 1)
        weight *= 0.5 ** ((newest - auction["time"]) / half_life) if half_life else 1
        entered += weight
        amount = bid
        if strategy == "value":
            amount *= ad["pcvr"] * (1000 * ad["pctr"] if "bid_cpm" in ad else 1)
        others = [other for other in auction["candidates"] if other is not ad]
        if won := outcome(auction, with_bid(ad, amount), others):
            slot, price = won
            click = weight * ad["pctr"] * auction.get("slot_weights", [1] * auction["slots"])[slot]
            impressions += weight
            clicks += click
            conversions += click * ad["pcvr"]
            spend += price * (weight / 1000 if "bid_cpm" in ad else click)
    return Totals(entered, impressions, clicks, conversions, spend)


def market(seed, count=1500, *, billing="cpc", pricing="second_price", scores=False, thinned=False, days=2):
    """Evenly spaced auctions among the campaigns a, b and c and some rivals, with true positions and costs."""
    rng = random.Random(seed)
    auctions = []
    for number in range(count):
        slots = rng.choice([1, 2, 3])
        ads = []
        for name in ["a", *rng.sample("bc", rng.randint(0, 2))]:
            pctr = rng.uniform(0.005, 0.03)
            bid = rng.lognormvariate(0, 0.4) * (15 if billing == "cpm" else 1)
            ads.append(
                {"campaign_id": name, f"bid_{billing}": bid, "pctr": pctr, "pcvr": rng.uniform(0.01, 0.08)}
            )
            if thinned:
                ads[-1]["participation_rate"] = rng.choice([0.25, 0.5, 1])
        ads += [{"bid_cpm": rng.lognormvariate(2.6, 0.6)} for _ in range(rng.randint(0, 4))]
        if scores:
            ads = [ad | {"score": ecpm(ad) * rng.uniform(0.5, 1.5) / 100} for ad in ads]
        auction = {
            "time": START + days * DAY * number / count,
            "context": rng.choice(["phone", "desk", "tv"]),
            "slots": slots,
            "slot_weights": [1.0, 0.7, 0.4][:slots],
            "floor_cpm": rng.choice([0, 2, 5, 8]),
            "pricing": rng.choice(["first_price", "second_price"]) if pricing == "mixed" else pricing,
            "sample_rate": rng.choice([0.1, 1]) if thinned else 1,
        }
        for ad in ads:
            if won := outcome(auction, ad, [other for other in ads if other is not ad]):
                ad["position"] = won[0] + 1
                ad["cost_cpm" if "bid_cpm" in ad else "cost_cpc"] = won[1]
        rng.shuffle(ads)
        auctions.append(auction | {"candidates": ads})
    return auctions


def duel(prices_cpm, campaign_id="a", start=START, seconds_apart=1.0, **fields):
    """One-slot auctions against one rival. At pctr 0.01 and pcvr 0.04, a price of 10 is 1 a click and a CPA of 25."""
    ad = {"campaign_id": campaign_id, "bid_cpc": 1.0, "pctr": 0.01, "pcvr": 0.04} | fields
    return [
        {"time": start + number * seconds_apart, "slots": 1, "candidates": [ad, {"bid_cpm": price}]}
        for number, price in enumerate(prices_cpm)
    ]
