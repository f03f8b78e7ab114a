"""Running a check under atheris."""

import sys
import tempfile
from pathlib import Path

import atheris


def fuzz(check, seeds):
    """Command-line arguments go to libFuzzer."""
    corpus = Path(tempfile.mkdtemp(prefix="tcpa-corpus-"))
    for number, seed in enumerate(seeds):
        check(seed)  # so that Numba compiles before the clock starts
        (corpus / str(number)).write_bytes(seed)
    atheris.Setup([*sys.argv, str(corpus)], check)
    atheris.Fuzz()
