"""A season of IceCube data: from a public release to a detector file, and back."""

import gzip
import zlib
from collections.abc import Sequence

import numpy as np

from gwnu.files import pack_arrays, unpack_arrays
from gwnu.model.detector import BANDS, Season
from gwnu.model.errors import InputError
from gwnu.model.events import Neutrino
from gwnu.model.skymap import Floats

FORMAT_VERSION = 1
ARRAYS = ("log10_energy_edges", "area_cm2", "dec_deg", "log10_energy", "sigma_deg")
_FEWEST_EVENTS = 1000  # for a background estimate


def read_area(data: bytes) -> tuple[Floats, Floats]:
    """The energy edges (log10 GeV) and area (cm²) of a three-year or ten-year release table."""
    try:
        text = (gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data).decode("utf-8-sig")
        header, *lines = text.strip().replace(",", " ").splitlines()
        three_year, ten_year = ("cos(zenith)" in header), ("Dec_nu" in header)
        if not (lines and (three_year or ten_year)):
            raise ValueError("its first line names neither cos(zenith) nor Dec_nu above rows")
        low, high, first, second, area = np.loadtxt(lines, ndmin=2).T
    except (EOFError, OSError, ValueError, zlib.error) as error:
        raise InputError(f"is not an IceCube effective-area table: {error}") from None
    if three_year:
        with np.errstate(all="ignore"):
            rows = np.log10(low), np.log10(high), -second, -first, area * 1e4
    else:
        rows = low, high, np.sin(np.radians(first)), np.sin(np.radians(second)), area
    if not np.isfinite(rows).all() or area.min() < 0 or area.max() == 0:
        raise InputError("holds a value that is negative or not finite, or no area at all")
    return _average_into_bands(*rows)


def _average_into_bands(
    low: Floats, high: Floats, south: Floats, north: Floats, area_cm2: Floats
) -> tuple[Floats, Floats]:
    starts, energy_bin = np.unique(low, return_inverse=True)
    edges = np.linspace(starts[0], high.max(), starts.size + 1)
    if starts.size < 2 or not np.allclose(starts, edges[:-1], atol=2e-3):
        raise InputError("its energy bins are not equal steps of log10(E)")
    bands = np.linspace(-1, 1, BANDS + 1)
    overlap = np.minimum(north[:, None], bands[1:]) - np.maximum(south[:, None], bands[:-1])
    share = overlap.clip(0) * BANDS / 2
    covered, area = np.zeros((2, starts.size, BANDS))
    np.add.at(covered, energy_bin, share)
    np.add.at(area, energy_bin, share * area_cm2[:, None])
    if not np.allclose(covered, 1, atol=1e-3):
        raise InputError("its rows do not cover each energy and declination exactly once")
    return edges, area


def make_season(name: str, edges: Floats, area_cm2: Floats, events: Sequence[Neutrino]) -> Season:
    if len(events) < _FEWEST_EVENTS:
        raise InputError(f"{len(events)} events are too few; a background needs {_FEWEST_EVENTS}")
    if any(event.energy_gev is None for event in events):
        raise InputError("every event of a season needs an energy")
    rows = sorted((event.dec_deg, event.energy_gev, event.sigma_deg) for event in events)
    dec_deg, energy_gev, sigma_deg = np.array(rows).T.copy()
    return Season(name, edges, area_cm2, dec_deg, np.log10(energy_gev), sigma_deg)


def pack_season(season: Season) -> bytes:
    arrays = {name: getattr(season, name).astype(np.float32) for name in ARRAYS}
    return pack_arrays("detector", FORMAT_VERSION, {"name": season.name, **arrays})


def unpack_season(data: bytes) -> Season:
    arrays = unpack_arrays("detector", FORMAT_VERSION, data)
    return Season(str(arrays["name"]), *(arrays[name].astype(np.float64) for name in ARRAYS))
