"""The benchmarks' input: a seeded, simulated exchange whose per-campaign counts are known exactly.

workload = Workload(auctions=1_000_000, campaigns=1_000)
workload.preload(bootstrap, "auction-events")    # or write_auctions(path)
workload.counts()["campaign-000000"]
"""

import json
import time
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from confluent_kafka import KafkaError, KafkaException, Producer

CONTEXTS = ("mobile", "desktop", "tablet")
CONTEXT_SHARES = (0.6, 0.3, 0.1)
SLOT_DECAY = 0.7
MAX_CAMPAIGNS = 1_000_000  # ids have six digits
_CHUNK_AUCTIONS = 4096


def campaign_id(rank: int) -> str:
    """The id of the campaign of this rank. Rank 0 enters the most auctions."""
    return f"campaign-{rank:06d}"


class Ads(NamedTuple):
    """A row for each auction. Prices are in ten thousandths, and rates in millionths."""

    campaign: np.ndarray
    position: np.ndarray
    bid: np.ndarray
    cost: np.ndarray
    pctr: np.ndarray
    pcvr: np.ndarray


@dataclass(frozen=True)
class Workload:
    """Second-price auctions of about 900 bytes, with candidates in no order.

    An auction's campaigns are drawn from Zipf(1) without replacement, and every campaign enters at least one
    auction. Event time advances at `auctions_per_second` up to `end_seconds`. Equal fields give equal bytes.
    """

    auctions: int
    campaigns: int = 1_000
    seed: int = 0
    candidates: int = 8
    slots: int = 3
    auctions_per_second: float = 20_000
    end_seconds: float = field(default_factory=lambda: time.time() - 1)

    def __post_init__(self) -> None:
        if not 1 <= self.slots < self.candidates:
            raise ValueError("an auction needs a slot, and more candidates than slots")
        most = min(self.auctions * self.candidates, MAX_CAMPAIGNS)
        if not self.candidates <= self.campaigns <= most:
            raise ValueError(f"campaigns must be from {self.candidates} to {most}, not {self.campaigns}")

    def counts(self) -> dict[str, int]:
        """How many auctions each campaign enters."""
        totals = np.zeros(self.campaigns, np.int64)
        for _, entrants, _ in self._draws():
            np.add.at(totals, entrants.ravel(), 1)
        return {campaign_id(rank): total for rank, total in enumerate(totals.tolist())}

    def goals(self) -> list[dict[str, Any]]:
        """A goal for each campaign, near the CPA that its bids pay. Every second one has a budget too."""
        bid, pctr, pcvr = self._traits
        rng = np.random.default_rng([self.seed, 1])
        targets = bid / pcvr * rng.uniform(0.5, 1.0, self.campaigns)
        daily_wins = np.minimum(self._zipf * self.candidates, 1) * self.auctions_per_second * 86_400
        daily_wins *= self.slots / self.candidates
        budgets = daily_wins * pctr * bid * rng.uniform(0.1, 1.0, self.campaigns)
        return [
            {"campaign_id": campaign_id(rank), "target_cpa": round(target, 2)}
            | ({"daily_budget": round(budget, 2)} if rank % 2 else {})
            for rank, (target, budget) in enumerate(zip(targets.tolist(), budgets.tolist(), strict=True))
        ]

    def messages(self) -> Iterator[bytes]:
        """Each auction's JSON, in time order."""
        for lines in self._chunks():
            yield from lines.splitlines()

    def write_auctions(self, path: Path) -> int:
        """Write the auctions as JSON Lines. Returns the bytes written."""
        with path.open("wb") as file:
            return sum(map(file.write, self._chunks()))

    def write_goals(self, path: Path) -> None:
        """Write the goals as JSON Lines."""
        path.write_text("".join(json.dumps(goal) + "\n" for goal in self.goals()))

    def preload(self, bootstrap: str, topic: str) -> int:
        """Deal the auctions evenly over an existing topic's partitions. Returns the bytes delivered."""
        return produce(bootstrap, topic, ((None, message) for message in self.messages()))

    def preload_goals(self, bootstrap: str, topic: str) -> int:
        """Send the goals, keyed by campaign, to an existing topic. Returns the bytes delivered."""
        records = ((goal["campaign_id"], json.dumps(goal).encode()) for goal in self.goals())
        return produce(bootstrap, topic, records)

    @cached_property
    def _zipf(self) -> np.ndarray:
        weights = 1 / np.arange(1, self.campaigns + 1)
        return weights / weights.sum()

    @cached_property
    def _traits(self) -> np.ndarray:
        """Each campaign's typical bid per click, pCTR and pCVR."""
        rng = np.random.default_rng([self.seed, 0])
        return np.array([[1.0], [0.015], [0.04]]) * rng.lognormal(0, 0.35, (3, self.campaigns))

    def _draws(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.random.Generator]]:
        """For each chunk: auction numbers, the campaigns in each auction, and a generator for the rest."""
        cumulative = np.cumsum(self._zipf)[:-1]
        # Every campaign has one reserved seat, and the seats are spread evenly through the stream.
        seated = np.random.default_rng([self.seed, 2]).permutation(self.campaigns)
        for start in range(0, self.auctions, _CHUNK_AUCTIONS):
            rng = np.random.default_rng([self.seed, 3, start])
            numbers = np.arange(start, min(start + _CHUNK_AUCTIONS, self.auctions))
            first_seat, end_seat = ((numbers + step) * self.campaigns // self.auctions for step in (0, 1))
            entrants = np.empty((len(numbers), self.candidates), np.int64)
            for column in range(self.candidates):
                reserved = first_seat + column < end_seat
                entrants[reserved, column] = seated[first_seat[reserved] + column]
                rows = np.flatnonzero(~reserved)
                while len(rows):
                    entrants[rows, column] = drawn = np.searchsorted(cumulative, rng.random(len(rows)))
                    rows = rows[(entrants[rows, :column] == drawn[:, None]).any(axis=1)]
            yield numbers, entrants, rng

    def _auctions(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, Ads]]:
        """For each chunk: auction numbers, times, contexts and candidates."""
        for numbers, entrants, rng in self._draws():
            seconds = self.end_seconds - (self.auctions - 1 - numbers) / self.auctions_per_second
            contexts = rng.choice(np.array(CONTEXTS, "S"), len(numbers), p=CONTEXT_SHARES)
            yield numbers, seconds, contexts, self._ads(entrants, rng)

    def _chunks(self) -> Iterator[bytes]:
        return (self._lines(*chunk) for chunk in self._auctions())

    def _lines(self, numbers: np.ndarray, seconds: np.ndarray, contexts: np.ndarray, ads: Ads) -> bytes:
        weights = json.dumps(
            [round(SLOT_DECAY**slot, 4) for slot in range(self.slots)], separators=(",", ":")
        )
        rules = f'","slots":{self.slots},"slot_weights":{weights},"candidates":['.encode()
        times = np.datetime_as_string((seconds * 1000).astype("datetime64[ms]")).astype("S23")
        lines = _join(
            *(b'{"auction_id":"a-', _digits(numbers, 10), b'","time":"', _text(times)),
            *(b'Z","context":"', _text(contexts), rules),
            self._candidates(ads).reshape(len(numbers), -1)[:, :-1],  # less the last comma
            b"]}\n",
        )
        return lines[lines != 0].tobytes()

    def _ads(self, entrants: np.ndarray, rng: np.random.Generator) -> Ads:
        noise = np.exp(np.array([0.2, 0.4, 0.3])[:, None, None] * rng.standard_normal((3, *entrants.shape)))
        bid, pctr, pcvr = self._traits[:, entrants] * noise
        # Whole numbers of the last printed digit, so that positions and costs agree with the text.
        bid = np.clip(bid * 1e4, 1, 99_999).astype(np.int64)
        pctr, pcvr = (np.clip(rate * 1e6, 1, 999_999).astype(np.int64) for rate in (pctr, pcvr))
        score = bid * pctr
        order = np.argsort(-score, axis=1, kind="stable")
        position = np.argsort(order, axis=1) + 1
        next_below = np.take_along_axis(order, np.minimum(position, self.candidates - 1), axis=1)
        return Ads(entrants, position, bid, np.take_along_axis(score, next_below, axis=1) // pctr, pctr, pcvr)

    def _candidates(self, ads: Ads) -> np.ndarray:
        entrants, position, bid, cost, pctr, pcvr = ads
        places = _text(np.arange(self.candidates + 1).astype(f"S{len(str(self.slots))}")[position])
        won = _join(b',"position":', places, b',"cost_cpc":', _price(cost))
        won[position > self.slots] = 0
        return _join(
            *(b'{"campaign_id":"campaign-', _digits(entrants, 6), b'"', won, b',"bid_cpc":', _price(bid)),
            *(b',"pctr":0.', _digits(pctr, 6), b',"pcvr":0.', _digits(pcvr, 6), b"},"),
        )


# Text is built a chunk at a time, as arrays whose last axis is bytes. A zero byte is padding.


def _text(strings: np.ndarray) -> np.ndarray:
    return strings[..., None].view(np.uint8)


def _digits(numbers: np.ndarray, width: int) -> np.ndarray:
    digits = np.empty((*numbers.shape, width), np.uint8)
    for place in reversed(range(width)):
        higher = numbers // 10
        digits[..., place] = numbers - higher * 10 + ord("0")
        numbers = higher
    return digits


def _price(ten_thousandths: np.ndarray) -> np.ndarray:
    return np.insert(_digits(ten_thousandths, 5), 1, ord("."), axis=-1)


def _join(*parts: bytes | np.ndarray) -> np.ndarray:
    arrays = [np.frombuffer(part, np.uint8) if isinstance(part, bytes) else part for part in parts]
    shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    return np.concatenate([np.broadcast_to(array, (*shape, array.shape[-1])) for array in arrays], axis=-1)


def produce(bootstrap: str, topic: str, records: Iterable[tuple[str | None, bytes]]) -> int:
    return Loader(bootstrap).send(topic, records)


class Loader:
    """With `held`, readers of committed records get nothing until `release`."""

    def __init__(self, bootstrap: str, held: bool = False) -> None:
        errors: list[KafkaError] = []  # not through `self`: a cycle would keep the producer connected
        self._errors = errors
        config = {
            "bootstrap.servers": bootstrap,
            "enable.idempotence": True,
            "linger.ms": 50,
            "log_level": 3,  # errors only: a new broker draws a warning while it loads its coordinator
            "queue.buffering.max.kbytes": 64 << 10,
            "delivery.report.only.error": True,
            "on_delivery": lambda error, _: errors.append(error),
        }
        transaction = {"transactional.id": uuid.uuid4().hex, "transaction.timeout.ms": 900_000}
        self._producer = Producer(config | transaction if held else config)
        if held:
            self._producer.init_transactions()
            self._producer.begin_transaction()

    def send(self, topic: str, records: Iterable[tuple[str | None, bytes]]) -> int:
        """Blocks until the broker has every record, and raises if it refused one. Returns their bytes."""
        producer, size = self._producer, 0
        partitions = len(producer.list_topics(topic, timeout=30).topics[topic].partitions)
        if not partitions:
            raise ValueError(f"topic {topic} does not exist")
        for number, (key, value) in enumerate(records):
            size += len(value)
            while True:
                try:
                    producer.produce(topic, value, key, number % partitions if key is None else -1)
                    break
                except BufferError:
                    producer.poll(0.02)
        producer.flush()
        if self._errors:
            raise KafkaException(self._errors[0])
        return size

    def release(self) -> None:
        self._producer.commit_transaction()
