"""Writing an application's state to a file."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from streamer.settings import Settings
from streamer.tools.backup.cluster import kafka_errors
from streamer.tools.backup.file import check_destination, write_backup
from streamer.tools.backup.from_folders import folder_frames
from streamer.tools.backup.from_kafka import KafkaExport
from streamer.tools.backup.survey import Survey, survey


def export_backup(settings: Settings, path: Path, data_dirs: Sequence[Path] = ()) -> Survey:
    """From the folders if any are given, else from Kafka. The file is read back as a check. Raises UserError."""
    check_destination(path)
    if data_dirs:
        write_backup(path, folder_frames(settings, data_dirs))
    else:
        # Beside the file, since the system's temporary folder may be memory.
        with (
            tempfile.TemporaryDirectory(".partial", f"{path.name}.", path.parent) as scratch,
            kafka_errors(settings),
        ):
            write_backup(path, KafkaExport(settings, Path(scratch)).frames())
    return survey(path)
