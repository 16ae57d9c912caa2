"""The read-only status server: HTML pages, a JSON API, health checks and metrics."""
