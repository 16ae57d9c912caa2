"""Builds a search from the files that its settings name."""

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
from gwnu.io.responses.loading import load_instruments
from gwnu.model.errors import InputError, located
from gwnu.model.events import Neutrino, Sample, Trigger
from gwnu.model.galaxies import Galaxies
from gwnu.model.skymap import Floats, SkyMap
from gwnu.search.analysis import EventSearch
from gwnu.search.estimators.hosts import likeliest_hosts
from gwnu.search.search import Search
from gwnu.settings.search import SearchSettings

_FEWEST_SLIDES = 20


def load_search(settings: SearchSettings, state_dir: Path | None = None) -> Search:
    """A daemon's `state_dir` may hold tables that it has made."""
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


def warm_up(search: Search, detectors: Mapping[Sample, Iterable[str]] | None = None) -> None:
    """Compile or load every kernel and fill the tables of these, so that no alert has to."""
    base = np.arange(12)
    skymap = SkyMap(
        0 * base, base, np.full(12, 1 / (4 * math.pi)), np.full(12, 100.0), np.full(12, 30.0)
    )
    trigger = Trigger(1.7e9, ("H1", "L1"), significant=False, p_terrestrial=0.5)
    track = Neutrino("", trigger.time_s, 10, 10, 0.5, 1e4, detector=search.network().names[0])
    crowd = [replace(track, id=str(i), time_s=track.time_s + i) for i in range(20)]
    few = search.settings.model_copy(update={"trials": min(search.settings.trials, 1)})
    brief = search.replace(few, search.tables, search.galaxies)  # a few trials load as much as many
    EventSearch(brief, trigger, skymap).analyse(crowd)
    if search.galaxies:
        likeliest_hosts(search.galaxies, skymap)
    for sample in Sample:
        search.network(sample, (detectors or {}).get(sample, ())).pool()


def load_galaxies(path: Path) -> Galaxies:
    with located(path):
        return load_index(path)


def _read_snrs(path: Path) -> Floats:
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
                raise InputError(f"line {number}: {text[:40]!r} is not a positive SNR")
            snrs.append(snr)
        if len(set(snrs)) < _FEWEST_SLIDES:
            raise InputError(f"a density needs at least {_FEWEST_SLIDES} different SNRs")
    return np.sort(snrs)
