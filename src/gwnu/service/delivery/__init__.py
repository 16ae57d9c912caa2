"""Decides which results become notices, which sinks get them, and in what order."""
