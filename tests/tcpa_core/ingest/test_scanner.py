"""The compiled scanner against msgspec, which is the judge of what a message says."""

import json
import math
import random

import numpy as np
import pytest

from tcpa_core.ingest import columns, fields
from tcpa_core.ingest.decoding import Decoder
from tcpa_core.messages import Auction
from tcpa_core.rows import context_key
from tcpa_core.times import parse_time
from tests.support.brute_force import market

NUMBERS = (
    "bid_cpc",
    "bid_cpm",
    "pctr",
    "pcvr",
    "score",
    "position",
    "cost_cpc",
    "cost_cpm",
    "participation_rate",
)
VALUES = [
    *[
        "0",
        "-0",
        "-0.0",
        "1",
        "1.0",
        "2",
        "64",
        "65",
        "01",
        "1.",
        ".5",
        "1e",
        "1e0",
        "1E+2",
        "1e-9",
        "9e-10",
        "1e9",
        "1000000000.0000001",
        "1e999",
        "1e-999",
        "1e0001",
        "5e-324",
    ],
    *[
        "1.0000000000000000001",
        "1.0000000000000003",
        "0.99999999999999999",
        "123456789012345678901234567890",
        "-7",
        "+1",
    ],
    *[
        "null",
        "nul",
        "true",
        "false",
        "NaN",
        '""',
        '"1.5"',
        '"7"',
        '"\\u0037"',
        '"é"',
        '"\\ud800"',
        '"a\\"b"',
        '"\\x"',
        '"first_price"',
        '"second_pricE"',
    ],
    *[
        "[]",
        "{}",
        "[1,]",
        "[,1]",
        '[1,[2,{"a":[]}]]',
        '{"a":1,}',
        '{"a"}',
        '{"a":{"b":null}}',
        "[}",
        "[0.5,1]",
        "[{}]",
        "[{},null]",
        '[{"pctr":1}]',
    ],
    *[
        '"2024-02-29T23:59:59.999999Z"',
        '"2026-02-29T00:00:00Z"',
        '"2099-12-31T24:00:00Z"',
        '"1970-01-01T00:00:00.5Z"',
    ],
    *(json.dumps("x" * length) for length in (16, 17, 256, 257)),
    "[" * 40 + "]" * 40,
]
KEYS = [
    *Auction.__struct_fields__,
    *NUMBERS,
    "campaign_id",
    "unknown",
    "first_price",
    "bad_cpc",
    "pct\\u0072",
    "",
]


def mutated(rng, auction):
    text = json.dumps(auction, separators=rng.choice([(",", ":"), (", ", ": "), (" ,\r\n", "\t: ")]))
    for _ in range(rng.randint(0, 2)):
        at = rng.choice([i for i, character in enumerate(text) if character == "}"])
        text = f'{text[:at]},"{rng.choice(KEYS)}":{rng.choice(VALUES)}{text[at:]}'
    data = bytearray(text.encode())
    if rng.random() < 0.3:
        at = rng.randrange(len(data))
        data[at : at + rng.choice([0, 1, 1, 9999])] = rng.choice(
            [b"", *(bytes([b]) for b in b'\0"\\,:{}[]e-.0 n\xff')]
        )
    return bytes(data)


def assert_agrees_with_msgspec(batch):
    found, rejections = columns.to_columns(batch)
    auctions, expected_rejections = Decoder(Auction).many(batch)
    assert rejections == expected_rejections
    assert len(found.places) == len(auctions)
    for row, auction in zip(np.argsort(found.places), auctions, strict=True):
        expected = [parse_time(auction.time), auction.slots, auction.floor_cpm, auction.sample_rate]
        ads = slice(*found.starts[row : row + 2])
        expected += [getattr(ad, name) for ad in auction.candidates for name in NUMBERS]
        expected += auction.slot_weights or []
        numbers = [*found.auctions[row, :4], *found.candidates[ads, : len(NUMBERS)].ravel()]
        numbers += list(found.slot_weights[slice(*found.weight_starts[row : row + 2])])
        assert len(numbers) == len(expected)
        for number, truth in zip(numbers, expected, strict=True):
            absent = truth is None or math.isnan(truth)
            assert (
                math.isnan(number) if absent else math.isclose(number, truth, rel_tol=1e-15, abs_tol=1e-320)
            )
        assert (found.auctions[row, fields.PRICING] == 1) == (auction.pricing == "first_price")
        assert [*found.currencies, None][found.currency[row]] == auction.currency
        ids = [None if ad.campaign_id is None else str(ad.campaign_id) for ad in auction.candidates]
        assert [[*found.ids, None][number] for number in found.campaign[ads]] == ids
        names = [
            next(n for n in (ad.context, auction.context, "default") if n not in (None, ""))
            for ad in auction.candidates
        ]
        assert found.context[ads].tolist() == [context_key(str(name)) for name in names]
    assert len(set(found.ids)) == len(found.ids)
    return len(auctions)


@pytest.mark.parametrize("seed", range(3))
def test_mutated_messages_get_the_same_verdicts_and_values(seed):
    rng = random.Random(seed)
    sources = [*market(seed, 50, scores=True), *[{"time": 5, "candidates": [{"pcvr": 0.5}]}] * 50]
    accepted = assert_agrees_with_msgspec([mutated(rng, rng.choice(sources)) for _ in range(8000)])
    assert 2000 < accepted < 6000


def test_every_value_in_every_field():
    shapes = (
        '{"time":1,"candidates":[],%s}',
        '{"candidates":[],%s}',
        '{"time":1,%s}',
        '{"time":1,"candidates":[{%s}]}',
    )
    batch = [(shape % f'"{key}":{value}').encode() for shape in shapes for key in KEYS for value in VALUES]
    assert assert_agrees_with_msgspec(batch) > 500


def test_every_calendar_day_and_some_that_are_none():
    times = [
        f"{y}-{m:02}-{d:02}T13:07:59.25Z"
        for y in (1970, 2000, 2026, 2028, 2100)
        for m in range(14)
        for d in range(33)
    ]
    assert_agrees_with_msgspec([json.dumps({"time": time, "candidates": []}).encode() for time in times])


@pytest.mark.parametrize("count", [1000, 1001])
def test_the_densest_lists_fit_their_tables(count):
    lists = (
        b'"candidates":[%s]' % b",".join([b"{}"] * count),
        b'"candidates":[],"slot_weights":[%s0]' % (b"0," * (count - 937)),
    )
    assert assert_agrees_with_msgspec([b'{"time":1,%s}' % text for text in lists] * 3) == (
        6 if count == 1000 else 0
    )


def test_ordinary_messages_need_no_second_reading(monkeypatch):
    monkeypatch.setattr(columns, "_decoder", None)
    extra = {"ext": {"tags": ["a\n", 1.5, None, True]}, "auction_id": 12, "currency": "USD"}
    found, _ = columns.to_columns([json.dumps(auction | extra).encode() for auction in market(0, 200)])
    assert len(found.places) == 200
