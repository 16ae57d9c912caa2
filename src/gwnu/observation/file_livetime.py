"""Decides which detectors cover one GW's window, from neutrino files and any good runs.

`gwnu score` uses this rule. It assumes that the files hold every neutrino that was detected, unless
they are clearly from another time.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gwnu.model.codes import with_code
from gwnu.model.events import ICECUBE, Neutrino, Sample
from gwnu.model.good_runs import GoodRuns
from gwnu.model.result import DetectorCoverage
from gwnu.model.times import DAY_S
from gwnu.model.topics import public_feeds
from gwnu.observation.archive_livetime import OUTSIDE_RUNS, PARTLY_IN_RUNS, rate_before
from gwnu.settings.daemon import Settings

# A detector's tracks are from the wrong time if none lies within an hour of the GW, nor within the
# time in which this many are expected on each side. Chance leaves one such span in 700 empty.
_EXPECTED_TRACKS = 3.3
# Public alerts or follow-up tracks are from the wrong time if none is this close to the GW. IceCube
# sends nine alerts in this time.
_MAX_ALERT_OFFSET_S = 100 * DAY_S


def detector_coverage(
    settings: Settings,
    sample: Sample,
    neutrinos: list[Neutrino],
    time_s: float,
    uptime: Mapping[str, GoodRuns],
) -> tuple[list[Neutrino], list[DetectorCoverage], list[str]]:
    """Return the neutrinos to score, each detector's coverage, and warnings.

    `time_s` is the time of the GW, and `uptime` has the good runs by detector. If a detector's
    runs do not cover the whole window, it gives no limit, and its neutrinos outside the runs are
    dropped.
    """
    if sample is Sample.TRACKS:
        coverages, warnings = _track_coverage(settings, neutrinos, time_s, uptime)
    else:
        coverages, warnings = _public_coverage(settings, sample, neutrinos, time_s)
    start_s, stop_s = (time_s + dt_s for dt_s in settings.search.priors.window_s)
    for index, coverage in enumerate(coverages):
        runs = uptime.get(coverage.name)
        if runs is None:
            continue
        live_fraction = runs.live_fraction(start_s, stop_s)
        if live_fraction < 1:
            reason = PARTLY_IN_RUNS if live_fraction else OUTSIDE_RUNS
            used = coverage.used and live_fraction > 0
            coverages[index] = replace(coverage, used=used, complete=False, reason=reason)
            text = f"{coverage.name} gives no limit: {reason}."
            warnings.append(with_code(text, "outside-good-runs"))
            neutrinos = _drop_outside_runs(neutrinos, coverage.name, runs)
    return neutrinos, coverages, warnings


def _drop_outside_runs(neutrinos: list[Neutrino], detector: str, runs: GoodRuns) -> list[Neutrino]:
    """Return the neutrinos, except those of this detector that lie outside its good runs."""
    in_runs = runs.contains(np.array([neutrino.time_s for neutrino in neutrinos])).tolist()
    return [
        neutrino
        for neutrino, in_run in zip(neutrinos, in_runs, strict=True)
        if in_run or neutrino.detector != detector
    ]


def _public_coverage(
    settings: Settings, sample: Sample, neutrinos: list[Neutrino], time_s: float
) -> tuple[list[DetectorCoverage], list[str]]:
    """Return the coverage and warnings for public alerts, or for IceCube's follow-up."""
    topics = (topic for source in settings.sources for topic in source.topics)
    configured = {feed.detector for feed in public_feeds(topics) if feed.sample is sample}
    present = {neutrino.detector for neutrino in neutrinos}
    names = sorted((configured | present) or {ICECUBE})
    nearest_s = min((abs(neutrino.time_s - time_s) for neutrino in neutrinos), default=0)
    if nearest_s < _MAX_ALERT_OFFSET_S:
        return [DetectorCoverage(name=name) for name in names], []
    reason = "every neutrino is over 100 days from the GW"
    coverages = [
        DetectorCoverage(name=name, used=False, complete=False, reason=reason) for name in names
    ]
    return coverages, [with_code(f"There is no limit, since {reason}.", "neutrinos-far-in-time")]


def _track_coverage(
    settings: Settings, neutrinos: list[Neutrino], time_s: float, uptime: Mapping[str, GoodRuns]
) -> tuple[list[DetectorCoverage], list[str]]:
    """Return the coverage, with any measured rates, and warnings for the detectors of tracks."""
    coverages = []
    warnings = []
    rates_hz = settings.search.rates_hz
    has_several = len(rates_hz) > 1
    window_start_s = time_s + settings.search.priors.window_s[0]
    for name, nominal_hz in rates_hz.items():
        max_offset_s = max(3600, _EXPECTED_TRACKS / nominal_hz)
        times_s = [neutrino.time_s for neutrino in neutrinos if neutrino.detector == name]
        if times_s and not any(abs(track_s - time_s) < max_offset_s for track_s in times_s):
            reason = "every neutrino is over an hour from the GW"
            coverages.append(DetectorCoverage(name=name, used=False, complete=False, reason=reason))
            of_detector = f" of {name}" if has_several else ""
            text = f"Every neutrino{of_detector} is over an hour from the GW. Are the times right?"
            warnings.append(with_code(text, "neutrinos-far-in-time"))
            continue
        rate_hz = None
        if settings.search.measure_rates:
            rate_hz = rate_before(window_start_s, np.sort(times_s), uptime.get(name), nominal_hz)
        coverages.append(DetectorCoverage(name=name, rate_hz=rate_hz))
        if has_several and not times_s:
            text = f"No neutrino of {name} was given, so it is taken to have seen none."
            warnings.append(with_code(text, "detector-without-neutrinos"))
    return coverages, warnings
