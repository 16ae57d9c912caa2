"""Reads galaxy catalogues, and writes and reads their index."""
