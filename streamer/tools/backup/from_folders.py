"""Exporting the state in stopped workers' data folders, for when Kafka has lost it. The state is only read."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

import rocksdict

from streamer.errors import UserError
from streamer.service.state.codec import DamagedState
from streamer.service.state.packets import ROW_BITS
from streamer.service.state.store import LocalStore, folder_of, partitions_on_disk, sole_use_of
from streamer.settings import Settings
from streamer.tools.backup.campaigns import entries, stored_part
from streamer.tools.backup.file import Frame, Header, Input, Part


class ReadOnlyStore(LocalStore):
    """A LocalStore wipes a damaged folder. This one never does, since it may be the last copy."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            options = rocksdict.Options(raw_mode=True)
            options.set_max_open_files(256)
            self.db = rocksdict.Rdict(str(path), options, access_type=rocksdict.AccessType.read_only())
        except Exception as error:
            raise DamagedState(f"cannot open {path}: {error}") from None

    def close(self) -> None:
        self.__dict__.pop("db", None)  # rocksdict's own close would try to flush


def folder_frames(settings: Settings, data_dirs: Sequence[Path]) -> Iterator[Frame]:
    """Of several copies of a partition, the newest is taken. Raises UserError."""
    with ExitStack() as locks:
        for data_dir in {path.resolve() for path in data_dirs}:
            if not partitions_on_disk(data_dir):
                raise UserError(f"{data_dir} holds no state; give a worker's --data-dir")
            locks.enter_context(sole_use_of(data_dir))
        copies = _newest_copies(data_dirs)
        parts = [part for _, part in copies]
        yield Header(settings.app_id, time.time(), parts[0].meta.shape, settings.goal_topic, _inputs(parts))
        for path, part in copies:
            yield part
            with closing(ReadOnlyStore(path)) as store:
                try:
                    yield from entries(store, part.meta)
                except DamagedState as error:
                    raise UserError(f"cannot export {path}: {error}") from None


def _newest_copies(data_dirs: Sequence[Path]) -> list[tuple[Path, Part]]:
    found, changelogs = [], set()
    for data_dir in data_dirs:
        for number in partitions_on_disk(data_dir):
            with closing(ReadOnlyStore(folder_of(data_dir, number))) as store:
                try:
                    part, (identity, offset) = stored_part(store), store.position()
                except DamagedState as error:
                    raise UserError(f"cannot export {store.path}: {error}") from None
            if part:
                found.append((offset, number, store.path, part))
                changelogs.add(identity)
    if not found:
        raise UserError("the folders hold no checkpoint")
    if len(changelogs) > 1:
        raise UserError("the folders hold the state of different applications; give those of one")
    newest = {number: (path, part) for _, number, path, part in sorted(found, key=lambda copy: copy[0])}
    # A partition that was added to the topics later is empty, and notes a higher count.
    numbers = range(min(part.meta.shape.partitions for _, part in newest.values()))
    if missing := [str(number) for number in numbers if number not in newest]:
        raise UserError(
            f"the state has {len(numbers)} partitions, and the folders lack {', '.join(missing)}. "
            "Repeat --data-dir for every worker's folder"
        )
    return [newest[number] for number in numbers]


def _inputs(parts: Sequence[Part]) -> list[Input]:
    """Folders are saved at different times, so input is read again from where the one furthest behind stands."""
    marks = [dict(part.meta.marks) for part in parts]
    inputs: dict[tuple[str, str], Input] = {}
    for lane in dict.fromkeys(lane for own in marks for lane in own if not lane.market):
        topic = inputs.setdefault((lane.topic, lane.identity), Input(lane.topic, lane.identity, {}))
        if all(lane in own for own in marks):
            topic.offsets[lane.partition] = min(own[lane] for own in marks) >> ROW_BITS
    return list(inputs.values())
