import json
from dataclasses import replace

import pytest

from streamer.service import metrics
from streamer.service.worker.input_watch import InputWatch
from streamer.settings import Settings
from tcpa_core.ingest.decoding import Rejection

GOAL = {"campaign_id": "a", "target_cpa": 30}
SALE = {"campaign_id": "a", "type": "conversion", "time": 5, "outcome_id": "o"}
AUCTION = {"time": 5, "candidates": [{"campaign_id": "a", "bid_cpc": 1, "pctr": 0.1}]}


class Watched:
    def __init__(self, **settings):
        self.now = 0.0
        self.watch = InputWatch(replace(Settings(), **settings), lambda: self.now)

    def __call__(self, kind, *records):
        translated = self.watch.translator.translate(kind, [json.dumps(r).encode() for r in records])
        self.watch.report(kind, "topic")
        return [json.loads(message) for message in translated.messages]


def count(kind, code):
    return metrics.REGISTRY.get_sample_value("tcpa_input_warnings_total", {"kind": kind, "code": code})


@pytest.mark.parametrize(
    ("kind", "record", "code", "words"),
    [
        (
            "goal",
            GOAL | {"daily_budget_micros": 5},
            "unknown_field",
            "daily_budget_micros=daily_budget/1000000",
        ),
        ("goal", GOAL | {"status": "paused"}, "unknown_field", "status=status"),
        ("goal", GOAL | {"owner": "\nme"}, "unused", "'owner'"),
        ("outcome", SALE | {"outcome_id": "(not set)"}, "placeholder_id", "(not set)"),
        ("auction", AUCTION | {"currency_code": "JPY"}, "unknown_field", "currency_code"),
    ],
)
def test_a_doubtful_message_is_accepted_as_it_is_counted_each_minute_and_logged_once(
    caplog, kind, record, code, words
):
    send, before = Watched(), count(kind, code)
    for send.now in range(150):
        assert send(kind, record, record) == [record, record]
    assert count(kind, code) - before == 3
    assert [words in line for line in caplog.messages] == [True]


def test_new_names_without_end_do_not_flood_the_log(caplog):
    send = Watched()
    for number in range(300):
        send("goal", GOAL | {f"budget_{number}": 1})
    assert len(caplog.messages) == 30


def test_only_a_sample_of_heavy_traffic_is_looked_at():
    send, batch = Watched(), [b"{}"] * 4_000
    looks = []
    for step in range(101):
        send.now = step / 10
        looks.append(len(send.watch._pick("auction", batch)))
    assert looks[0] == 1_000 and 990 <= sum(looks[1:]) <= 1_000


def test_rules_map_other_names_and_never_scale_a_field_that_feed_has_scaled():
    send = Watched(column=("cap=daily_budget/100", "target_cpa=target_cpa/100", "floor=floor_cpm"))
    assert send("goal", GOAL | {"cap": 500}) == [GOAL | {"daily_budget": 5}]
    assert send("auction", AUCTION | {"floor": 2}) == [AUCTION | {"floor_cpm": 2}]


def test_envelopes_are_opened_and_a_deleted_conversion_is_retracted():
    send = Watched()
    wrapped = {"schema": None, "payload": SALE}, SALE, {"op": "d", "before": SALE}
    assert send("outcome", *wrapped) == [SALE, SALE, SALE | {"type": "retraction"}]
    translator = send.watch.translator
    translated = translator.translate("auction", [b"{", json.dumps({"op": "c", "after": AUCTION}).encode()])
    assert translator.mend_rejected(translated, [Rejection(0, "malformed", "")]) is None
    assert (
        json.loads(translator.mend_rejected(translated, [Rejection(1, "invalid", "")]).messages[1]) == AUCTION
    )
