"""The release, and the revision of the method that it computes."""

VERSION = "0.1.0"

# Raise this when a change alters the odds: calibration tables are keyed by it.
METHOD_REVISION = 1
