"""The limit for any Python consumer: fetch, decode into tcpa's types, and nothing else."""

import msgspec
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from benchmarks.peers.meter import Meter, Task
from tcpa_core.messages import Auction


def main(task: Task) -> None:
    meter = Meter(task)
    decode = msgspec.json.Decoder(Auction).decode
    consumer = Consumer(
        {
            "bootstrap.servers": task.bootstrap,
            "group.id": task.app_id,
            "enable.auto.commit": False,
            "isolation.level": "read_uncommitted",  # so that it can run while the backlog is held back from tcpa
            "fetch.queue.backoff.ms": 10,  # the default idles for a second whenever the queue has filled
        }
    )
    consumer.list_topics(task.topic, timeout=30)
    meter.start()  # before `assign`, which sets librdkafka's threads fetching
    consumer.assign([TopicPartition(task.topic, n, OFFSET_BEGINNING) for n in range(task.partitions)])
    while meter.auctions < task.auctions:
        messages = consumer.consume(min(1000, task.auctions - meter.auctions), timeout=1)
        for message in messages:
            decode(message.value())
        meter.auctions += len(messages)
    meter.finish()
    consumer.close()


if __name__ == "__main__":
    main(Task.from_arguments())
