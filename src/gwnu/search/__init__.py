"""Odds, significance, localisation and limits: arrays in, numbers out."""
