"""How soon an order to stop reaches a subscriber, for every campaign at once, while the market goes on."""

import json
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import msgspec
import numpy as np
from confluent_kafka import Consumer, Producer

from benchmarks.mature.market import portfolio_of
from benchmarks.mature.state import PARTITIONS
from benchmarks.mature.steady import fed, subscription
from benchmarks.mature.trial import MatureTrial
from benchmarks.workload import campaign_id
from streamer.kafka.follow import Follower

_MEMBERS, _SETTLING_SECONDS, _PATIENCE_SECONDS = 2_000, 20.0, 180.0


class _Seen(msgspec.Struct):
    campaign_id: str
    status: str
    portfolio: msgspec.Raw = msgspec.Raw(b"null")


_decode = msgspec.json.Decoder(_Seen).decode


def measure(mature: MatureTrial) -> Iterator[tuple[str, dict[str, float]]]:
    """First a portfolio whose spent budget is edited once a second; then `paused` and `suspended` on `*`."""
    trial, ranks = mature.trial, range(mature.market.campaigns)
    producer = Producer({"bootstrap.servers": trial.bootstrap, "linger.ms": 0})

    def send(goal: dict[str, object]) -> None:
        key = goal.get("campaign_id") or f"portfolio:{goal['portfolio_id']}"
        producer.produce(trial.settings.goal_topic, json.dumps(goal), str(key))
        producer.poll(0)

    def edit(budget: float) -> None:
        send({"portfolio_id": "edited", "maximize": "conversions", "daily_budget": budget})

    with mature.worker() as worker, subscription(mature) as consumer, fed(mature):
        members = [campaign_id(rank) for rank in ranks if not portfolio_of(rank)]
        members = members[:: len(members) // _MEMBERS][:_MEMBERS]
        edit(1e9)
        for name in members:
            send({"campaign_id": name, "portfolio_id": "edited"})
        yield "2,000 join a portfolio", _wait(consumer, members, lambda seen: len(seen.portfolio) > 4)
        _wait(consumer, [""], lambda _: False, _SETTLING_SECONDS)
        spent = _wait(consumer, members, lambda seen: seen.status == "budget_exhausted", each_second=edit)
        yield "its budget is cut, and edited once a second", spent
        for order, status in ("paused", "paused"), ("suspended", "no_goal"):
            _wait(consumer, [""], lambda _: False, _SETTLING_SECONDS)
            everyone = [campaign_id(rank) for rank in ranks]
            with ThreadPoolExecutor(1) as pool:
                heard = pool.submit(_until_every_heartbeat_has, order, mature, time.monotonic())
                send({"portfolio_id": "*", order: True})
                told = _wait(consumer, everyone, lambda seen, new=status: seen.status == new)
                yield f"`*` is {order}", told | {"heartbeat_seconds": heard.result()}
        producer.flush()
        worker.stop()


def _until_every_heartbeat_has(order: str, mature: MatureTrial, started: float) -> float:
    """From then on a `BidClient` obeys it for every campaign."""
    settings, heard = mature.trial.settings, set()
    with closing(Follower(settings, settings.heartbeat_topic)) as follower:
        while len(heard) < PARTITIONS and time.monotonic() < started + _PATIENCE_SECONDS:
            beats = [json.loads(record.value()) for record in follower.poll()]
            heard |= {beat["partition"] for beat in beats if beat["order"] == order}
    return time.monotonic() - started


def _wait(
    consumer: Consumer,
    names: list[str],
    is_told: Callable[[_Seen], bool],
    seconds: float = _PATIENCE_SECONDS,
    each_second: Callable[[float], None] | None = None,
) -> dict[str, float]:
    """The seconds until each campaign has been told. `each_second` is called with 1, 2 and so on."""
    untold, delays, started, calls = set(names), [], time.monotonic(), 0
    while untold and (elapsed := time.monotonic() - started) < seconds:
        if each_second and elapsed >= calls:
            each_second(calls := calls + 1)
        for record in consumer.consume(2_000, 0.02):
            seen = _decode(record.value())
            if seen.campaign_id in untold and is_told(seen):
                untold.remove(seen.campaign_id)
                delays.append(time.monotonic() - started)
    first, half, last = np.percentile(delays or [np.nan], [0, 50, 100]).tolist()
    return {"first_seconds": first, "half_seconds": half, "last_seconds": last, "untold": len(untold)}
