import json
import math
from types import SimpleNamespace

import pytest

from streamer.service.worker import heartbeat
from streamer.settings import Settings
from tcpa_core.messages import Goal

NOW = 1_767_607_200


@pytest.fixture
def beats(monkeypatch):
    """`beats(seconds, *turn)` lets time pass, ends a turn if one is given, and returns the states sent."""
    clock, steps, sent = [NOW], [], []
    topic = SimpleNamespace(tend=steps.append, send=lambda value, key: sent.append((key, json.loads(value))))
    monkeypatch.setattr(heartbeat, "SideTopic", lambda *_: topic)
    monkeypatch.setattr(heartbeat, "time", SimpleNamespace(time=lambda: clock[0], monotonic=lambda: clock[0]))
    heart = heartbeat.Heart(Settings(), None, 4)

    def after(seconds, *turn, applied=None):
        clock[0] += seconds
        sent.clear()
        if turn:
            heart.turned(*turn)
        if applied:
            heart.applied(applied)
        steps[0](True)
        return {key: beat["order"] or beat["state"] for key, beat in sent}

    return after


def shard(newest_time, caught_up=True, goals=None):
    campaigns = SimpleNamespace(newest_time=newest_time, portfolios=SimpleNamespace(goals=goals or {}))
    return SimpleNamespace(partition=SimpleNamespace(campaigns=campaigns, caught_up=caught_up))


def test_each_served_partition_says_whether_auctions_reach_it(beats):
    shards = {0: shard(NOW - 10), 1: shard(NOW - 600), 2: shard(-math.inf), 3: shard(NOW, caught_up=False)}
    assert beats(0, shards, False) == {b"0": "live", b"1": "quiet", b"2": "quiet"}
    assert beats(1, shards, True) == {b"0": "live", b"1": "behind", b"2": "behind"}


def test_beats_come_every_few_seconds_and_only_while_turns_end(beats):
    shards = {0: shard(NOW)}
    assert [bool(beats(seconds, shards, False)) for seconds in (0, 2, 2, 2)] == [True, False, False, True]
    assert [beats(seconds) for seconds in (6, 60, 600)] == [{}, {}, {}]


@pytest.mark.parametrize("order", ["paused", "suspended"])
def test_an_order_for_every_campaign_goes_out_once_in_the_middle_of_a_long_turn(beats, order):
    ordered = {0: shard(NOW, goals={"*": Goal(portfolio_id="*", **{order: True})})}
    assert beats(0, {0: shard(NOW)}, False) == {b"0": "live"}
    assert [beats(9, applied=ordered), beats(9, applied=ordered)] == [{b"0": order}, {}]
    assert beats(0, {0: shard(NOW)}, False) == {b"0": "live"}
