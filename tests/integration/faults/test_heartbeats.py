"""What a bidder sees of real workers: a quiet market, a live one, one dead worker, and no worker."""

import json
import signal
import time

from confluent_kafka import Producer

from streamer.client import BidClient, Health
from streamer.service.state.packets import partition_of
from streamer.service.worker.heartbeat import VALID_SECONDS
from tests.fixtures import client_1
from tests.support.brute_force import duel
from tests.support.faults.verifier import read_topic
from tests.support.worker import eventually

NAMES = {partition_of(name, 2): name for name in "dcba"}


def test_a_bidder_tells_a_quiet_market_from_a_dead_worker_and_stays_out_through_both(app):
    producer, ahead = Producer({"bootstrap.servers": app.broker}), [0.0]

    def send(kind, *messages):
        for message in messages:
            producer.produce(app.topic(kind), json.dumps(message), message.get("campaign_id"))
        assert producer.flush(30) == 0

    def expect(health, campaign_id=None):
        eventually(lambda: bids.health(campaign_id) == health, what=lambda: (bids.health(), app.logs()))

    def status():
        return (bid := bids.bid("a", pctr=0.01)) and (bid.cpm, bid.status)

    send("auctions", *duel([50.0] * 300))
    send("goals", {"campaign_id": "a", "target_cpa": 1, "paused": True})
    with BidClient(app.broker, app.topic("bids"), clock=lambda: time.time() + ahead[0]) as bids:
        assert (bids.health(), bids.error) == (Health("unknown"), None)
        owners = app.wait_shared(app.start(), app.start())
        expect(Health("quiet"))
        eventually(lambda: status() == (0, "paused"), what=status)  # it expired long ago
        assert bids.error is None

        send("auctions", duel([50.0])[0] | {"time": time.time()})
        expect(Health("live"))

        owners[0].arm("before_fence", "hold")  # so that it does not take the other's partition over yet
        owners[1].stop(signal.SIGKILL)
        owners[0].wait_sprung()
        ahead[0] += VALID_SECONDS
        expect(Health("down", (1,)))
        assert [bids.health(NAMES[number]).state for number in (0, 1)] == ["live", "down"]
        assert "state partitions [1]" in str(bids.error)

        owners[0].resume()
        eventually(lambda: bids.error is None, what=app.logs)
        assert owners[0].stop() == 0
        time.sleep(0.5)
        ahead[0] += 30 * 86_400
        assert (bids.health(), status()) == (Health("down", (0, 1)), (0, "paused"))

    with BidClient(app.broker, app.topic("bids"), clock=lambda: time.time() + VALID_SECONDS) as late:
        assert late.health() == Health("down", (0, 1))
    old = client_1.BidTable()
    for record in read_topic(app.broker, app.topic("bids")):
        old.apply(record.key(), record.value())
        assert json.loads(record.value())["campaign_id"] == "a"
    assert (old.campaigns(), old.unreadable) == (["a"], 0)
