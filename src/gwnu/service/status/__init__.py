"""The read-only status server: pages, the same as JSON, health checks and metrics."""
