"""What is stored in few bytes comes back to the stated digits, and damaged bytes are refused or harmless."""

from contextlib import suppress

import numpy as np
import pytest

from streamer.service.state.codec import DamagedState, NewerFormat
from streamer.service.state.narrow_rows import pack_batches, unpack_batches
from streamer.service.state.tables import EXACT, pack_table, unpack_table
from tcpa_core.config import Config
from tcpa_core.ingest.auctions import read_auctions
from tcpa_core.ingest.outcomes import read_outcomes
from tcpa_core.landscape.landscape import Landscape
from tcpa_core.limits import MAX_SLOTS
from tcpa_core.rows import ENTRY, OUTCOME, STEP, step_bounds


def some_table(rng, rows):
    amounts = np.stack(
        [
            rng.lognormal(0, 3, rows),
            rng.normal(0, 1, rows) * 10.0 ** rng.integers(-300, 300, rows),
            rng.poisson(0.7, rows),
            np.zeros(rows),
            *[rng.random(rows) * (rng.random(rows) < 0.1)] * 2,
        ],
        axis=1,
    )
    return np.cumsum(rng.integers(1, 10**6, rows)), amounts


@pytest.mark.parametrize("rows", [0, 1, 7, 8, 9, 1000])
@pytest.mark.parametrize("bits", [14, 24, EXACT])
def test_a_table_keeps_its_keys_and_the_bits_asked_for(rows, bits):
    keys, amounts = some_table(np.random.default_rng(rows), rows)
    packed = pack_table(keys, amounts, np.full(6, bits))
    found_keys, found = unpack_table(packed, 6)
    assert np.array_equal(found_keys, keys)
    np.testing.assert_allclose(found, amounts, rtol=0 if bits == EXACT else 2.0 ** -(bits + 1), atol=0)
    assert pack_table(found_keys, found, np.full(6, bits)) == packed  # storing it again loses nothing more


def mixed_auctions(rng, count):
    time = 1.78e9
    for _ in range(count):
        time += rng.choice([0.0, 0.013, 6.0, -40.0, 3000.0])
        ads = [
            {"campaign_id": "a", "pctr": rng.choice([0.01, rng.random(), 1e-9])}
            | ({"bid_cpc": 1.5} if rng.random() < 0.7 else {"bid_cpm": 20.0})
            | ({"pcvr": rng.choice([0.04, rng.random(), 0.0, 1e-60])} if rng.random() < 0.8 else {})
            | ({"predicted_revenue": rng.choice([50.0, 99 * rng.random()])} if rng.random() < 0.4 else {})
            | ({"participation_rate": 0.3} if rng.random() < 0.1 else {})
            for _ in range(rng.integers(1, 3))
        ]
        ads += [{"bid_cpm": rng.choice([11.0, 13.0, 30 * rng.random()])} for _ in range(rng.integers(0, 5))]
        slots = int(rng.integers(1, 5))
        yield plain(
            {"time": time, "slots": slots, "candidates": ads, "context": str(rng.integers(0, 10))}
            | {
                "floor_cpm": rng.choice([0.0, 7.0]),
                "slot_weights": [rng.choice([0.7, 0.8]) ** n for n in range(slots)],
            }
            | ({"pricing": "first_price"} if rng.random() < 0.2 else {})
        )


def plain(value):
    if isinstance(value, dict):
        return {name: plain(one) for name, one in value.items()}
    return (
        list(map(plain, value))
        if isinstance(value, list)
        else value.item()
        if hasattr(value, "item")
        else value
    )


def batches_of(seed, estimator="counterfactual"):
    rng = np.random.default_rng(seed)
    rows, rejected = read_auctions(list(mixed_auctions(rng, 300)), Config(estimator=estimator), np.inf)
    outcomes, _ = read_outcomes(
        [{"campaign_id": "a", "type": "click", "time": 1e9 + n} for n in range(6)], np.inf
    )
    assert not rejected
    bounds = np.array([0, 0, 1, 100, len(rows.entries)])
    counts = np.stack([np.diff(bounds), np.diff(step_bounds(rows.entries, bounds)), [1, 0, 5, 0]], axis=1)
    return rows, outcomes.outcomes, pack_batches(rows.entries, rows.steps, outcomes.outcomes, counts)


@pytest.mark.parametrize("estimator", ["counterfactual", "paper"])
@pytest.mark.parametrize("seed", range(3))
def test_narrow_rows_keep_seven_digits_and_every_bin(seed, estimator):
    rows, outcomes, batches = batches_of(seed, estimator)
    entries, steps, found_outcomes = unpack_batches(batches)
    entries, steps = np.frombuffer(entries, ENTRY), np.frombuffer(steps, STEP)
    assert found_outcomes == outcomes.tobytes()
    for found, given in (entries, rows.entries), (steps, rows.steps):
        for name in given.dtype.names:
            rounded = name in ("pctr", "pcvr", "revenue", "price")
            np.testing.assert_allclose(found[name], given[name], rtol=1e-7 * rounded, atol=0, err_msg=name)
    # The revenue axis is binned only when rows are folded.
    narrow, whole = Landscape().plus(entries, steps, 0.0), Landscape().plus(rows.entries, rows.steps, 0.0)
    assert np.array_equal(narrow.keys, whole.keys)


def one_batch(auctions):
    rows, _ = read_auctions(auctions, Config(), np.inf)
    counts = np.array([[len(auctions), len(rows.steps), 0]])
    (batch,) = pack_batches(rows.entries, rows.steps, np.zeros(0, OUTCOME), counts)
    return np.frombuffer(unpack_batches([batch])[0], ENTRY), len(batch)


def test_times_stay_exact_and_whole_milliseconds_take_less_room():
    ad, sizes = {"campaign_id": "a", "bid_cpc": 1.0, "pctr": 0.01}, []
    gaps = np.random.default_rng(0).uniform(0, 60, 200)
    for digits in 3, 6:
        times = [
            round(time, digits) for time in (1.78e9 + np.cumsum([0, 65.535, 65.536, -1, *gaps])).tolist()
        ]
        entries, size = one_batch([{"time": time, "candidates": [ad]} for time in times])
        assert entries["time"].tolist() == times
        sizes.append(size)
    assert sizes[0] <= sizes[1] - 2 * len(gaps)


def test_the_slot_won_is_kept_up_to_the_last_that_an_auction_may_have():
    ad = {"campaign_id": "a", "bid_cpc": 1.0, "pctr": 0.01}
    places = range(1, MAX_SLOTS + 1)
    entries, _ = one_batch([{"time": 1e9, "candidates": [ad | {"position": place}]} for place in places])
    assert entries["won_step"].tolist() == list(range(MAX_SLOTS))


def mutations(data, rng):
    for _ in range(400):
        changed = bytearray(data[: rng.integers(len(data))] if rng.random() < 0.2 else data)
        for place in rng.integers(max(min(len(changed), rng.choice([12, 10**6])), 1), size=2 * bool(changed)):
            changed[place] = rng.integers(256)
        yield bytes(changed)


def test_damaged_bytes_are_refused_or_safe_to_fold():
    rng, refused = np.random.default_rng(0), 0
    for data in mutations(pack_table(*some_table(rng, 50), np.full(6, 24)), rng):
        with suppress(DamagedState):
            keys, amounts = unpack_table(data, 6)
            assert len(keys) == len(amounts)
    for data in mutations(batches_of(0)[2][2], rng):
        try:
            entries, steps, _ = unpack_batches([data])
        except (DamagedState, NewerFormat):
            refused += 1
        else:
            Landscape().plus(np.frombuffer(entries, ENTRY), np.frombuffer(steps, STEP), 0.0)
    assert refused > 100
