"""Counts, revenue, retractions and restatements, against a plain dictionary."""

import random

import pytest

from tcpa_core import IgnoredField, RejectedMessages
from tests.tcpa_core.learning.shop import advise, at, auctions, engine_with, only, outcomes

PLAYED = auctions(0, 4, per_day=600)


def story(rng):
    """Messages, and the credit and revenue that each conversion ends up with."""
    messages, truth = [], {}
    for one in only("conversion", outcomes(PLAYED)):
        name, count, revenue = one["outcome_id"], rng.choice([1, 0.25, 3]), rng.randrange(1, 90)
        messages.append(one | {"count": count, "revenue": revenue})
        about = {"campaign_id": "a", "outcome_id": name}
        for later in range(rng.randrange(3)):
            count, revenue = rng.choice([1, 0.5]), rng.randrange(1, 90)
            messages.append(
                about | {"type": "restatement", "time": at(4 + later), "count": count, "revenue": revenue}
            )
        truth[name] = count, revenue
        if rng.random() < 0.2:
            messages.append(about | {"type": "retraction", "time": at(4)})
            del truth[name]
    return messages, truth


@pytest.mark.parametrize("seed", range(3))
def test_any_order_and_any_repeat_give_the_same_state(seed):
    rng = random.Random(seed)
    messages, truth = story(rng)
    expected = advise(PLAYED, messages)
    counted = [sum(column) for column in zip(*truth.values(), strict=True)]
    assert [expected.achieved.conversions, expected.achieved.revenue] == pytest.approx(counted)
    assert expected.evidence.conversions == round(counted[0])

    engine, shuffled = engine_with(PLAYED), rng.sample(messages * 2, 2 * len(messages))
    for first in range(0, len(shuffled), 17):
        engine.add_outcomes(shuffled[first : first + 17])
        engine.state.fold(engine.state.find("a"))
    found = engine.recommend("a")
    assert (found.achieved, found.evidence.conversions) == (expected.achieved, expected.evidence.conversions)
    assert (found.bid, found.forecast.revenue) == pytest.approx(
        (expected.bid, expected.forecast.revenue), rel=1e-6
    )


def test_retracting_half_of_the_conversions_halves_the_bid():
    played = auctions(0, 5)
    made = only("conversion", outcomes(played))
    withdrawn = [one | {"type": "retraction"} for one in made[::2]]
    assert advise(played, withdrawn + made).bid == pytest.approx(0.5, rel=0.08)


def test_a_restatement_leaves_what_it_does_not_name():
    order = only("conversion", outcomes(PLAYED))[0] | {"count": 0.5, "revenue": 10}
    achieved = advise(PLAYED, [order, order | {"type": "restatement", "count": None, "revenue": 7}]).achieved
    assert (achieved.conversions, achieved.revenue) == (0.5, 7)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"type": "retraction"}, "outcome_id"),
        ({"type": "restatement", "outcome_id": 1}, "`revenue` or `count`"),
        ({"type": "restatement", "outcome_id": 1, "revenue": "n/a"}, "revenue"),
    ],
)
def test_a_correction_that_says_too_little_is_rejected(fields, cause):
    with pytest.raises(RejectedMessages, match=cause):
        engine_with([], [{"campaign_id": "a", "time": at(1)} | fields])


def test_messages_of_release_1_that_use_the_new_names_otherwise_still_count():
    with pytest.warns(IgnoredField) as told:
        conversion = {
            "campaign_id": "a",
            "type": "conversion",
            "time": at(0.5),
            "count": "many",
            "revenue": "high",
        }
        advice = advise(auctions(0, 1, predicted_revenue="high"), [conversion])
    assert (advice.evidence.auctions, advice.evidence.conversions) == (2_400, 1)
    assert {warning.message.field for warning in told} == {"count", "revenue", "predicted_revenue"}
