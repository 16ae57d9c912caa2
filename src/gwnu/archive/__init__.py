"""The search on a whole catalogue of events, against stored lists of neutrinos."""
