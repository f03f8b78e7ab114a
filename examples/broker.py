"""Stands in for Kafka in the tutorial, on loopback, until it is stopped: `python broker.py`.

It writes its address to broker.txt. It keeps only the last few megabytes of a topic, in memory, so it is no place for
real data.
"""

import signal
from pathlib import Path

from streamer.kafka.embedded import embedded_broker

if __name__ == "__main__":
    stops = {signal.SIGINT, signal.SIGTERM}
    signal.pthread_sigmask(signal.SIG_BLOCK, stops)
    with embedded_broker() as address:
        Path("broker.txt").write_text(address + "\n")
        print(f"A trial broker is at {address}.", flush=True)
        signal.sigwait(stops)
