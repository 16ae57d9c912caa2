"""Significance over a population of GW triggers."""
