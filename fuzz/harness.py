"""Running a check under atheris."""

import inspect
import sys
import tempfile
from pathlib import Path

import atheris


def fuzz(check, seeds, modules):
    """Coverage is traced in the plain functions of `modules`, since Numba cannot compile traced code.

    Command-line arguments go to libFuzzer.
    """
    for module in modules:
        own = [item for item in vars(module).values() if getattr(item, "__module__", None) == module.__name__]
        methods = [method for item in own if inspect.isclass(item) for method in vars(item).values()]
        for function in filter(inspect.isfunction, own + methods):
            atheris.instrument_func(function)
    corpus = Path(tempfile.mkdtemp(prefix="tcpa-corpus-"))
    for number, seed in enumerate(seeds):
        check(seed)  # so that Numba compiles before the clock starts
        (corpus / str(number)).write_bytes(seed)
    atheris.Setup([*sys.argv, str(corpus)], check)
    atheris.Fuzz()
