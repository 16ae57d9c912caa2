"""Bytes to model and back. Bad input raises InputError."""
