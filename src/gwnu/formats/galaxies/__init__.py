"""Catalogues of galaxies, as they are distributed and as gwnu indexes them."""
