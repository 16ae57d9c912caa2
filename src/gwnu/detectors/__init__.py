"""Antenna patterns, the neutrino detector's response and background, and their cache."""
