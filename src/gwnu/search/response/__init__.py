"""How each detector responds to signal and background."""
