"""Whether the neutrino stream was heard: silence alone is not a non-detection."""

from collections.abc import Set
from itertools import pairwise

from gwnu.model.events import Sample
from gwnu.model.result import Coverage
from gwnu.model.settings import Settings
from gwnu.model.sources import SourceSettings
from gwnu.model.topics import ALERT_CLASSES, classes_on
from gwnu.service.schedule import Stage
from gwnu.service.store import Store
from gwnu.service.store.neutrinos import REAL

_WINDOW_OPEN = Coverage(complete=False, reason="the window is open, or neutrinos are still due")
_NOT_CAUGHT_UP = Coverage(complete=False, reason="a neutrino source had not caught up")
_SILENT = Coverage(complete=False, reason="the neutrino stream was silent for implausibly long")
_DISCONNECTED = Coverage(complete=False, reason="the neutrino stream was not connected throughout")

_IMPLAUSIBLE_GAP = 6.5  # expected neutrinos: one gap in 700 is longer, and any empty window is
_WINDOW_SHARE = 0.25  # a gap that only touches the window's edge takes little from it


def longest_gap_s(settings: Settings) -> float:
    """The longest plausible silence of the track stream."""
    return _IMPLAUSIBLE_GAP / settings.search.priors.neutrino_rate_hz


def judge(
    store: Store, settings: Settings, sample: Sample, window: tuple[float, float], stage: Stage
) -> tuple[Coverage, float | None]:
    """The coverage, and when to judge again if the stream stays silent until then."""
    if not stage.settled:
        return _NOT_CAUGHT_UP if stage.final else _WINDOW_OPEN, None
    if sample is Sample.FOLLOWUP:
        return Coverage(), None
    if sample is Sample.ALERTS:  # too sparse for a gap to say anything
        return Coverage() if _alerts_heard(store, settings, window) else _DISCONNECTED, None
    (start_s, stop_s), (before, after) = window, store.neutrinos.neighbours(*window)
    if after and after > stage.heard_until_s:  # a track from the future says nothing yet
        after = None
    inside = [neutrino.time_s for neutrino in store.neutrinos.between(sample, REAL, *window)]
    longest_s, review_s = longest_gap_s(settings), None
    for first, second in pairwise([before, *inside, after or max(stage.heard_until_s, stop_s)]):
        matters = min(second, stop_s) - max(first, start_s) > _WINDOW_SHARE * (stop_s - start_s)
        review_s = first + longest_s if matters else None
        if review_s is not None and second >= review_s:
            return _SILENT, None
    sources = settings.sources_of(sample)
    if not after and sources and all(store.heard.is_unheard(name, sample) for name in sources):
        return _DISCONNECTED, None  # the next track has it judged again
    return Coverage(), None if after else review_s


def unheard_samples(settings: Settings, source: SourceSettings, topics: Set[str]) -> set[Sample]:
    """What a source fails to bring while it reads only these of its topics."""
    lost = settings.samples_on(source.topics) - settings.samples_on(topics)
    if Sample.ALERTS in source.samples:
        alerts_lost = classes_on(topics) != classes_on(source.topics)
    else:  # a topic of your own stands in for the public ones
        alerts_lost = Sample.TRACKS in lost
    return lost | {Sample.ALERTS} if alerts_lost else lost


def _alerts_heard(store: Store, settings: Settings, window: tuple[float, float]) -> bool:
    names, tests = settings.sources_of(Sample.ALERTS), settings.test_sources
    if any(source.name not in tests for source in settings.sources):
        names = [name for name in names if name not in tests]
    heard = [name for name in names if store.heard.throughout(name, *window)]
    sources = [source for source in settings.sources if source.name in heard]
    if any(Sample.ALERTS in source.samples for source in sources):
        return classes_on(t for source in sources for t in source.topics) == ALERT_CLASSES
    return bool(names) and heard == names
