"""The ways in and out: Kafka, folders, GraceDB and webhooks."""
