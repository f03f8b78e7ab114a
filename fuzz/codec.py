"""Fuzz the readers of stored values and of packets. fuzz/README.md says how to run it."""

import atheris
import numpy as np

from fuzz.harness import fuzz

with atheris.instrument_imports(include=["streamer.state.packets", "streamer.state.records"]):
    from tests.fixtures.properties import check_stored_value, stored_values

np.seterr(all="ignore")  # a changed float is still a float; Kafka's and RocksDB's checksums guard those
fuzz(check_stored_value, stored_values())
