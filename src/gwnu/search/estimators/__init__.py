"""What is estimated besides the odds: position, limits, host galaxies, and stacked results."""
