"""Compiling the hot loops before the worker joins its group, where a long pause would look like a failure."""

from streamer.state.codec import check_rows
from tcpa_core import Engine


def warm_up() -> None:
    engine = Engine()
    engine.set_goal({"campaign_id": "a", "target_cpa": 1, "daily_budget": 1, "pacing": True})
    engine.set_goal({"campaign_id": "b", "target_cpa": 1e-6})
    ads = [{"campaign_id": name, "bid_cpc": 1, "pctr": 0.1, "pcvr": 0.5} for name in "ab"]
    engine.add_auctions({"time": second, "floor_cpm": 1, "candidates": ads} for second in range(2))
    engine.publish()
    check_rows(bytearray(), bytearray(), bytearray())
