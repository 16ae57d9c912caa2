"""The version of the package, and the revision of the method that it implements."""

VERSION = "0.1.0"

# Increase this when a change alters the odds, because it is part of every calibration table's key.
METHOD_REVISION = 1
