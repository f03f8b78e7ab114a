"""Broker and JVM settings that make a throw-away cluster quick to start and quick to react."""

JVM_OPTIONS = (
    "-Xms128m",
    "-Xmx512m",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-XX:-UsePerfData",
    "-XX:+ExitOnOutOfMemoryError",
    "-Djava.net.preferIPv4Stack=true",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
)


def server_properties(brokers: int) -> dict[str, object]:
    """What every node of a cluster of this size shares. Three brokers keep working with one down."""
    in_sync = brokers // 2 + 1
    return {
        "process.roles": "broker,controller",
        "controller.listener.names": "CONTROLLER",
        "inter.broker.listener.name": "PLAINTEXT",
        "auto.create.topics.enable": "false",
        "default.replication.factor": brokers,
        "min.insync.replicas": in_sync,
        "offsets.topic.num.partitions": 2,
        "offsets.topic.replication.factor": brokers,
        "transaction.state.log.num.partitions": 2,
        "transaction.state.log.replication.factor": brokers,
        "transaction.state.log.min.isr": in_sync,
        "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
        "share.coordinator.state.topic.replication.factor": brokers,
        "share.coordinator.state.topic.min.isr": in_sync,
        "group.initial.rebalance.delay.ms": 0,
        "group.min.session.timeout.ms": 500,
        "log.cleaner.backoff.ms": 200,
        "log.cleaner.dedupe.buffer.size": 16 << 20,
        "log.cleaner.min.cleanable.ratio": 0.01,
        "log.initial.task.delay.ms": 500,
        "log.retention.check.interval.ms": 1000,
        "log.segment.delete.delay.ms": 1000,
        # A killed broker's partitions move, and it may register again, only once its session has lapsed.
        "broker.heartbeat.interval.ms": 500,
        "broker.session.timeout.ms": 4000,
        "num.network.threads": 2,
        "num.io.threads": 4,
        "background.threads": 4,
    }
