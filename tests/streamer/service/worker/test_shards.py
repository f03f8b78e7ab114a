import asyncio
from unittest.mock import Mock

import pytest

from streamer.errors import UserError
from streamer.service.state.codec import DamagedState
from streamer.service.state.store import DamagedFolder, LocalStore
from streamer.service.worker.shards import Shards
from streamer.settings import Settings


def test_damage_is_rebuilt_once_and_refused_when_it_comes_straight_back():
    shards = Shards(Settings(), Mock(), Mock(), Mock(), Mock())
    first, second = Mock(number=3), Mock(number=3)
    shards.ready[3] = first
    with shards.guard(first):
        raise DamagedState("a part is missing")
    assert (shards.ready, first.store.wipe.call_count) == ({}, 1)

    shards.ready[3] = second
    with pytest.raises(UserError, match=r"3 is damaged again .* a part is missing"), shards.guard(second):
        raise DamagedState("a part is missing")
    second.store.wipe.assert_not_called()


def test_damage_found_by_the_first_write_of_a_takeover_is_rebuilt_too(monkeypatch, tmp_path):
    def shard(settings, number, store, *_):
        damaged = Mock(side_effect=DamagedFolder("block checksum mismatch"))
        return Mock(number=number, store=store, take_over=damaged, cancelled=asyncio.Event())

    async def take_over():
        shards.take_over(3)
        await asyncio.wait(asyncio.all_tasks() - {asyncio.current_task()})
        return shards.settle()

    monkeypatch.setattr("streamer.service.worker.shards.Shard", shard)
    store = LocalStore(tmp_path / "state")
    store.write([(b"key", b"value")], "changelog", 7)
    shards = Shards(Settings(), Mock(open_partition=lambda _: store), Mock(), Mock(), Mock())
    assert asyncio.run(take_over()) == []

    store = LocalStore(tmp_path / "state")
    assert (store.position(), store.get(b"key")) == (("", 0), None)
    with pytest.raises(UserError, match=r"3 is damaged again .* checksum"):
        asyncio.run(take_over())
