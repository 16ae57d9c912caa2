"""Runs archived alerts and neutrinos through the daemon's engine."""
