"""Antenna patterns, neutrino detectors from their tables, and the cache of both."""
