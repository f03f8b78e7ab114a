import json
from types import SimpleNamespace

import pytest

from streamer.formats import FileOptions, read_file


@pytest.fixture
def read(tmp_path):
    """Save content under a name that says nothing of its format, and read it all."""

    def run(content, kind="goal", **options):
        path = tmp_path / "input"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        chunks = list(read_file(str(path), kind, FileOptions(**options)))
        return SimpleNamespace(
            messages=[json.loads(message) for chunk in chunks for message in chunk.messages],
            lines=[line for chunk in chunks for line in chunk.lines],
            rejected=[entry for chunk in chunks for entry in chunk.rejected],
            chunks=chunks,
        )

    return run
