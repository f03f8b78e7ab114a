"""Breaking real workers on real Kafka, and checking what is left. Nothing here needs pytest."""
