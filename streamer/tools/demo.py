"""The demo: an embedded broker, a simulated exchange whose bidders follow the advice, and a real worker."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import click
import msgspec
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from streamer.errors import UserError
from streamer.kafka.connection import client_config
from streamer.kafka.embedded import embedded_broker
from streamer.kafka.sender import Sender
from streamer.kafka.topics import Topics
from streamer.settings import Settings
from streamer.tools.display import stream_header, stream_line
from tcpa_core.evaluation.market import Bid, Market, MarketSpec, PriceShock
from tcpa_core.evaluation.market_spec import CampaignSpec
from tcpa_core.recommendation import Recommendation
from tcpa_core.times import DAY

_AUCTIONS_PER_SECOND = 1_000
_STEP_SECONDS = 0.1
_LONGEST_CALM_SECONDS = 15.0
_SHIFT = 1.4
_START_SECONDS = 120.0
# Hours of a real market pass in seconds here.
_WORKER_FLAGS = ("--half-life=3s", "--min-interval=2s", "--session-timeout=6s", "--bid-threshold=0.04")

_CAMPAIGNS = tuple(CampaignSpec(name, bid=bid, ctr=ctr, cvr=cvr) for name, bid, ctr, cvr in (
    ("shoes", 1.0, 0.02, 0.04), ("loans", 2.0, 0.01, 0.02), ("games", 0.6, 0.03, 0.10), ("travel", 1.2, 0.015, 0.03)
))  # fmt: skip
_GOALS = (
    {"campaign_id": "shoes", "target_cpa": 20.0},
    {"campaign_id": "loans", "target_cpa": 120.0, "daily_budget": 250_000.0},
    {"campaign_id": "games", "target_cpa": 4.5, "strategy": "value"},
    {"campaign_id": "travel", "target_cpa": 36.0},
)


def run_demo(seconds: float, http_port: int) -> None:
    """Show `seconds` of recommendations, counted from the first. Raises UserError if the worker fails."""
    click.echo("Starting an embedded broker and a worker. The first run compiles the hot loops.")
    with embedded_broker() as broker, tempfile.TemporaryDirectory(prefix="tcpa-demo-") as folder:
        settings = Settings(broker=broker)
        output = Topics(settings).ensure()[settings.recommendation_topic]
        with _Worker.running(broker, Path(folder), http_port) as worker:
            config = client_config(settings, group_id="demo", enable_auto_commit=False, fetch_wait_max_ms=50)
            with closing(Consumer(config)) as subscriber:
                topic = settings.recommendation_topic
                subscriber.assign(
                    [TopicPartition(topic, p, OFFSET_BEGINNING) for p in range(output.partitions)]
                )
                click.echo(
                    f"The landscapes are at {worker.wait_until_ready()}/ while this runs. The market is simulated.\n"
                )
                _trade(settings, subscriber, worker, seconds)


def _trade(settings: Settings, subscriber: Consumer, worker: "_Worker", seconds: float) -> None:
    sender, start = Sender(settings), time.time()
    market = Market(
        MarketSpec(_CAMPAIGNS, auctions_per_day=_AUCTIONS_PER_SECOND * DAY, rivals=5), seed=1, start=start - 2
    )
    calm = min(_LONGEST_CALM_SECONDS, 0.4 * seconds)
    bids: dict[str, Bid | None] = {}
    goals = list(_GOALS)
    click.echo(stream_header())
    while (now := time.time()) < start + seconds:
        worker.check()
        shocks = market.spec.shocks
        if now > start + calm * (1 + 2 * len(shocks)):
            rises = len(shocks) % 2 == 0
            market.spec = replace(
                market.spec, shocks=(*shocks, PriceShock(market.now, _SHIFT if rises else 1 / _SHIFT))
            )
            news = f"rise by {_SHIFT - 1:.0%}" if rises else "fall back"
            click.secho(f"--- price shift: the rivals' bids {news} ---", bold=True)
        for auction in market.step(min(now - market.now, 2.0), bids).auctions():
            sender.send(settings.auction_topic[0], msgspec.json.encode(auction))
        sender.flush()
        while goals:
            goal = goals.pop()
            sender.send(settings.goal_topic, msgspec.json.encode(goal), str(goal["campaign_id"]).encode())
        for record in subscriber.consume(100, _STEP_SECONDS):
            if not record.error():
                advice = msgspec.json.decode(record.value() or b"", type=Recommendation)
                click.echo(stream_line(advice))
                if advice.bid is not None:
                    bids[advice.campaign_id] = Bid(advice.bid, advice.bid_unit)


class _Worker:
    """`tcpa run` in a process of its own, with none of the user's TCPA_* settings."""

    def __init__(self, process: "subprocess.Popen[bytes]", log: Path) -> None:
        self._process, self._log = process, log

    @classmethod
    @contextmanager
    def running(cls, broker: str, folder: Path, http_port: int) -> Iterator["_Worker"]:
        flags = [
            f"--broker={broker}",
            f"--data-dir={folder / 'data'}",
            f"--http-port={http_port}",
            *_WORKER_FLAGS,
        ]
        environment = {name: value for name, value in os.environ.items() if not name.startswith("TCPA_")}
        with (folder / "worker.log").open("wb") as log:
            command = [sys.executable, "-P", "-m", "streamer", "run", *flags]
            process = subprocess.Popen(command, stdout=log, stderr=log, env=environment)
        try:
            yield cls(process, folder / "worker.log")
        finally:
            process.kill()
            process.wait()

    def check(self) -> None:
        if self._process.poll() is not None:
            raise UserError(f"the demo's worker stopped: {self._log.read_text().strip().splitlines()[-1:]}")

    def wait_until_ready(self) -> str:
        """Returns its URL."""
        deadline = time.monotonic() + _START_SECONDS
        while " is ready" not in (log := self._log.read_text()):
            self.check()
            if time.monotonic() > deadline:
                raise UserError(f"the demo's worker did not start: {log}")
            time.sleep(0.1)
        return log.partition("serving HTTP on ")[2].split()[0]
