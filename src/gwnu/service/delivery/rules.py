"""Which results become notices, and which sinks get them."""

import math
from typing import Any

from gwnu.io.notices.notice import Notice, result_fields
from gwnu.model.notice import NoticeHeader
from gwnu.model.result import Analysis, Result, coincident_neutrinos
from gwnu.observation.duplicates import REPEATED
from gwnu.settings.sinks import SinkSettings

_OPTIONAL = ("most_probable_direction", "host_galaxies")


def should_publish(
    analysis: Analysis, final: bool, last: Notice | None, provisional_below: float, *, unsure: bool
) -> bool:
    """If we are `unsure`, observers may hold a later notice than `last`."""
    result = analysis.result
    if last is None:
        return final or (result.p_value is not None and result.p_value < provisional_below)
    if final != last["final"]:
        return True
    if analysis.tail_pending and result.log10_odds == last["log10_odds"]:
        return False  # a bound on the same odds; compare again once the deep trials have run
    if unsure:
        return True
    # Once observers have been told, they hear of any change, even one above the threshold. While
    # the window is open, a stray neutrino's effect on the fourth digit can wait for the final.
    new = result_fields(result)
    if "detectors" not in last:  # an earlier gwnu's, which named none
        del new["detectors"]
        for event in new["coincident_events"]:
            del event["detector"]
    same_parts = all((part in last) == (part in new) for part in _OPTIONAL)
    old = {key: last.get(key) for key in new}
    for fields in (old, new):  # that a known neutrino has come again is no news in itself
        fields["warnings"] = [w for w in fields["warnings"] or () if w != REPEATED]
    return not (same_parts and _alike(old, new, 1e-9 if final else 1e-3))


def _alike(old: Any, new: Any, tolerance: float) -> bool:
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_alike(old[k], new[k], tolerance) for k in old)
    if isinstance(old, list) and isinstance(new, list):
        pairs = zip(old, new, strict=False)
        return len(old) == len(new) and all(_alike(*pair, tolerance) for pair in pairs)
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=tolerance)
    return bool(old == new)


def passes_filters(
    sink: SinkSettings,
    heading: NoticeHeader,
    result: Result,
    alert_rate_hz: float,
    *,
    any_strength: bool,
) -> bool:
    """Whether a sink starts to follow a series. It then hears all of it, despite its filters."""
    if (sink.finals_only and not heading.final) or (heading.archival and not sink.archival):
        return False
    if sink.with_position and not (any_strength or coincident_neutrinos(result)):
        return False
    if any_strength or result.p_value is None:  # without trials there is nothing to go by
        return True
    # A lost calibration must neither silence a pager nor send it everything.
    far_hz = result.far_hz or result.p_value * alert_rate_hz
    limits = ((result.p_value, sink.max_p_value), (far_hz, sink.max_far_hz))
    return all(limit is None or value <= limit for value, limit in limits)
