"""Plain values that all other packages share. Nothing here does I/O."""
