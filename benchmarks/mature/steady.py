"""One worker on a month-old state under a steady load, as a subscriber sees it: are bids fresh, and answers quick?"""

import json
import multiprocessing
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from multiprocessing.sharedctypes import Synchronized

import msgspec
import numpy as np
from confluent_kafka import OFFSET_BEGINNING, Consumer, Message, Producer, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from benchmarks.mature.market import NOW, Market, portfolio_of
from benchmarks.mature.state import PARTITIONS
from benchmarks.mature.trial import MatureTrial
from benchmarks.trial import cpu_seconds, peak_megabytes, seconds_by_stage
from benchmarks.workload import campaign_id
from streamer.service.state.packets import partition_of
from tcpa_core.config import Config
from tests.support.worker import WorkerProcess

_PROBES = 200  # of each kind
_WARM_UP_SECONDS, _REPORT_SECONDS = 20.0, 600.0
_MOST_UNSENT = 100_000
_PROBE_CPM, _LEAST_SAMPLE_RATE = 20.0, 1e-9
_TTL = Config().ttl_seconds


class _Seen(msgspec.Struct):
    campaign_id: str
    time: datetime
    expires: datetime
    reason: str
    status: str
    target_cpa: float | None = None


@dataclass
class _Subscriber:
    """Follows every campaign's bid, and notes when each probe is answered."""

    published: np.ndarray  # by rank, in event time
    asked: dict[tuple[str, int], tuple[float, float]] = field(default_factory=dict)  # clock and event time
    delays: dict[str, list[tuple[float, float]]] = field(default_factory=lambda: {"goal": [], "budget": []})
    expired: set[int] = field(default_factory=set)
    oldest: float = 0.0  # the greatest age at which a bid was replaced, in the worker's event time
    newest_time: float = NOW
    # By state partition: each one's time, and that of the bid that it renewed.
    renewals: dict[int, list[tuple[float, float]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.expires = self.published + _TTL
        self._decode = msgspec.json.Decoder(_Seen).decode

    def take(self, record: Message, now: float | None) -> None:
        """`now` is the market's time; without one, the worker's own counts."""
        seen = self._decode(record.value())
        rank, stamp = int(seen.campaign_id[-6:]), seen.time.timestamp()
        if self.expires[rank] < (now or stamp):
            self.expired.add(rank)
        age, self.newest_time = stamp - self.published[rank], max(self.newest_time, stamp)
        if seen.reason == "refresh" and age >= _TTL / 2:
            home = partition_of(seen.campaign_id, PARTITIONS)
            self.renewals.setdefault(home, []).append((stamp, self.published[rank]))
        self.oldest = max(self.oldest, age)
        self.published[rank], self.expires[rank] = stamp, seen.expires.timestamp()
        kind = "goal" if seen.reason == "goal_changed" else "budget" * (seen.status == "budget_exhausted")
        if asked := self.asked.pop((kind, rank), None):
            self.delays[kind].append((time.monotonic() - asked[0], stamp - asked[1]))

    def freshness(self, now: float) -> dict[str, float]:
        # They arrive through several partitions of the topic, so only their times tell the order in which they went.
        renewed = [np.array(sorted(own))[:, 1] for own in self.renewals.values()]
        overtaking = [np.maximum.accumulate(times) - times for times in renewed]
        return {
            "expired_bids": len(self.expired.union(np.flatnonzero(self.expires < now).tolist())),
            "oldest_bid_minutes": max(self.oldest, self.newest_time - self.published.min()) / 60,
            "renewals": sum(map(len, overtaking)),
            "renewals_overtaken": sum(int((late > 0).sum()) for late in overtaking),
            "most_overtaken_seconds": max((float(late.max()) for late in overtaking), default=0.0),
        }

    def percentiles(self, kind: str, in_event_time: bool = False) -> dict[str, float]:
        found = np.array(self.delays[kind])[:, int(in_event_time)]
        name = f"{kind}_event" if in_event_time else kind
        unanswered = sum(own == kind for own, _ in self.asked)
        return {f"{name}_p{share}_seconds": float(np.percentile(found, share)) for share in (50, 99)} | {
            f"{kind}_unanswered": unanswered
        }


def hold(mature: MatureTrial, overloaded: bool = False) -> Iterator[dict[str, object]]:
    """Send the market in real time, and probes among it. Yields the figures so far every ten minutes, and at the end.

    When it is more than the worker can take, a probe's auction waits in the backlog with the rest. So its answer is
    timed in the worker's event time, and so is expiry.
    """
    trial, market = mature.trial, mature.market
    seconds, subscriber = market.end_seconds - NOW, _Subscriber(np.array(mature.state.facts["published"]))
    if not overloaded:
        _keep_little(mature)
    producer = Producer({"bootstrap.servers": trial.bootstrap, "linger.ms": 0, "socket.nagle.disable": True})
    probes = list(_probes(mature, seconds / 3 if overloaded else seconds - 10))

    def figures(elapsed: float, sent_until: float) -> dict[str, object]:
        used = {name: count - before[name] for name, count in _counts(worker).items()}
        return {
            "seconds": elapsed,
            "sent_per_second": market.auctions_per_second * (sent_until - NOW) / elapsed,
            "taken_per_second": used["auctions"] / elapsed,
            "cores": used["cpu"] / elapsed,
            "review_cores": used["review_cpu"] / elapsed,
            "review_share_of_the_clock": (used["review"] + used["share"]) / elapsed,
            "full_reviews": used["full"],
            "repeats": used["repeat"],
            "peak_megabytes": peak_megabytes(worker),
            "changelog_bytes_per_campaign_hour": used["changelog"] / market.campaigns / elapsed * 3600,
            **subscriber.freshness(subscriber.newest_time if overloaded else sent_until),
            **subscriber.percentiles("goal"),
            **subscriber.percentiles("budget", overloaded),
        }

    with mature.worker() as worker, subscription(mature) as consumer:
        before, report_at = _counts(worker), _REPORT_SECONDS
        with fed(mature) as clock:
            started = time.monotonic()
            while (elapsed := time.monotonic() - started) < seconds:
                if not worker.alive:
                    raise RuntimeError(worker.log)
                while probes and probes[-1][0] <= elapsed:
                    if elapsed > report_at:  # just before a probe, so that it delays the reading of no answer
                        yield figures(elapsed, clock.value)
                        report_at += _REPORT_SECONDS
                    _, kind, rank = probes.pop()
                    _ask(mature, producer, kind, rank, clock.value)
                    subscriber.asked[kind, rank] = time.monotonic(), clock.value
                for record in consumer.consume(500, 0.01):
                    subscriber.take(record, None if overloaded else clock.value)
            sent_until = clock.value
        producer.flush()
        yield figures(seconds, sent_until)
        worker.stop()


def _counts(worker: WorkerProcess) -> dict[str, float]:
    return seconds_by_stage(worker) | {
        "cpu": cpu_seconds(worker),
        "review_cpu": worker.metric("tcpa_review_cpu_seconds_total"),
        "auctions": worker.metric("tcpa_records_total", kind="auction"),
        "changelog": worker.metric("tcpa_changelog_bytes_total"),
    }


def _probes(mature: MatureTrial, until: float) -> Iterator[tuple[float, str, int]]:
    """When, of which kind and for which campaign; the last first."""
    budgets = np.array(mature.state.facts["daily_budget"])
    ranks = np.random.default_rng(8).permutation(len(budgets)).tolist()
    paced = [rank for rank in ranks if 0 < 4 * budgets[rank] < _PROBE_CPM / 1000 / _LEAST_SAMPLE_RATE]
    plain = [rank for rank in ranks if not budgets[rank] and not portfolio_of(rank)]
    for probe, when in enumerate(np.linspace(until, _WARM_UP_SECONDS, 2 * _PROBES).tolist()):
        yield (when, "goal", plain[probe // 2]) if probe % 2 else (when, "budget", paced[probe // 2])


def _ask(mature: MatureTrial, producer: Producer, kind: str, rank: int, now: float) -> None:
    """A new target; or one sampled auction that stands for so many that they spend the day's budget."""
    name, trial = campaign_id(rank), mature.trial
    if kind == "goal":
        producer.produce(trial.settings.goal_topic, json.dumps({"campaign_id": name, "target_cpa": 20}), name)
        return
    ad = {"campaign_id": name, "bid_cpm": 1.5 * _PROBE_CPM, "pctr": 0.015, "pcvr": 0.04, "position": 1}
    rate = _PROBE_CPM / 1000 / (1.5 * mature.state.facts["daily_budget"][rank])
    auction = {"time": now, "sample_rate": min(rate, 1), "candidates": [ad, {"bid_cpm": _PROBE_CPM}]}
    producer.produce(trial.auction_topic, json.dumps(auction))


def _keep_little(mature: MatureTrial) -> None:
    """Hours of auctions would fill the disk."""
    wanted = {"retention.ms": "240000", "segment.bytes": str(2**27), "file.delete.delay.ms": "1000"}
    entries = [ConfigEntry(*item, incremental_operation=AlterConfigOpType.SET) for item in wanted.items()]
    topic = ConfigResource("topic", mature.trial.auction_topic, incremental_configs=entries)
    mature.trial.topics.admin.incremental_alter_configs([topic])[topic].result()


@contextmanager
def subscription(mature: MatureTrial) -> Iterator[Consumer]:
    trial, topic = mature.trial, mature.trial.settings.recommendation_topic
    config = {"group.id": "probe", "enable.auto.commit": False, "fetch.wait.max.ms": 100}
    with closing(Consumer({"bootstrap.servers": trial.bootstrap} | config)) as consumer:
        numbers = range(trial.facts[topic].partitions)
        consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in numbers])
        yield consumer


@contextmanager
def fed(mature: MatureTrial) -> Iterator[Synchronized]:
    """Another process sends the market. Yields the event time up to which it has."""
    context, trial = multiprocessing.get_context("spawn"), mature.trial
    clock = context.Value("d", NOW, lock=False)
    arguments = trial.bootstrap, trial.auction_topic, trial.settings.outcome_topic, mature.market, clock
    sender = context.Process(target=_send, args=arguments, daemon=True)
    sender.start()
    try:
        while clock.value == NOW and sender.is_alive():
            time.sleep(0.01)
        yield clock
        if sender.exitcode:
            raise RuntimeError("the load's producer failed")
    finally:
        sender.kill()
        sender.join()


def _send(
    bootstrap: str, auction_topic: str, outcome_topic: str, market: Market, clock: Synchronized
) -> None:
    config = {"linger.ms": 20, "delivery.report.only.error": True, "queue.buffering.max.messages": 0}
    producer, start = Producer({"bootstrap.servers": bootstrap} | config), None
    for last, auctions, outcomes in market.stream():
        start = start or time.monotonic() - (last - NOW)
        while (wait := start + (last - NOW) - time.monotonic()) > 0:
            producer.poll(wait)
        producer.poll(0)
        while len(producer) > _MOST_UNSENT:
            producer.poll(0.005)
        for topic, messages in (auction_topic, auctions), (outcome_topic, outcomes):
            for message in messages:
                producer.produce(topic, message)
        clock.value = last
    producer.flush()
