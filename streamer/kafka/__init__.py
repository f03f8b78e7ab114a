"""Talking to Kafka with confluent-kafka: connections, topics and the embedded broker."""
