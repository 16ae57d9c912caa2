"""Declarations of downtime, as records and as the arguments of `gwnu downtime`."""

from gwnu.model.times import iso
from support.events import T0

REASON = "calibration run"


def span(start_s=-600, stop_s=600, t0=T0):
    """Return START and STOP, in seconds after the merger. By default they cover its window."""
    return iso(t0 + start_s), iso(t0 + stop_s)


def record(start_s=-600, stop_s=600, **fields):
    """Return the record with which a stream announces downtime."""
    start, stop = span(start_s, stop_s)
    interval = {"start": start, "stop": stop}
    return {"detector": "icecube", "downtime": interval, "reason": REASON, **fields}


def findings(notice):
    """Return whether a notice has a limit, its coincident neutrinos, and its `livetime_from`."""
    [detector] = notice["detectors"]
    return bool(notice["e_iso_limit_erg"]), notice["n_events_coincident"], detector["livetime_from"]


FOUND = True, 1, "inferred"
WITHDRAWN = False, 0, "declared"
