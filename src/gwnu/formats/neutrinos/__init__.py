"""Neutrinos: tables in many formats, JSON records, and IceCube's notices."""
