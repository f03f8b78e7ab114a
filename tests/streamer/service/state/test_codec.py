"""Stored values come back as they went in, and damaged ones never reach a compiled loop."""

import zlib

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from streamer.service.state import packets, records
from streamer.service.state.codec import FORMAT_VERSION, DamagedState, NewerFormat, pack, unpack
from streamer.service.state.packets import Lane
from tcpa_core import Engine, limits
from tcpa_core.books.register import REMEMBERED_IDS
from tcpa_core.ingest.goals import read_goal
from tcpa_core.landscape.bins import BINS, EDGES
from tcpa_core.landscape.histograms import MOST_SEGMENTS, SEGMENT_KINDS, WITH_REVENUE
from tcpa_core.names import Names
from tcpa_core.rows import ENTRY, HISTOGRAM_BITS, OUTCOME, STEP, AuctionRows, OutcomeRows
from tests.fixtures import bad_input as bad
from tests.fixtures.properties import (
    Memory,
    check_stored_value,
    new_partition,
    opened,
    packets_of,
    save,
    stored_values,
)
from tests.support.brute_force import START, market

seeded = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
# What the producers allow, less room for a key and a record's overhead.
ROOM_BYTES = 1_048_000 - 4 * limits.MAX_ID_LENGTH - 200


@settings(seeded, max_examples=20)
@given(st.integers(0, 99), st.lists(st.tuples(st.integers(1, 150), st.booleans()), min_size=1, max_size=4))
def test_state_that_is_stored_and_loaded_at_any_point_answers_as_if_it_never_was(seed, steps):
    auctions = market(seed, sum(count for count, _ in steps), pricing="mixed", thinned=True)
    source, done, engine = Memory(), 0, Engine()
    partition = new_partition(source)
    for count, fold in steps:
        for packet in packets_of(auctions[done : done + count], done) * 2:
            partition.apply(packet)
        if fold:
            partition.campaigns.fold(partition.campaigns.find("a"))
        save(partition, source)
        partition, done = opened(source), done + count
    engine.add_auctions(auctions)
    for name in engine.campaigns():
        found = partition.campaigns.history(partition.campaigns.find(name)).landscape
        truth = engine.state.history(engine.state.find(name)).landscape
        assert found.auctions == sum(
            name in [ad.get("campaign_id") for ad in a["candidates"]] for a in auctions
        )
        assert found.cells.sum(axis=0) == pytest.approx(truth.cells.sum(axis=0), rel=1e-9)


@settings(seeded, max_examples=400)
@given(st.data())
def test_a_damaged_value_is_refused_or_safe(data):
    value = bytearray(data.draw(st.sampled_from(VALUES)))
    for _ in range(data.draw(st.integers(1, 4))):
        value[data.draw(st.integers(0, len(value) - 1))] = data.draw(st.integers(0, 255))
    with np.errstate(all="ignore"):
        check_stored_value(bytes(value))


VALUES = stored_values()


def test_a_value_that_is_cut_short_is_refused():
    packet = packets_of(market(1, 2))[0]
    for length in range(len(packet)):
        with pytest.raises(DamagedState):
            packets.read_packet(packet[:length])


def test_a_later_format_asks_for_an_upgrade():
    with pytest.raises(NewerFormat, match="upgrade"):
        unpack(bytes([FORMAT_VERSION + 1]) + b"\x80", records.LEASE)


def test_the_largest_messages_make_no_record_past_the_brokers_limit():
    source = Memory()
    partition, goal = new_partition(source), read_goal(bad.largest_goal(), "USD")
    sent = packets_of(bad.largest_auctions() * 2)
    names = [bad.long_name(number) for number in range(2_000)]
    lane, positions = Lane("other", "id", 0), np.arange(len(names))
    sent += [p for _, p in packets.goal_packets(lane, positions[:40], names[:40], [goal] * 40, [0.0] * 40, 1)]
    outcomes = OutcomeRows(np.zeros(len(names), OUTCOME), names, positions + 40)
    sent += [packet for _, packet in packets.outcome_packets(lane, outcomes, 1)]
    for packet in sent:
        partition.apply(packet)
    assert partition.campaigns.count == limits.MAX_CANDIDATES + 2 + len(names)
    assert max(map(len, sent)) < ROOM_BYTES
    assert max(len(value or b"") for _, value in save(partition, source)) < ROOM_BYTES


def test_the_widest_state_is_stored_in_records_under_the_brokers_limit():
    """Every context, kind and bin, every remembered outcome id, and more long names than are kept."""
    source = Memory()
    partition = new_partition(source)
    context, kind, bins = np.indices((limits.MAX_CONTEXTS + 1, SEGMENT_KINDS, BINS)).reshape(3, -1)
    entries, steps = np.zeros(len(bins), ENTRY), np.zeros(len(bins), STEP)
    for field in ("pctr", "pcvr", "weight", "logged_weight", "bid", "steps"):
        entries[field] = 1
    entries["time"], entries["context"], entries["kind"] = START, context, kind & HISTOGRAM_BITS
    entries["revenue"] = np.where(kind & WITH_REVENUE, 1, np.nan)
    steps["price"], steps["slot_weight"], steps["flat_bin"], steps["value_bin"] = EDGES[bins], 1, bins, bins
    names = {number: bad.long_name(number) for number in range(5_000)}
    zeros = np.zeros(len(bins), np.int64)
    partition.campaigns.add_auctions(
        AuctionRows(entries, steps, zeros, zeros, Names.of(["wide"]), names, START)
    )
    outcomes = np.zeros(2 * REMEMBERED_IDS, OUTCOME)
    outcomes["time"], outcomes["identity"] = START, np.arange(len(outcomes)) + 1
    outcomes["kind"][::2], outcomes["count"] = 1, 1
    partition.campaigns.add_outcomes(OutcomeRows(outcomes, ["wide"] * len(outcomes), zeros))

    assert max(len(value or b"") for _, value in save(partition, source)) < ROOM_BYTES
    campaigns = opened(source).campaigns
    history = campaigns.history(campaigns.find("wide"))
    assert len(history.landscape.keys) > MOST_SEGMENTS * 2.4 * BINS
    assert (history.landscape.auctions, history.ledger.click_count) == (len(bins), REMEMBERED_IDS)


@given(st.lists(st.text(max_size=20), max_size=5), st.integers(1, 100))
@seeded
def test_a_campaigns_partition_is_the_crc_of_its_id(ids, count):
    assert packets.partitions_of(Names.of(ids), count).tolist() == [
        zlib.crc32(i.encode()) % count for i in ids
    ]


@pytest.mark.parametrize(("ids", "lengths"), [("éa".encode(), [1, 2]), (b"\xffa", [1, 1]), (b"ab", [1, 2])])
def test_a_packet_whose_ids_are_garbled_is_refused(ids, lengths):
    ads = [{"campaign_id": name, "bid_cpc": 1, "pctr": 0.1} for name in "ab"]
    packet, _ = packets.read_packet(packets_of([{"time": START, "candidates": ads}])[0])
    packet.ids, packet.id_lengths = bytearray(ids), bytearray(np.array(lengths, "<u2"))
    with pytest.raises(DamagedState, match="garbled"):
        packets.read_packet(pack(packet))
