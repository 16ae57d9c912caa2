"""Rules that decide what goes into a search: duplicates, livetime, rates, and the choice of map."""
