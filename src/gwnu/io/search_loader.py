"""Builds a `Search` from the files that its settings name."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from gwnu.disk import read_file
from gwnu.io.calibration.automatic import use_automatic_tables
from gwnu.io.calibration.file import DEFAULT_TABLES, load_tables
from gwnu.io.decoding import decode
from gwnu.io.galaxies.index import load_index
from gwnu.io.galaxies.index_file import GalaxyIndex
from gwnu.io.responses.loading import load_instruments
from gwnu.model.errors import InputError, located
from gwnu.model.events import Neutrino, Sample, Trigger
from gwnu.model.skymap import Floats, SkyMap
from gwnu.observation.map_choice import Candidate
from gwnu.observation.observe import assumed_complete, observe
from gwnu.search.analysis import EventSearch
from gwnu.search.estimators.hosts import hosts_or_warning
from gwnu.search.search import Search
from gwnu.search.seasons import Seasons
from gwnu.settings.search import SearchSettings

_MIN_DISTINCT_SNRS = 20  # to estimate the SNR density of noise triggers


def load_search(settings: SearchSettings, state_dir: Path | None = None) -> Search:
    """Load the responses, calibration tables, noise SNRs and galaxies, and return the search.

    `state_dir` is the daemon's state folder, which may hold calibration tables that it has made.
    """
    snr_file = settings.noise.snr_file
    search = Search(
        settings,
        load_instruments(settings),
        load_tables(settings.calibration or DEFAULT_TABLES),
        _read_snrs(snr_file) if snr_file else None,
        load_galaxies(settings.galaxies) if settings.galaxies else None,
    )
    use_automatic_tables(search, state_dir)
    return search


def load_seasons(latest: Search, state_dir: Path | None = None) -> Seasons:
    """Load the search of every earlier season, given the one that `load_search` returned."""
    earlier = latest.settings.seasons()[1:]
    return Seasons([latest, *(load_search(settings, state_dir) for settings in earlier)])


def warm_up(search: Search, detectors: Mapping[Sample, Iterable[str]] | None = None) -> None:
    """Run a dummy search, so that the first real alert does not wait for set-up.

    This compiles or loads every kernel, and builds each sample's pool of events for background
    trials. `detectors` names the detectors of each pool. The default is that of `Search.network`.
    """
    base_pixels = np.arange(12)
    skymap = SkyMap(
        0 * base_pixels,
        base_pixels,
        np.full(12, 1 / (4 * math.pi)),
        np.full(12, 100.0),
        np.full(12, 30.0),
    )
    trigger = Trigger(1.7e9, ("H1", "L1"), significant=False, p_terrestrial=0.5)
    track = Neutrino("", trigger.time_s, 10, 10, 0.5, 1e4, detector=search.network().names[0])
    tracks = [replace(track, id=str(i), time_s=track.time_s + i) for i in range(20)]
    quick_settings = search.settings.model_copy(update={"trials": min(search.settings.trials, 1)})
    # One trial loads the same kernels as many trials do.
    quick_search = search.replace(quick_settings, search.tables, search.galaxies)
    data = assumed_complete(tracks, Sample.TRACKS, search.network().names)
    observation = observe(Candidate(trigger, skymap, None), data, quick_settings)
    EventSearch(quick_search, observation).analyse(observation)
    if search.galaxies:
        hosts_or_warning(search.galaxies, skymap)
    for sample in Sample:
        search.network(sample, (detectors or {}).get(sample, ())).pool()


def load_galaxies(path: Path) -> GalaxyIndex:
    """Open a galaxy index, naming the file in any error."""
    with located(path):
        return load_index(path)


def _read_snrs(path: Path) -> Floats:
    """Return the sorted SNRs of noise triggers, from a file with one per line and `#` comments."""
    snrs = []
    with located(path):
        for number, line in enumerate(decode(read_file(path)).splitlines(), start=1):
            if not (text := line.partition("#")[0].strip()):
                continue
            try:
                snr = float(text)
            except ValueError:
                snr = math.nan
            if not 0 < snr < math.inf:
                raise InputError(
                    f"line {number}: {text[:40]!r} is not a positive SNR", code="bad-value"
                )
            snrs.append(snr)
        if len(set(snrs)) < _MIN_DISTINCT_SNRS:
            raise InputError(
                f"a density needs at least {_MIN_DISTINCT_SNRS} different SNRs", code="too-few-snrs"
            )
    return np.sort(snrs)
