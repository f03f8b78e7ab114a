from itertools import pairwise
from types import SimpleNamespace

import pytest

from streamer.service.worker import schedule
from streamer.settings import Settings


@pytest.mark.parametrize("count", [1, 8, 30])
def test_busy_partitions_are_saved_apart_and_once_in_each_interval(count, monkeypatch):
    partition = SimpleNamespace(offset=1, saved_offset=0, campaigns=SimpleNamespace(unsaved_bytes=1))
    shards = [SimpleNamespace(partition=partition, saved_at=0.0, times=[0.0]) for _ in range(count)]
    for now in (turn / 10 for turn in range(6000)):
        monkeypatch.setattr(schedule, "time", SimpleNamespace(monotonic=lambda now=now: now))
        for shard in shards:
            shard.applied_at = now
        if shard := schedule.next_checkpoint(shards, Settings(checkpoint_interval=60)):
            shard.saved_at = now
            shard.times.append(now)

    for shard in shards:
        assert shard.times[1] <= 60.2 and len(shard.times) >= 10
        assert all(58 < later - earlier <= 60.2 for earlier, later in pairwise(shard.times[1:]))
    every = sorted(time for shard in shards for time in shard.times[1:])
    assert min(later - earlier for earlier, later in pairwise(every)) > 25 / count
