"""Which detectors were heard around one GW, by its files and any good runs."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gwnu.model.events import ICECUBE, Neutrino, Sample
from gwnu.model.good_runs import GoodRuns
from gwnu.model.result import DetectorCoverage
from gwnu.model.times import DAY_S
from gwnu.model.topics import public_feeds
from gwnu.observation.archive_livetime import OUTSIDE_RUNS, PARTLY_IN_RUNS, rate_before
from gwnu.settings.daemon import Settings

_EMPTY_BY_CHANCE = 3.3  # expected neutrinos, on either side of the GW: one span in 700 has none
_EMPTY_OF_ALERTS_S = 100 * DAY_S  # in which IceCube sends nine


def detector_coverage(
    settings: Settings, sample: Sample, neutrinos: list[Neutrino], time_s: float,
    uptime: Mapping[str, GoodRuns],
) -> tuple[list[Neutrino], list[DetectorCoverage], list[str]]:  # fmt: skip
    """The neutrinos that count, the verdicts, and warnings."""
    heard, doubts = _by_files(settings, sample, neutrinos, time_s, uptime)
    start_s, stop_s = (time_s + dt_s for dt_s in settings.search.priors.window_s)
    for k, each in enumerate(heard):
        if (runs := uptime.get(each.name)) and (share := runs.live_fraction(start_s, stop_s)) < 1:
            reason = PARTLY_IN_RUNS if share else OUTSIDE_RUNS
            heard[k] = replace(each, used=each.used and share > 0, complete=False, reason=reason)
            doubts.append(f"{each.name} gives no limit: {reason}.")
            good = runs.contains(np.array([neutrino.time_s for neutrino in neutrinos])).tolist()
            pairs = zip(neutrinos, good, strict=True)
            neutrinos = [n for n, in_run in pairs if in_run or n.detector != each.name]
    return neutrinos, heard, doubts


def _by_files(
    settings: Settings,
    sample: Sample,
    neutrinos: list[Neutrino],
    time_s: float,
    uptime: Mapping[str, GoodRuns],
) -> tuple[list[DetectorCoverage], list[str]]:
    """Files are taken to hold all that was seen, unless they are plainly of another time."""
    present = {neutrino.detector for neutrino in neutrinos}
    if sample is not Sample.TRACKS:
        topics = (topic for source in settings.sources for topic in source.topics)
        configured = {feed.detector for feed in public_feeds(topics) if feed.sample is sample}
        names = sorted(configured | present or {ICECUBE})
        if min((abs(each.time_s - time_s) for each in neutrinos), default=0) < _EMPTY_OF_ALERTS_S:
            return [DetectorCoverage(name=name) for name in names], []
        reason = "every neutrino is over 100 days from the GW"
        heard = [
            DetectorCoverage(name=name, used=False, complete=False, reason=reason) for name in names
        ]
        return heard, [f"There is no limit, since {reason}."]
    heard, doubts, rates_hz = [], [], settings.search.rates_hz
    for name, rate_hz in rates_hz.items():
        whose, reach_s = f" of {name}" * (len(rates_hz) > 1), max(3600, _EMPTY_BY_CHANCE / rate_hz)
        times_s = [neutrino.time_s for neutrino in neutrinos if neutrino.detector == name]
        if times_s and not any(abs(each - time_s) < reach_s for each in times_s):
            reason = "every neutrino is over an hour from the GW"
            heard.append(DetectorCoverage(name=name, used=False, complete=False, reason=reason))
            doubts.append(
                f"Every neutrino{whose} is over an hour from the GW. Are the times right?"
            )
            continue
        stop_s = time_s + settings.search.priors.window_s[0]
        measured = None
        if settings.search.measure_rates:
            measured = rate_before(stop_s, np.sort(times_s), uptime.get(name), rate_hz)
        heard.append(DetectorCoverage(name=name, rate_hz=measured))
        if whose and name not in present:
            doubts.append(f"No neutrino{whose} was given, so it is taken to have seen none.")
    return heard, doubts
