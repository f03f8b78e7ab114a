"""A process group and a scratch folder that go away with their owner, even if the owner gets SIGKILL."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path


class Reaper:
    """Start children with `process_group=reaper.group`, and keep their files in `reaper.folder`."""

    def __init__(self, prefix: str) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix=prefix))
        self._watcher = subprocess.Popen(
            [sys.executable, "-I", "-S", __file__, str(self.folder)], stdin=subprocess.PIPE, process_group=0
        )
        self.group = self._watcher.pid

    def close(self) -> None:
        """End the watcher and remove the folder. The owner ends its children first."""
        self._watcher.kill()
        self._watcher.communicate()
        shutil.rmtree(self.folder, ignore_errors=True)


def _watch(folder: str) -> None:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # sent to an orphaned group that has a stopped member
    sys.stdin.buffer.read()  # returns when the kernel closes the dead owner's end of the pipe
    group = os.getpgrp()
    if os.fork():
        os.wait()
        return
    os.setsid()  # leave the group, to outlive it and clear the folder
    os.killpg(group, signal.SIGKILL)
    time.sleep(0.2)  # a dying process may still finish creating a file
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _watch(sys.argv[1])
