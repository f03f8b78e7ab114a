"""Compiling the hot loops before the worker joins its group, where a long pause would look like a failure."""

import math

from streamer.service.runtime.record_table import Record, RecordTable, body_of
from streamer.service.state import packets
from streamer.service.state.narrow_rows import pack_batches, unpack_batches
from streamer.service.state.summaries import pack_summary, unpack_summary
from streamer.service.worker.repeats.sampling import pick
from tcpa_core import Engine
from tcpa_core.ingest.auctions import read_auctions
from tcpa_core.times import HOUR


def warm_up() -> None:
    engine = Engine()
    sale = {"start": 0, "end": 2 * HOUR, "conversion_rate": 2}
    for goal in (
        {"campaign_id": "a", "target_cpa": 1.5, "daily_budget": 9, "pacing": True, "target_window": "2d"},
        {"campaign_id": "b", "target_cpa": 1e-6, "adjustments": [sale]},
        {"campaign_id": "c", "target_cpa": 9, "daily_budget": 0.1, "min_bid": 0.01},
        {"campaign_id": "d", "portfolio_id": "p"},
        {"portfolio_id": "p", "target_roas": 2, "exclusions": [{"start": 0, "end": HOUR}]},
    ):
        engine.set_goal(goal)
    ads = [{"campaign_id": name, "bid_cpc": 1, "pctr": 0.1, "pcvr": 0.5} for name in "abcd"]
    times = [2 * n * HOUR for n in range(100)]
    engine.add_auctions(
        {"time": time, "slots": 3, "context": n % 2, "floor_cpm": 1 + 2 * n, "candidates": ads}
        for n, time in enumerate(times)
    )
    engine.add_outcomes(
        {
            "campaign_id": name,
            "type": kind,
            "time": time,
            "auction_time": time if name == "a" else None,
            "revenue": 1,
        }
        for name in "ad"
        for kind in ("click", "conversion")
        for time in times[::10]
    )
    click = {"campaign_id": "a", "type": "click", "time": times[-1], "outcome_id": "k"}
    engine.add_outcomes([click, click | {"type": "retraction"}])
    engine.publish()

    crowd = [{"campaign_id": number, "bid_cpc": 1, "pctr": 0.1} for number in range(20)]
    rows, _ = read_auctions([{"time": 0, "candidates": crowd}], engine.state.config, math.inf)
    for _, packet in packets.auction_packets(packets.Lane("", "", 0), rows, 2):
        packets.read_packet(packet)
    pick(rows, [], lambda _: None, lambda _: -1)
    engine.state.add_auctions(rows)
    campaigns = engine.state
    unpack_batches(pack_batches(*campaigns.journal.records(campaigns.journal.holders())))
    campaigns.fold(first := campaigns.peek(1))
    assert first.summary
    unpack_summary(pack_summary(first.summary), 0.0)
    campaigns.schedule.is_unchanged(1, 0.0)

    fetched = RecordTable.of([body_of([Record(0, 0, None, b"", [("", None)])])])
    read_auctions(fetched.values(), engine.state.config, math.inf)
    list(fetched)
