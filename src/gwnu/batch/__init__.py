"""Searches that run once over files: score, catalogue, calibrate and replay."""
