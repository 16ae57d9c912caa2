"""Reads effective areas and energy responses, and builds, writes and loads detector files."""
