"""The daemon: its engine, workers, store, delivery of notices, health and status server."""
