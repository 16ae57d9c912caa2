"""Whether the neutrino stream was heard: silence alone is not a non-detection."""

from itertools import pairwise

from gwnu.model.events import Sample
from gwnu.model.result import Coverage
from gwnu.model.settings import Settings
from gwnu.service.store import Store
from gwnu.service.store.neutrinos import REAL

WINDOW_OPEN = Coverage(complete=False, reason="the window is open, or neutrinos are still due")
NOT_CAUGHT_UP = Coverage(complete=False, reason="a neutrino source had not caught up")
SILENT = Coverage(complete=False, reason="the neutrino stream was silent for implausibly long")
DISCONNECTED = Coverage(complete=False, reason="the neutrino stream was not connected throughout")

_IMPLAUSIBLE_GAP = 7  # expected neutrinos: one gap in a thousand is longer
_WINDOW_SHARE = 0.25  # a gap that only touches the window's edge takes little from it


def coverage(
    store: Store, settings: Settings, sample: Sample, start_s: float, stop_s: float
) -> Coverage:
    """For a window whose sources have caught up."""
    if sample is Sample.FOLLOWUP:
        return Coverage()
    if sample is Sample.ALERTS:  # too sparse for a gap to say anything
        sources = settings.sources_of(sample)
        heard = sources and all(store.heard.throughout(name, start_s, stop_s) for name in sources)
        return Coverage() if heard else DISCONNECTED
    before, after = store.neutrinos.neighbours(start_s, stop_s)
    inside = [n.time_s for n in store.neutrinos.between(sample, REAL, start_s, stop_s)]
    # With no later neutrino yet, the gap is known to reach the time at which the final was due.
    times = [before, *inside, after or stop_s + settings.engine.grace_s]
    for first, second in pairwise(times):
        implausible = (second - first) * settings.search.priors.neutrino_rate_hz > _IMPLAUSIBLE_GAP
        lost_s = min(second, stop_s) - max(first, start_s)
        if implausible and lost_s > _WINDOW_SHARE * (stop_s - start_s):
            return SILENT
    return Coverage()
