"""Sources that bring messages in and sinks that send notices out: Kafka, folders, webhooks."""
