"""Whether the neutrino stream was heard: silence alone is not a non-detection."""

from itertools import pairwise

from gwnu.model.events import Sample
from gwnu.model.result import Coverage
from gwnu.model.settings import Settings
from gwnu.service.schedule import Stage
from gwnu.service.store import Store
from gwnu.service.store.neutrinos import REAL

_WINDOW_OPEN = Coverage(complete=False, reason="the window is open, or neutrinos are still due")
_NOT_CAUGHT_UP = Coverage(complete=False, reason="a neutrino source had not caught up")
_SILENT = Coverage(complete=False, reason="the neutrino stream was silent for implausibly long")
_DISCONNECTED = Coverage(complete=False, reason="the neutrino stream was not connected throughout")

_IMPLAUSIBLE_GAP = 6.5  # expected neutrinos: one gap in 700 is longer, and any empty window is
_WINDOW_SHARE = 0.25  # a gap that only touches the window's edge takes little from it


def judge(
    store: Store, settings: Settings, sample: Sample, window: tuple[float, float], stage: Stage
) -> tuple[Coverage, float | None]:
    """The coverage, and when to judge again if the stream stays silent until then."""
    if not stage.settled:
        return _NOT_CAUGHT_UP if stage.final else _WINDOW_OPEN, None
    if sample is Sample.FOLLOWUP:
        return Coverage(), None
    if sample is Sample.ALERTS:  # too sparse for a gap to say anything
        sources = settings.sources_of(sample)
        heard = sources and all(store.heard.throughout(name, *window) for name in sources)
        return Coverage() if heard else _DISCONNECTED, None
    (start_s, stop_s), (before, after) = window, store.neutrinos.neighbours(*window)
    if after and after > stage.heard_until_s:  # a track from the future says nothing yet
        after = None
    inside = [neutrino.time_s for neutrino in store.neutrinos.between(sample, REAL, *window)]
    longest_s, review_s = _IMPLAUSIBLE_GAP / settings.search.priors.neutrino_rate_hz, None
    for first, second in pairwise([before, *inside, after or max(stage.heard_until_s, stop_s)]):
        matters = min(second, stop_s) - max(first, start_s) > _WINDOW_SHARE * (stop_s - start_s)
        review_s = first + longest_s if matters else None
        if review_s is not None and second >= review_s:
            return _SILENT, None
    return Coverage(), None if after else review_s
