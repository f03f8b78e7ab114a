import pytest

from streamer.service.state.store import DamagedFolder, LocalStore

RECORDS = [(b"h%05d" % number, b"%d" % number * 20) for number in range(5_000)]


@pytest.fixture
def store(tmp_path):
    store = LocalStore(tmp_path / "state")
    store.write([(b"g", b"before"), *RECORDS, (b"i", b"after")], "topic", 1)
    yield store
    store.close()


def test_a_scan_gives_each_record_of_its_prefix_once(store):
    assert list(store.scan(b"h")) == RECORDS


def test_a_folder_can_be_wiped_while_a_scan_is_unfinished(store):
    unfinished = store.scan(b"h")
    assert next(unfinished) == RECORDS[0]
    store.wipe()
    assert store.position() == ("", 0)


def test_a_folder_can_be_wiped_while_the_error_of_its_scan_is_handled(store):
    store.close()
    [table] = store.path.glob("*.sst")
    table.write_bytes(table.read_bytes().replace(b"4000" * 20, b"?" * 80))
    damaged = LocalStore(store.path)
    with pytest.raises(DamagedFolder, match="checksum") as held:
        list(damaged.scan(b"h"))
    damaged.wipe()
    assert held.value and damaged.position() == ("", 0)
    damaged.close()
