"""What operators and retention do to topics. Each function returns once the broker shows the change."""

from confluent_kafka import TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewPartitions

from streamer.kafka.topics import Topics
from tests.support.worker import eventually


def configure(app, kind, **config):
    entries = [
        ConfigEntry(name.replace("_", "."), str(value), incremental_operation=AlterConfigOpType.SET)
        for name, value in config.items()
    ]
    resource = ConfigResource("topic", app.topic(kind), incremental_configs=entries)
    app.admin.incremental_alter_configs([resource])[resource].result()

    def shown():
        found = app.admin.describe_configs([resource])[resource].result()
        return all(found[entry.name].value == entry.value for entry in entries)

    eventually(shown)


def grow(app, kind, partitions):
    name = app.topic(kind)
    app.admin.create_partitions([NewPartitions(name, partitions)])[name].result()
    eventually(lambda: len(app.admin.list_topics(name, 10).topics[name].partitions) == partitions)


def recreate(app, *kinds):
    names = [app.topic(kind) for kind in kinds]
    for answer in app.admin.delete_topics(names).values():
        answer.result()
    eventually(lambda: app.admin.list_topics(timeout=10).topics.keys().isdisjoint(names))
    Topics(app.settings).ensure()
    app.traffic.reconnect()


def expire(app, kind):
    """Delete all records, as retention would."""
    everything = [TopicPartition(app.topic(kind), number, -1) for number in range(app.partitions)]
    for answer in app.admin.delete_records(everything).values():
        answer.result()
