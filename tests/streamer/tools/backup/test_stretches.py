import math

import pytest

from streamer.tools.backup.stretches import Stretch, merged


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("2026-01-05T00:00Z..2026-01-05T01:00:00.5Z", (None, None, 1_767_571_200, 1_767_574_800.5)),
        ("my.topic@2026-01-05T01:00+01:00..", ("my.topic", None, 1_767_571_200, math.inf)),
        ("2026-01-05..2026-01-06", (None, None, 1_767_571_200, 1_767_657_600)),
        ("a-1:0@0..12", ("a-1", 0, 0, 12)),
        ("a:3@7..", ("a", 3, 7, math.inf)),
    ],
)
def test_a_stretch_is_read(text, meaning):
    assert Stretch.parse(text)[1:] == meaning


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2026-01-05", "no stretch"),
        ("..2026-01-05", "no stretch"),
        ("auctions@100..200", "no time"),
        ("2026-13-05..", "no time"),
        ("a:1@2026-01-05..", "no offset"),
        ("a:1@-2..5", "no offset"),
        ("a:1@5..5", "is empty"),
        ("2026-01-06..2026-01-05", "is empty"),
    ],
)
def test_a_doubtful_stretch_is_refused_with_the_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        Stretch.parse(text)


def test_spans_that_touch_are_joined():
    assert merged([(9, 12), (0, 5), (1, 2), (5, 7)]) == [(0, 7), (9, 12)]
