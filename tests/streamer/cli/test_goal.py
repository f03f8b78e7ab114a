import json
import time
import uuid
from contextlib import closing

import pytest
from click.testing import CliRunner

from streamer.cli import goal as goal_module
from streamer.cli import main
from streamer.kafka.embedded import embedded_broker
from streamer.kafka.follow import Follower
from streamer.settings import Settings
from tcpa_core.messages import Goal
from tests.streamer.client.records import send

SHOES = {"campaign_id": "shoes", "target_cpa": 25.0}


class Goals:
    def __init__(self, broker):
        self.broker, self.topic = broker, uuid.uuid4().hex

    def __call__(self, *words):
        flags = [f"--broker={self.broker}", f"--goal-topic={self.topic}"]
        return CliRunner().invoke(main, ["goal", *words, *flags], catch_exceptions=False)

    def listed(self, *words):
        return [json.loads(line) for line in self("list", *words).stdout.splitlines()]

    def send(self, key, value, **placing):
        send(self.broker, self.topic, (key, value), **placing)

    def compacted(self):
        with closing(Follower(Settings(broker=self.broker), self.topic)) as follower:
            return {(r.partition(), r.key()): r.value() for batch in follower.backlog() for r in batch}


@pytest.fixture(scope="module")
def mock():
    with embedded_broker() as address:
        yield address


@pytest.fixture
def goal(mock):
    return Goals(mock)


def test_set_changes_the_given_fields_and_keeps_all_others(goal):
    goal.send(b"shoes", SHOES | {"daily_budget": "400", "max_bid": 3, "paused": True, "owner": "team-a"})
    result = goal("set", "shoes", "--no-paused", "--unset=max-bid", "--min-bid=0")
    expected = SHOES | {"daily_budget": 400, "paused": False, "min_bid": 0}
    assert json.loads(result.stdout) == expected
    assert list(map(json.loads, goal.compacted().values())) == [expected | {"owner": "team-a"}]
    goal("set", "shoes", "--target-cpa=30", "--replace")
    assert goal.listed() == [SHOES | {"target_cpa": 30}]


def test_set_has_a_flag_for_every_field_of_a_goal():
    assert {parameter.name for parameter in goal_module.set_goal.params} >= set(Goal.__struct_fields__)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["shoes", "--target-cpa=0"], "target_cpa"),
        (["shoes", "--daily-budget=nan"], "daily_budget"),
        (["shoes", "--timezone=Mars"], "IANA"),
        (["shoes", "--min-bid=4"], "above `max_bid`"),
        (["shoes", "--cvr=0.1", "--unset=cvr"], "both given and unset"),
        (["shoes"], "give a field"),
        (["", "--target-cpa=1"], "campaign_id"),
        (["loans", "--paused"], "needs --target-cpa"),
    ],
)
def test_a_bad_change_is_refused_and_nothing_is_written(goal, words, cause):
    goal.send(b"shoes", stored := json.dumps(SHOES | {"max_bid": 3}).encode())
    result = goal("set", *words)
    assert result.exit_code != 0 and cause in result.stderr
    assert list(goal.compacted().values()) == [stored]


def test_a_goal_that_cannot_be_read_is_not_overwritten_by_accident(goal):
    goal.send(b"shoes", SHOES | {"currency": "EUR", "daily_budget": 400})
    assert "--replace" in goal("set", "shoes", "--target-cpa=30").stderr
    assert json.loads(goal("set", "shoes", "--target-cpa=30", "--currency=EUR").stdout)["daily_budget"] == 400


def test_list_leaves_out_an_invalid_goal_and_names_it_until_it_is_put_right(goal):
    goal.send(b"shoes", SHOES)
    goal.send(b"shoes", SHOES | {"target_cpa": -1})
    result = goal("list")
    assert json.loads(result.stdout) == SHOES and "offset 1: Expected `float` > 0" in result.stderr
    goal("set", "shoes", "--paused")
    assert goal("list").stderr == ""


def test_set_and_remove_leave_no_older_goal_under_another_key_or_partition(goal):
    goal.send(b'"shoes"', SHOES, partition=0, timestamp=int(time.time() + 3600) * 1000)
    goal.send(b"shoes", SHOES | {"target_cpa": 1}, partition=3, timestamp=1000)
    goal("set", "shoes", "--paused")
    assert list(map(json.loads, goal.compacted().values())) == [SHOES | {"paused": True}] * 2
    assert goal("remove", "shoes").exit_code == 0
    assert goal.compacted() == {(0, b'"shoes"'): None, (3, b"shoes"): None}


def test_an_id_in_quotes_is_not_taken_for_another_campaign(goal):
    for name in ("a", '"a"'):
        goal("set", name, "--target-cpa=5")
    goal("remove", '"a"')
    assert goal.listed() == [{"campaign_id": "a", "target_cpa": 5}]


def test_an_unknown_campaign_fails_and_nothing_is_removed(goal):
    goal.send(b"shoes", SHOES)
    for result in (goal("remove", "shoes", "shoos"), goal("list", "shoos")):
        assert result.exit_code == 1 and "no goal for 'shoos'" in result.stderr
    assert goal.listed("shoes") == [SHOES]


def test_the_table_has_a_column_for_each_field_in_use(capsys):
    goal_module._print_table([Goal("a\x1b", 2.5, paused=True), Goal("b", 1234567.0, contexts=("x", "y"))])
    assert capsys.readouterr().out.splitlines() == [
        "campaign_id  target_cpa  paused  contexts",
        "a\\x1b        2.5         yes     -",
        "b            1234567     -       x,y",
    ]
