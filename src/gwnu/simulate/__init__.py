"""Simulates GW triggers and neutrinos, for the demo, calibration and tests."""
