"""Recommendations for tests, and a way to put records in a topic."""

import json
import time

from confluent_kafka import Producer

from tcpa_core.times import format_time


def recommendation(campaign_id="shoes", sequence=1, expiry_time=None, **fields):
    """A key and a value. By default it expires in an hour."""
    message = {
        "schema_version": 1,
        "campaign_id": campaign_id,
        "sequence": sequence,
        "time": "2026-01-05T10:00:00Z",
        "expires": format_time(time.time() + 3600 if expiry_time is None else expiry_time),
        "reason": "refresh",
        "status": "on_target",
        "bid": 2.0,
        "bid_unit": "cpc",
        "currency": "USD",
        "forecast": None,
        "advice": None,
        "evidence": {"auctions": 100},
        "curve": [],
    }
    return campaign_id.encode(), json.dumps(message | fields).encode()


def send(broker, topic, *records, **placing):
    """Each record is a key and a value, which may be a dict. `placing` is partition, timestamp or headers."""
    errors = []
    producer = Producer({"bootstrap.servers": broker, "on_delivery": lambda error, _: errors.append(error)})
    for key, value in records:
        producer.produce(topic, json.dumps(value) if isinstance(value, dict) else value, key, **placing)
    producer.flush(30)
    assert errors == [None] * len(records)
