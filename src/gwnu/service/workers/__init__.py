"""The daemon's worker threads. Each has one job, so that none can delay another."""
