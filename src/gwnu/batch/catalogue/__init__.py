"""Searches many events of a GW catalogue, and combines their results."""
