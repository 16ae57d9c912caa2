"""Makes calibration tables from a population of GW triggers."""
