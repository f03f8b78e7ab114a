"""Draws the README's picture from a simulated market: `python -m tests.streamer.page.screenshot FILE.png`."""

import sys
import time

from tcpa_core.evaluation.market import DAY, Bid, CampaignSpec, Market, MarketSpec
from tests.streamer.page.browser import chromium
from tests.streamer.service.http.cluster import Cluster

GOALS = {
    "car-insurance": {"target_cpa": 19},
    "city-breaks": {"target_cpa": 12, "strategy": "value"},
    "coffee-club": {"target_roas": 5},
    "garden-furniture": {"target_cpa": 18, "paused": True},
    "home-loans": {"target_cpa": 1},
    "language-app": {"maximize": "conversions", "daily_budget": 150},
    "running-shoes": {"target_cpa": 22, "daily_budget": 400},
    "winter-tyres": None,
}
SHOWN, STEPS_A_DAY, DAYS = "running-shoes", 6, 9


def simulate(cluster):
    """The campaign that is shown follows its bids for all the days. The others are heard of only on the last."""
    campaigns = tuple(
        CampaignSpec(name, bid=0.7 + i / 20, ctr=0.08, delay_hours=14, order_value=90)
        for i, name in enumerate(GOALS)
    )
    spec = MarketSpec(campaigns, auctions_per_day=16_000, rival_cpm=60)
    market, bids = Market(spec, 1, time.time() - DAYS * DAY), {}
    for left in range(DAYS * STEPS_A_DAY, 0, -1):
        played = market.step(DAY / STEPS_A_DAY, bids)
        auctions = list(played.auctions())
        for name in GOALS if left <= STEPS_A_DAY else [SHOWN]:
            own = [
                auction | {"candidates": [ad if ad.get("campaign_id") == name else _rival(ad) for ad in ads]}
                for auction in auctions
                if any(ad.get("campaign_id") == name for ad in auction["candidates"])
                for ads in [auction["candidates"]]
            ]
            cluster.engine(name).add_outcomes(o for o in played.outcomes if o["campaign_id"] == name)
            cluster.add(name, own, **GOALS[name] or {})
        if bid := cluster.engine(SHOWN).recommend(SHOWN).bid:
            bids[SHOWN] = Bid(bid, "cpc")


def _rival(ad):
    return {key: value for key, value in ad.items() if key != "campaign_id"}


if __name__ == "__main__":
    with Cluster() as cluster, chromium() as browser:
        simulate(cluster)
        page = browser.new_page(viewport={"width": 1360, "height": 1186}, device_scale_factor=1.5)
        page.goto(f"{cluster.urls[0]}/#campaign={SHOWN}")
        page.wait_for_selector("#cpa[aria-label]")
        page.screenshot(path=sys.argv[1])
