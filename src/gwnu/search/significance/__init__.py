"""p-values: how often background gives odds as high as those observed."""
