"""Loads the instruments, through a cache of the tables that take a second or two to make."""

import contextlib
import hashlib
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from gwnu.disk import cache_dir, read_file, write_atomically
from gwnu.io.npz import pack_arrays, unpack_arrays
from gwnu.io.responses.detector_file import unpack_detector
from gwnu.model.errors import InputError, located
from gwnu.model.instrument_response import BackgroundPdf, InstrumentResponse, Instruments
from gwnu.model.skymap import Floats
from gwnu.search.response.antenna import INTERFEROMETERS, tabulate
from gwnu.search.response.background_pdf import background_density
from gwnu.settings.search import Priors, SearchSettings

FORMAT_VERSION = 2
DEFAULT_DETECTOR = Path(__file__).with_name("ic86-2012.npz")

Files = dict[Path, bytes]
_Tables = dict[str, Floats]


def detector_files(settings: SearchSettings) -> Files:
    files = {}
    for path in (
        settings.detector or DEFAULT_DETECTOR,
        *(each.file for each in settings.detectors),
    ):
        with located(path):
            files[path] = read_file(path)
    return files


def load_instruments(settings: SearchSettings, files: Files | None = None) -> Instruments:
    """From `detector_files`, which a worker on another machine is handed."""
    background_pdf = {}
    for path, data in (files or detector_files(settings)).items():
        with located(path):
            background_pdf[path] = _tabulated(unpack_detector(data), settings.priors)
    (path, icecube), *_ = background_pdf.items()
    if not icecube.response.fits_paper_model:
        raise InputError(
            f"{path}: has a site, a response or uneven energy bins, which the paper's model "
            "cannot use; name it under [[search.detectors]]"
        )
    antenna = _cached(
        INTERFEROMETERS, lambda: {name: tabulate(site) for name, site in INTERFEROMETERS.items()}
    )
    own = {each.name: background_pdf[each.file] for each in settings.detectors}
    return Instruments(antenna, icecube, own)


def _tabulated(season: InstrumentResponse, priors: Priors) -> BackgroundPdf:
    inputs = season.digest, priors.dec_half_width_deg, priors.energy_half_width
    return BackgroundPdf(season, **_cached(inputs, lambda: _densities(season, priors)))


def _cached(inputs: object, make: Callable[[], _Tables]) -> _Tables:
    key = hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]
    path = cache_dir() / f"detectors-v{FORMAT_VERSION}-{key}.npz"
    with contextlib.suppress(InputError):  # absent or damaged
        return unpack_arrays("detector cache", FORMAT_VERSION, read_file(path))
    tables = make()
    with contextlib.suppress(OSError):  # a read-only cache only costs time
        write_atomically(path, pack_arrays("detector cache", FORMAT_VERSION, tables))
    return tables


def _densities(season: InstrumentResponse, priors: Priors) -> _Tables:
    events = list(zip(season.below_horizon_deg.tolist(), season.log10_energy.tolist(), strict=True))
    density = partial(background_density, season)
    return {
        "background": np.array([density(d, e, priors, recorded=True) for d, e in events]),
        "background_without_energy": np.array(
            [density(d, None, priors, recorded=True) for d, _ in events]
        ),
    }
