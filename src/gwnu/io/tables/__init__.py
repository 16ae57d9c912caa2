"""Reads tables of any format into one in-memory `Table`, and works out what their columns mean."""
