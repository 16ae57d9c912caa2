"""Writes results and notices: as JSON for programs, and as text for people."""
