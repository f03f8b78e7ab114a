"""Router, packets, partitions and checkpoints together, with no broker, against the Engine."""

import json
import random
from collections import defaultdict

import pytest

from streamer.kafka.topics import TopicFacts
from streamer.service.runtime.feed import Batch, Place
from streamer.service.runtime.record_table import Record, RecordTable, body_of
from streamer.service.state import records
from streamer.service.state.codec import unpack
from streamer.service.state.packets import partition_of
from streamer.service.state.partition import Partition
from streamer.service.worker.router import Router
from streamer.settings import Settings
from tcpa_core import Engine
from tests.support.brute_force import duel, market

SETTINGS, COUNT = Settings(), 3


class Disk(dict):
    def get_many(self, keys):
        return list(map(self.get, keys))

    def scan(self, prefix):
        return ((key, value) for key, value in self.items() if key.startswith(prefix))


class Topology:
    def __init__(self, settings=SETTINGS):
        self.rejected = []
        self.rows, self.disks = [[] for _ in range(COUNT)], [Disk() for _ in range(COUNT)]
        self.router = Router(settings, defaultdict(lambda: TopicFacts("id", COUNT)), self)
        self.partitions = [self.restored(number) for number in range(COUNT)]

    def send_rows(self, partition, packet):
        self.rows[partition].append(packet)

    def reject(self, kind, place, offset, record, reason, cause):
        self.rejected.append(offset)

    def restored(self, number):
        stored, config = self.disks[number].get(records.META_KEY), SETTINGS.model()
        meta = unpack(stored, records.META) if stored else records.Meta(records.Shape.of(config, COUNT), "id")
        return Partition(config, self.disks[number], meta, records.Lease())

    def feed(self, topic, partition, first_offset, messages, timestamp=0):
        batch = [
            Record(offset, timestamp, None, json.dumps(message).encode(), ())
            for offset, message in enumerate(messages, first_offset)
        ]
        self.router.route(
            Batch(Place(topic, partition), first_offset + len(batch), RecordTable.of([body_of(batch)]))
        )
        for state, rows in zip(self.partitions, self.rows, strict=True):
            for packet in rows[state.offset :]:
                state.apply(packet)
            state.offset = len(rows)

    def save(self, number):
        checkpoint = self.partitions[number].checkpoint()
        for key, value in checkpoint:
            self.disks[number][key] = value
            if value is None:
                del self.disks[number][key]
        self.partitions[number].saved()
        return sum(len(value or b"") for _, value in checkpoint)

    def recommend(self, campaign_id):
        partition = self.partitions[partition_of(campaign_id, COUNT)]
        return partition.recommender().recommend(partition.campaigns.find(campaign_id))


@pytest.mark.parametrize("seed", range(3))
def test_repeats_checkpoints_and_crashes_leave_the_state_of_one_pass(seed):
    rng, auctions, goal = random.Random(seed), market(seed, 6000), {"campaign_id": "a", "target_cpa": 20}
    topology, engine, position = Topology(), Engine(), 0
    topology.feed(SETTINGS.goal_topic, 0, 0, [goal])
    while position < len(auctions):
        position = max(0, position - rng.choice([0, 0, 30]))
        part = auctions[position : position + rng.choice([1, 40, 400])]
        topology.feed(SETTINGS.auction_topic[0], 0, position, part)
        position += len(part)
        topology.save(rng.randrange(COUNT))
        crashed = rng.randrange(COUNT)
        topology.partitions[crashed] = topology.restored(crashed)
    topology.feed(SETTINGS.auction_topic[0], 0, 0, auctions[:1])

    engine.set_goal(goal)
    engine.add_auctions(auctions)
    for name in "abc":
        found, expected = topology.recommend(name), engine.recommend(name)
        assert (found.evidence.auctions, found.bid, found.time) == (
            expected.evidence.auctions,
            expected.bid,
            expected.time,
        )
        assert [point.spend for point in found.curve] == pytest.approx(
            [point.spend for point in expected.curve]
        )


def test_a_checkpoint_writes_what_is_new_and_not_the_whole_landscape():
    topology, auctions, home = Topology(), market(0, 5005), partition_of("a", COUNT)
    topology.feed(SETTINGS.auction_topic[0], 0, 0, auctions[:5000])
    whole = topology.save(home)
    topology.feed(SETTINGS.auction_topic[0], 0, 5000, auctions[5000:])
    assert topology.save(home) < whole / 20


def test_hundreds_of_checkpoints_leave_a_bounded_number_of_keys():
    topology, home, most = Topology(), partition_of("a", COUNT), 0
    for offset, auction in enumerate(duel([5.0] * 450)):
        topology.feed(SETTINGS.auction_topic[0], 0, offset, [auction])
        topology.save(home)
        most = max(most, len(topology.disks[home]))
    assert topology.recommend("a").evidence.auctions == 450
    assert most < 2 * 200 + 10  # the batches of the campaign and of the market


def test_of_goals_in_two_partitions_the_later_written_stands():
    topology = Topology()
    for partition, offset, target, timestamp in ((0, 0, 10, 5000), (1, 0, 20, 4000)):
        topology.feed(
            SETTINGS.goal_topic, partition, offset, [{"campaign_id": "a", "target_cpa": target}], timestamp
        )
    assert topology.recommend("a").target_cpa == 10
    topology.feed(SETTINGS.goal_topic, 0, 1, [{"campaign_id": "a", "target_cpa": 30}], timestamp=1)
    assert topology.recommend("a").target_cpa == 30


def test_a_partition_with_no_auctions_of_its_own_still_knows_the_market():
    topology = Topology()
    newcomer = next(name for name in "bcdefg" if partition_of(name, COUNT) != partition_of("a", COUNT))
    topology.feed(SETTINGS.goal_topic, 0, 0, [{"campaign_id": newcomer, "target_cpa": 25}])
    topology.feed(SETTINGS.auction_topic[0], 0, 0, duel([5.0] * 2000))
    advice = topology.recommend(newcomer)
    assert (advice.status, advice.bid, advice.time) == ("learning", 0.5, "2026-01-05T00:33:19Z")
    assert advice.forecast.impressions == pytest.approx(86_400, rel=0.02)


def test_an_openrtb_record_with_several_impressions_counts_each_once_or_none_at_all():
    def record(*pctrs):
        imps = [{"id": str(number)} for number in range(len(pctrs))]
        bids = [
            {"impid": str(n), "price": 2.0, "cid": "a", "ext": {"pctr": pctr}} for n, pctr in enumerate(pctrs)
        ]
        return {"request": {"id": "r", "imp": imps}, "responses": [{"seatbid": [{"bid": bids}]}]}

    topology = Topology(Settings(log_format="openrtb"))
    log = [record(0.01, 0.02), record(0.01, 7), record(0.01, 0.02, 0.03)]
    for count in (1, 3, 3):
        topology.feed(SETTINGS.auction_topic[0], 0, 0, log[:count], timestamp=1_767_571_200_000)
    advice = topology.recommend("a")
    assert (advice.evidence.auctions, advice.time, set(topology.rejected)) == (5, "2026-01-05T00:00:00Z", {1})


def test_wrapped_records_count_and_a_flattened_delete_removes_the_goal():
    topology, auctions, goal = Topology(), duel([5.0] * 60), {"campaign_id": "a", "target_cpa": 20}
    topology.feed(SETTINGS.goal_topic, 0, 0, [{"schema": None, "payload": goal}])
    wrapped = [{"op": "c", "after": auction} for auction in auctions[:30]]
    topology.feed(SETTINGS.auction_topic[0], 0, 0, [*wrapped, {"op": "t", "after": None}, *auctions[30:]])
    found = topology.recommend("a")
    assert (found.target_cpa, found.evidence.auctions, topology.rejected) == (20, 60, [30])
    topology.feed(SETTINGS.goal_topic, 0, 1, [goal | {"__deleted": "true"}])
    assert topology.recommend("a").status == "no_goal"
