"""The daemon: engine, store, outbox and status server."""
