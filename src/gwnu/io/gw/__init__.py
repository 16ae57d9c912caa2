"""Reads GW alerts and sky maps from bytes, files and GraceDB, and writes sky maps."""
