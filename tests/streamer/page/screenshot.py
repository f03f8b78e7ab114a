"""Draws the README's picture from a simulated market: `python -m tests.streamer.page.screenshot FILE.png`."""

import sys
import time

from tcpa_core.evaluation.market import DAY, CampaignSpec, Market, MarketSpec
from tests.streamer.http.cluster import Cluster
from tests.streamer.page.browser import chromium

GOALS = {
    "car-insurance": {"target_cpa": 19},
    "city-breaks": {"target_cpa": 12, "strategy": "value"},
    "coffee-club": {"target_cpa": 16},
    "garden-furniture": {"target_cpa": 18, "paused": True},
    "home-loans": {"target_cpa": 1},
    "language-app": {"target_cpa": 90},
    "running-shoes": {"target_cpa": 22, "daily_budget": 400},
    "winter-tyres": None,
}


def simulate(cluster):
    campaigns = tuple(CampaignSpec(name, bid=0.7 + i / 20) for i, name in enumerate(GOALS))
    played = Market(MarketSpec(campaigns, auctions_per_day=80_000), 1, time.time() - DAY / 2).step(DAY / 2)
    auctions = list(played.auctions())
    for name, goal in GOALS.items():
        own = [
            auction | {"candidates": [ad if ad.get("campaign_id") == name else _rival(ad) for ad in ads]}
            for auction in auctions
            if any(ad.get("campaign_id") == name for ad in auction["candidates"])
            for ads in [auction["candidates"]]
        ]
        cluster.engine(name).add_outcomes(o for o in played.outcomes if o["campaign_id"] == name)
        cluster.add(name, own, **goal or {})


def _rival(ad):
    return {key: value for key, value in ad.items() if key != "campaign_id"}


if __name__ == "__main__":
    with Cluster() as cluster, chromium() as browser:
        simulate(cluster)
        page = browser.new_page(viewport={"width": 1360, "height": 978}, device_scale_factor=1.5)
        page.goto(f"{cluster.urls[0]}/#campaign=running-shoes")
        page.wait_for_selector("#cpa[aria-label]")
        page.screenshot(path=sys.argv[1])
