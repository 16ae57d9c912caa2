"""Reads and writes calibration tables, which turn odds into a false-alarm rate."""
