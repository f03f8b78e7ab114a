"""Every release must open state of format 2. If one of these fails, mend the code, not the fixture."""

import shutil
from contextlib import ExitStack, closing

import msgspec
import pytest

from streamer.service.state.packets import partition_of, read_packet
from streamer.service.state.store import LocalStore, folder_of
from streamer.tools.backup.exporting import export_backup
from tcpa_core.messages import Goal
from tests.fixtures import state_1, state_2, state_2_flights
from tests.fixtures.properties import Memory, opened
from tests.support.partitions import Partitions, exchange_until_quiet, imported

EXPECTED = state_2.expected()


@pytest.fixture
def cluster():
    cluster = Partitions(2, outcome_topic="outcomes-of-this-test")
    for number, changelog in enumerate(state_1.load(state_2.CHANGELOG)):
        cluster.stores[number].write(changelog)
        cluster.reload(number)
    return cluster


def counts_of(answer):
    return {kind: getattr(answer.evidence, kind) for kind in ("auctions", "clicks", "conversions")}


def assert_as_saved(partitions):
    exchange_until_quiet(partitions)
    for name, expected in EXPECTED.items():
        home = partitions[partition_of(name, len(partitions))]
        answer = home.recommender().recommend(campaign := home.campaigns.find(name))
        assert (counts_of(answer), answer.sequence) == (expected["saved"], expected["sequence"])
        assert campaign.goal == msgspec.convert({"campaign_id": name} | state_2.GOALS[name], Goal)
        # A better model may move a bid a little. Misread state moves it far.
        assert answer.bid == pytest.approx(expected["bid"], rel=0.2)
        # The part for clicks that cannot have been reported yet is an estimate.
        assert (answer.evidence.spent_today or 0) == pytest.approx(expected["spent_today"] or 0, abs=0.5)
        notes, periods = home.campaigns.logbook.read(name)
        assert [note.minute for note in notes] == expected["note_minutes"]
        assert [period.minute for period in periods] == expected["forecast_minutes"]
        if name in ("left", "right"):
            assert (answer.portfolio.members, answer.target_cpa) == (2, 7)
            assert home.campaigns.portfolios.goals["pair"] == msgspec.convert(state_2.PORTFOLIO, Goal)


def test_the_changelog_opens():
    changelogs = state_1.load(state_2.CHANGELOG)
    assert {chr(key[0]) for own in changelogs for key, _ in own} == set("mlhpsrntiab")
    assert {value[0] for own in changelogs for _, value in own} == {2}
    partitions = [opened(Memory().write(own)) for own in changelogs]
    assert_as_saved(partitions)
    assert partitions[partition_of("boots", 2)].archive.last_message("boots").target_roas == 8


def test_the_folder_opens_and_exports_to_a_backup_that_opens(tmp_path):
    data_dir = shutil.copytree(state_2.DATA_DIR, tmp_path / "data")
    with ExitStack() as stack:
        stores = [stack.enter_context(closing(LocalStore(folder_of(data_dir, number)))) for number in (0, 1)]
        assert_as_saved([opened(store) for store in stores])
    export_backup(state_1.SETTINGS, tmp_path / "backup", [data_dir])
    assert_as_saved(imported(tmp_path / "backup", 2))


@pytest.mark.parametrize("count", [1, 2, 5])
def test_the_backup_opens_under_any_partition_count(count):
    assert_as_saved(imported(state_2.BACKUP, count))


def test_the_packets_in_flight_apply_once(cluster):
    sent = state_1.load(state_2.PACKETS)
    assert len({type(read_packet(value)[0]) for own in sent for value in own}) == 6
    for partition, own in zip(cluster.all, sent, strict=True):
        for value in own * 2:
            partition.apply(value)
    cluster.exchange()
    assert {name: counts_of(cluster.recommend(name)) for name in EXPECTED} == {
        name: expected["applied"] for name, expected in EXPECTED.items()
    }
    assert (cluster.recommend("left").target_cpa, cluster.recommend("boots").target_roas) == (5, 10)
    assert cluster.home("größe 42").deletions[0].campaigns == {"größe 42": None}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_stored_conversion_is_known_again_and_can_be_retracted(cluster, name):
    sale, count = EXPECTED[name]["conversion"], EXPECTED[name]["saved"]["conversions"]
    cluster.add_outcomes([sale | {"time": state_2.SAVED}])
    assert cluster.recommend(name).evidence.conversions == count
    retraction = {"campaign_id": name, "type": "retraction", "outcome_id": sale["outcome_id"]}
    cluster.add_outcomes([retraction | {"time": state_2.SAVED}])
    assert cluster.recommend(name).evidence.conversions == count - 1


@pytest.mark.parametrize("source", ["changelog", "export"])
def test_todays_spend_and_that_of_running_flights_are_whole(source):
    old, cluster = state_2_flights.load(), Partitions(2)
    for number, changelog in enumerate(old["changelog"]):
        cluster.stores[number].write(changelog)
        cluster.reload(number)
    if source == "export":
        cluster.all[:] = imported(state_2_flights.BACKUP, 2)

    def check(billed):
        cluster.exchange()
        answers = {name: cluster.recommend(name).to_dict() for name in state_2_flights.GOALS}
        state_2_flights.assert_whole(answers, billed)

    check(old["saved"])
    for partition, own in zip(cluster.all, old["rows"], strict=True):
        for value in own * 2:
            partition.apply(value)
    check(old["applied"])
    if source == "changelog":
        for number in range(2):
            cluster.restart(number)
        check(old["applied"])
