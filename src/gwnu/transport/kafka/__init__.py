"""Kafka as a source of messages and as a sink for notices."""
