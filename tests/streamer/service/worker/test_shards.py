from unittest.mock import Mock

import pytest

from streamer.errors import UserError
from streamer.service.state.codec import DamagedState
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
