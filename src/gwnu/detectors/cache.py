"""Loads the detectors, through a cache of the tables that take a second or two to make."""

import contextlib
import hashlib
from pathlib import Path

import numpy as np

from gwnu.detectors.antenna import SITES, tabulate
from gwnu.detectors.season import ARRAYS, unpack_season
from gwnu.files import cache_dir, pack_arrays, read_file, unpack_arrays, write_atomically
from gwnu.model.detector import Detectors, Season
from gwnu.model.errors import InputError, located
from gwnu.model.priors import Priors
from gwnu.model.skymap import Floats

FORMAT_VERSION = 1
DEFAULT_DETECTOR = Path(__file__).with_name("ic86-2012.npz")


def load_detectors(priors: Priors, detector_file: Path | None = None) -> Detectors:
    path = detector_file or DEFAULT_DETECTOR
    with located(path):
        return detectors_of(read_file(path), priors)


def detectors_of(detector_file: bytes, priors: Priors) -> Detectors:
    season = unpack_season(detector_file)
    digest = hashlib.sha256()
    for name in ARRAYS:
        digest.update(getattr(season, name).astype("<f4").tobytes())
    inputs = (digest.hexdigest(), priors.dec_half_width_deg, priors.energy_half_width, SITES)
    key = hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]
    cached = cache_dir() / f"detectors-v{FORMAT_VERSION}-{key}.npz"
    try:
        tables = unpack_arrays("detector cache", FORMAT_VERSION, read_file(cached))
    except InputError:  # absent or damaged
        tables = _tabulate(season, priors)
        with contextlib.suppress(OSError):  # a read-only cache only costs time
            write_atomically(cached, pack_arrays("detector cache", FORMAT_VERSION, tables))
    return Detectors(
        {name: tables[name] for name in SITES},
        season,
        tables["background"],
        tables["background_without_energy"],
        digest.hexdigest(),
    )


def _tabulate(season: Season, priors: Priors) -> dict[str, Floats]:
    events = list(zip(season.dec_deg.tolist(), season.log10_energy.tolist(), strict=True))
    density = season.background_density
    return {
        "background": np.array([density(d, e, priors, recorded=True) for d, e in events]),
        "background_without_energy": np.array(
            [density(d, None, priors, recorded=True) for d, _ in events]
        ),
        **{name: tabulate(site) for name, site in SITES.items()},
    }
