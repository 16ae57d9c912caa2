"""HEALPix sky maps in FITS."""
