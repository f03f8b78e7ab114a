"""Backup files and folders, with no broker."""

import gzip
import shutil

import pytest
from click.testing import CliRunner

from streamer.cli import main
from streamer.errors import UserError
from streamer.service.state.store import folder_of
from streamer.tools.backup.exporting import export_backup
from streamer.tools.backup.file import MAGIC, Entry, Part, read_backup, write_backup
from streamer.tools.backup.survey import survey
from tests.fixtures import state_1


@pytest.fixture
def data_dir(tmp_path):
    return shutil.copytree(state_1.DATA_DIR, tmp_path / "data")


def test_every_cut_and_every_changed_byte_is_refused(tmp_path):
    path = tmp_path / "backup"
    write_backup(path, [next(read_backup(state_1.BACKUP)), Entry(b"key", b"value")])
    whole = path.read_bytes()
    assert len(list(read_backup(path))) == 2
    cuts = [whole[:length] for length in range(len(whole))]
    flips = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in range(len(whole))]
    for data in [*cuts, *flips, whole + b"\n"]:
        path.write_bytes(data)
        with pytest.raises(UserError, match=r"cut short or damaged|not a tcpa backup"):
            list(read_backup(path))


@pytest.mark.parametrize(
    ("data", "words"), [(MAGIC + b"\x02", "upgrade tcpa"), (gzip.compress(MAGIC, mtime=0), "unpack it first")]
)
def test_a_file_of_another_kind_says_what_to_do(tmp_path, data, words):
    (tmp_path / "backup").write_bytes(data)
    with pytest.raises(UserError, match=words):
        survey(tmp_path / "backup")


def test_a_backup_without_all_its_partitions_is_refused(tmp_path):
    frames = list(read_backup(state_1.BACKUP))
    last = max(place for place, frame in enumerate(frames) if isinstance(frame, Part))
    write_backup(tmp_path / "backup", frames[:last])
    with pytest.raises(UserError, match="1 of 2 partitions"):
        survey(tmp_path / "backup")


def test_a_failed_export_leaves_the_last_backup_and_nothing_else(tmp_path):
    def frames():
        yield Entry(b"key", b"value")
        raise OSError("disk full")

    path = shutil.copy(state_1.BACKUP, tmp_path / "backup")
    with pytest.raises(OSError):
        write_backup(path, frames())
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == state_1.BACKUP.read_bytes()


def test_export_replaces_a_backup_and_no_other_file(tmp_path, data_dir):
    path = tmp_path / "goals.csv"
    path.write_text("campaign_id")
    with pytest.raises(UserError, match="is no tcpa backup"):
        export_backup(state_1.SETTINGS, path, [data_dir])
    shutil.copy(state_1.BACKUP, path)
    assert sum(export_backup(state_1.SETTINGS, path, [data_dir]).campaigns) == 6
    assert path.stat().st_mode & 0o777 == 0o600


def test_the_folders_of_all_workers_are_needed(tmp_path, data_dir):
    (tmp_path / "other").mkdir()
    shutil.move(folder_of(data_dir, 1), tmp_path / "other")
    command = ["state", "export", str(tmp_path / "backup"), "--from-folder", f"--data-dir={data_dir}"]
    assert "the folders lack 1" in CliRunner().invoke(main, command).output
    result = CliRunner().invoke(main, [*command, f"--data-dir={tmp_path / 'other'}"])
    assert result.exit_code == 0 and "6 campaigns in 2 partitions" in result.output


@pytest.mark.parametrize("pattern", ["*.sst", "MANIFEST-*"])
def test_a_damaged_folder_is_reported_and_left_as_it_is(tmp_path, data_dir, pattern):
    folder = folder_of(data_dir, 1)
    path = next(folder.glob(pattern))
    path.write_bytes(b"damage" * 5 + path.read_bytes()[30:])
    before = {file: file.read_bytes() for file in folder.iterdir()}
    with pytest.raises(UserError, match=r"campaigns-1\.db"):
        export_backup(state_1.SETTINGS, tmp_path / "backup", [data_dir])
    assert {file: file.read_bytes() for file in before} == before
    assert not (tmp_path / "backup").exists()
