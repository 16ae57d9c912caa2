"""The daemon's threads. Each does one thing, so that none can hold up another."""
