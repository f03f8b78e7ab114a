"""Disks that fill, and folders that rot."""

import resource
import subprocess
from contextlib import contextmanager


def flip_bytes(path, count=64):
    """In the middle of the file, which in a RocksDB table is data that no open reads."""
    data = bytearray(path.read_bytes())
    middle = slice(len(data) // 2, len(data) // 2 + count)
    data[middle] = bytes(byte ^ 0xFF for byte in data[middle])
    path.write_bytes(data)


@contextmanager
def small_disk(folder):
    """Yields `fill(worker)` and `free()`. The disk is a tmpfs where one may be mounted, else a limit on file size."""
    folder.mkdir()
    filler = folder / "filler"
    try:
        subprocess.run(
            ["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", folder], check=True, capture_output=True
        )
    except (OSError, subprocess.CalledProcessError):
        yield _limit_file_size, lambda: None
        return

    def fill(_):
        with filler.open("wb", buffering=0) as file:
            try:
                while file.write(bytes(4096)):
                    pass
            except OSError:
                return

    try:
        yield fill, filler.unlink
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def _limit_file_size(worker):
    resource.prlimit(worker.process.pid, resource.RLIMIT_FSIZE, (16_384, 16_384))
