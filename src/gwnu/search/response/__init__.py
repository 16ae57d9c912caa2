"""How each neutrino detector and GW interferometer responds to signal and background."""
