"""Fuzz the readers of stored values and of packets. fuzz/README.md says how to run it."""

import numpy as np

from fuzz.harness import fuzz
from streamer.service.state import codec, format_1, packets, partition, records, summaries
from tcpa_core.books import ledger, timeline
from tests.fixtures.properties import check_stored_value, stored_values

np.seterr(all="ignore")  # a changed float is still a float; Kafka's and RocksDB's checksums guard those
fuzz(
    check_stored_value,
    stored_values(),
    [codec, format_1, packets, partition, records, summaries, ledger, timeline],
)
