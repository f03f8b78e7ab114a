"""The logbook and the scores are stored, exported and deleted with their campaign."""

import pytest

from streamer.service.state import deletion, records
from streamer.service.state.codec import DamagedState, pack
from streamer.service.state.packets import Deletion, partition_of
from streamer.tools.backup import layout
from streamer.tools.backup.campaigns import entries, stored_part
from streamer.tools.backup.file import Header
from streamer.tools.backup.survey import Survey
from tests.fixtures.properties import save
from tests.support.partitions import Partitions
from tests.support.story import Story


def lived(engine=None, between=lambda: None):
    story = Story(engine)
    for target in (4, 6, 3, 5):
        story.run(20, follows=False).edit(target_cpa=target)
        between()
    return story


def fleet(story):
    return story.campaigns.statuses.scores.fleet(story.campaigns.newest_time)


@pytest.fixture
def stored():
    partitions = Partitions(2)
    return lived(partitions, lambda: [partitions.restart(number) for number in range(2)])


def test_restarts_change_nothing(stored):
    alone = lived()
    assert not stored.campaigns.logbook.unsaved
    assert len(stored.changes()) == 4
    assert stored.changes() == alone.changes()
    assert [day.forecast for day in stored.days()] == [day.forecast for day in alone.days()]
    assert fleet(stored) == fleet(alone)
    assert fleet(stored).actual_spend == pytest.approx(sum(stored.spend[48:72]), rel=0.01)


def test_a_backup_takes_them_to_another_count_of_partitions(stored):
    parts, frames = [stored_part(store) for store in stored.engine.stores], []
    for part, store in zip(parts, stored.engine.stores, strict=True):
        frames += [part, *entries(store, part.meta)]
    counts = [int(partition_of("a", 3) == number) for number in range(3)]
    backup, new = Survey(Header("", 0.0, parts[0].meta.shape, "", []), parts, counts), Partitions(3)
    for number, *record in (
        *layout.leases(backup),
        *layout.campaigns(backup, frames),
        *layout.metas(backup, "", {}),
    ):
        new.stores[number].write([record])
    for number in range(3):
        new.reload(number)
    before = stored.days(), fleet(stored)
    stored.engine = new
    assert (stored.days(), fleet(stored)) == before


def test_a_deletion_takes_them_too(stored):
    home, store = stored.engine.home("a"), stored.engine.stores[partition_of("a", 2)]
    assert [key for key, _ in store.scan(b"b")] == records.page_keys("a")
    home.deletions.append(Deletion({"a": None}))
    store.write(deletion.carry_out(home, home.checkpoint())[0])
    assert not list(store.scan(b"b"))


def test_a_page_of_an_impossible_length_is_damage(stored):
    stored.engine.stores[partition_of("a", 2)][records.page_key("a", 0)] = pack((b"abc", b""))
    with pytest.raises(DamagedState, match="logbook"):
        stored.days()


def test_a_bid_that_changes_twice_an_hour_costs_under_a_kilobyte_of_changelog():
    partitions, written = Partitions(1), 0
    story = Story(partitions)
    for hour in range(60 * 24):
        for target in (4, 5) if hour >= 58 * 24 or hour % 8 == 0 else ():
            story.edit(target_cpa=target + hour / 1000)
            changes = save(partitions.all[0], partitions.stores[0])
            written += sum(len(key) + len(value) for key, value in changes if key[:1] == b"b") * (
                hour >= 58 * 24
            )
        story.hour += hour < 58 * 24 and hour % 8 > 0
        story.run(int(hour >= 58 * 24 or hour % 8 == 0), per_day=240)
    assert 500 < written / 48 < 1_000
