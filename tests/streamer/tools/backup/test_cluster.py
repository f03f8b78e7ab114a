"""An offset's note is read whatever the Kafka client leaves after it."""

import pytest

from streamer.kafka.topics import TopicFacts
from streamer.service.worker.sources import OffsetNote
from streamer.tools.backup.cluster import note_of
from tests.fixtures.state_1 import SHAPE


class Place:
    """Decodes on access, as confluent-kafka's TopicPartition does."""

    def __init__(self, data):
        self._data = data

    @property
    def metadata(self):
        return self._data.decode()


@pytest.mark.parametrize("stray", [b"", b"x}", b"\x98\x7f"])
def test_stray_bytes_after_a_note_are_ignored(stray):
    note = note_of(Place(OffsetNote.text(TopicFacts("id", 1), SHAPE, "rows").encode() + stray))
    assert (note.topic_identity, note.shape, note.rows_identity) == ("id", SHAPE, "rows")


@pytest.mark.parametrize("data", [b"", b"\x98", b"7", b"set by another tool"])
def test_other_metadata_is_no_note(data):
    assert note_of(Place(data)) is None
