"""The search itself: odds, significance, localisation and limits, as pure computation.

It reads no clock, and touches no file except to cache its compiled kernels.

Start with analysis.py. `Search` (search.py) holds what all events share, and `EventSearch`
(analysis.py) turns one GW trigger and its neutrinos into a result.
"""
