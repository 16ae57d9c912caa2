"""The search itself: odds, significance, localisation and limits, with no files or clocks.

Start with analysis.py. `Search` (search.py) holds what all events share, and `EventSearch`
(analysis.py) turns one GW trigger and its neutrinos into a result.
"""
