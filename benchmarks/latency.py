"""How soon a worker under load answers a changed goal, and an auction that changes a landscape."""

import json
import multiprocessing
import time
from contextlib import closing
from multiprocessing.synchronize import Event

import numpy as np
from confluent_kafka import OFFSET_END, Consumer, Producer, TopicPartition

from benchmarks.trial import Trial
from benchmarks.workload import Workload
from tests.support.worker import eventually

_PROBES = 400
_WARM_UP_SECONDS = 15.0
_PROBING_SECONDS = 40.0
_SEED_AUCTIONS = 60


def measure(trial: Trial, auctions_per_second: float, campaigns: int) -> dict[str, float]:
    """Seconds from `produce` until a read_committed subscriber has the recommendation."""
    settings, seconds = trial.settings, _WARM_UP_SECONDS + _PROBING_SECONDS + 5
    load = Workload(
        int(auctions_per_second * seconds),
        campaigns,
        auctions_per_second=auctions_per_second,
        end_seconds=time.time() + seconds,
    )
    load.preload_goals(trial.bootstrap, settings.goal_topic)
    producer = Producer({"bootstrap.servers": trial.bootstrap, "linger.ms": 0, "socket.nagle.disable": True})
    for probe in range(_PROBES):
        producer.produce(settings.goal_topic, _goal(f"probe-{probe}", 25), f"probe-{probe}")
        for _ in range(_SEED_AUCTIONS):
            producer.produce(trial.auction_topic, _auction(probe, 5.0, load.end_seconds - seconds))
    producer.flush()

    context = multiprocessing.get_context("spawn")
    started = context.Event()
    sender = context.Process(
        target=_send, args=(trial.bootstrap, trial.auction_topic, load, started), daemon=True
    )
    with trial.worker() as worker:
        worker.wait_ready()
        eventually(lambda: worker.metric("tcpa_recommendations_total") >= campaigns + _PROBES, 300)
        sender.start()
        try:
            started.wait(600)
            time.sleep(_WARM_UP_SECONDS)
            before, start = worker.metric("tcpa_records_total", kind="auction"), time.monotonic()
            delays = _probe(trial, producer, load)
            rate = (worker.metric("tcpa_records_total", kind="auction") - before) / (time.monotonic() - start)
            if sender.exitcode:
                raise RuntimeError("the load's producer failed, so the probes met less than that load")
        finally:
            sender.kill()
            sender.join()
    figures = {"auctions_per_second": rate}
    for kind, found in delays.items():
        figures |= {f"{kind}_p{share}_seconds": float(np.percentile(found, share)) for share in (50, 99)}
    return figures


def _probe(trial: Trial, producer: Producer, load: Workload) -> dict[str, list[float]]:
    settings = trial.settings
    config = {"bootstrap.servers": trial.bootstrap, "group.id": "probe", "enable.auto.commit": False}
    goals = load.goals()
    sent: dict[tuple[str, str, float], float] = {}
    delays: dict[str, list[float]] = {"goal": [], "auction": []}
    with closing(Consumer(config | {"fetch.wait.max.ms": 20})) as subscriber:
        topic = settings.recommendation_topic
        subscriber.assign(
            [TopicPartition(topic, n, OFFSET_END) for n in range(trial.facts[topic].partitions)]
        )
        subscriber.poll(1)
        start, probe = time.monotonic(), 0
        while probe < _PROBES or sent:
            now = time.monotonic()
            if now > start + _PROBING_SECONDS + 60:
                raise RuntimeError(f"{len(sent)} probes were never answered")
            if probe < _PROBES and now >= start + probe * _PROBING_SECONDS / _PROBES:
                goal = goals[probe * len(goals) // _PROBES]
                name, target = goal["campaign_id"], goal["target_cpa"] * 1.5
                producer.produce(settings.goal_topic, _goal(name, target), name)
                producer.produce(trial.auction_topic, _auction(probe, 8.0, load.end_seconds - 30))
                sent["goal", name, target] = sent["auction", f"probe-{probe}", _SEED_AUCTIONS + 1] = now
                probe += 1
            for record in subscriber.consume(500, 0.005):
                advice, arrived = json.loads(record.value()), time.monotonic()
                for kind, mark in (
                    ("goal", advice["target_cpa"]),
                    ("auction", advice["evidence"]["auctions"]),
                ):
                    if asked := sent.pop((kind, advice["campaign_id"], mark), None):
                        delays[kind].append(arrived - asked)
    producer.flush()
    return delays


def _send(bootstrap: str, topic: str, load: Workload, started: Event) -> None:
    messages = list(load.messages())
    config = {"linger.ms": 10, "delivery.report.only.error": True, "queue.buffering.max.messages": 0}
    producer = Producer({"bootstrap.servers": bootstrap} | config)
    started.set()
    start, sent = time.monotonic(), 0
    while sent < len(messages):
        due = int((time.monotonic() - start) * load.auctions_per_second)
        for message in messages[sent:due]:
            producer.produce(topic, message)
        sent = due
        producer.poll(0.005)
    producer.flush()


def _goal(campaign_id: str, target_cpa: float) -> bytes:
    return json.dumps({"campaign_id": campaign_id, "target_cpa": target_cpa}).encode()


def _auction(probe: int, price_cpm: float, when: float) -> bytes:
    """A dearer one than the campaign has seen raises the bid that wins all."""
    ad = {"campaign_id": f"probe-{probe}", "bid_cpc": 1.0, "pctr": 0.01, "pcvr": 0.04}
    return json.dumps({"time": when, "candidates": [ad, {"bid_cpm": price_cpm}]}).encode()
