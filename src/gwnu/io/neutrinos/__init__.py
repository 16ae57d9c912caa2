"""Reads neutrinos from tables, JSON records and public alerts, and reads lists of good runs."""
