"""Sky maps in FITS: multi-order, or flat in NESTED or RING order."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gwnu.io import timestamps
from gwnu.io.gw.fits_table import BinaryTable, FitsHeader
from gwnu.io.gw.flat_map import merge_pixels
from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_MULTIORDER_PIXELS, MAX_NSIDE, check_count
from gwnu.model.skymap import AREA_SR, MAX_ORDER, Floats, Ints, SkyMap
from gwnu.model.tiling import empty_layers, tile

# How far from 1 a map may sum. Single precision and rounded text stay well within it.
SUM_TOLERANCE = 1e-3
_EQUATORIAL = {"", "C", "Q", "CELESTIAL", "EQUATORIAL", "ICRS"}
_MAKER_CARDS = ("SENDER", "ORIGIN", "TELESCOP", "INSTRUME", "AUTHOR")
_NEUTRINO_MAKERS = re.compile(r"IceCube|KM3NeT|ANTARES|Baikal|\b[AO]RCA\b|\bAMON\b", re.IGNORECASE)
_FIRST_UNIQ = 4 ** np.arange(1, MAX_ORDER + 3)  # of each order, and of the one past the last


@dataclass(frozen=True)
class MapHeader:
    """What a map says of its event. Any card may be missing."""

    time_s: float | None
    instruments: tuple[str, ...]
    is_joint: bool = False  # one of our own, which holds its neutrinos already


def read_skymap(data: bytes) -> tuple[SkyMap, MapHeader]:
    """Read a map of any layout, gzipped or not, as a multi-order one that sums to 1."""
    table = BinaryTable(data)
    header = _header(table)
    if (frame := table.header.text("COORDSYS")).upper() not in _EQUATORIAL:
        raise InputError(f"COORDSYS is {frame!r}; the map must be in equatorial coordinates, 'C'")
    return _read_multiorder(table) if "UNIQ" in table.columns else _read_flat(table), header


def is_healpix(data: bytes) -> bool:
    """Whether a FITS file is a map, and not a table of something else."""
    try:
        return _is_healpix(BinaryTable(data))
    except InputError:
        return False


def _is_healpix(table: BinaryTable) -> bool:
    stated = any(map(table.header.text, ("PIXTYPE", "ORDERING")))
    return stated or not {"UNIQ", "PROB", "PROBDENSITY"}.isdisjoint(list(table.columns)[:1])


def read_map_header(data: bytes) -> MapHeader:
    """Without reading the pixels."""
    return _header(BinaryTable(data))


def _header(table: BinaryTable) -> MapHeader:
    text = table.header.text
    makers = (match for card in _MAKER_CARDS if (match := _NEUTRINO_MAKERS.search(text(card))))
    if (maker := next(makers, None)) or text("I3TYPE") or (text("RUNID") and text("EVENTID")):
        raise InputError(
            f"a neutrino's sky map{f' from {maker[0]}' if maker else ''}, not a GW's; "
            "give the neutrino as its notice, or as a row of a table"
        )
    if not _is_healpix(table) and len(table.columns) > 1 and "UNIQ" not in table.columns:
        raise InputError("a FITS table, but not a HEALPix map")
    return MapHeader(
        _event_time(table.header), instruments_in(text("INSTRUME")), bool(text("JOINT"))
    )


def _event_time(header: FitsHeader) -> float | None:
    # An alert brings its own time, so an unreadable one here does not spoil the map.
    with suppress(InputError):
        return timestamps.from_iso(header.text("DATE-OBS"))
    with suppress(InputError):
        return timestamps.from_mjd(header.number("MJD-OBS", math.nan))
    return None


def instruments_in(text: str) -> tuple[str, ...]:
    """The names in `H1,L1`, `H1 L1` or `H1L1`."""
    return tuple(dict.fromkeys(re.findall(r"[A-Z]+\d*", text.upper())))


def _layer_names(table: BinaryTable) -> list[str]:
    """The column of probability, then those of distance if the map has them."""
    names = [name for name in table.columns if name not in {"UNIQ", "PIXEL"}]
    if not names:
        raise InputError("the map has no column of probability")
    # healpy calls the only column of a map T, whatever it holds.
    probability = next((name for name in ("PROBDENSITY", "PROB") if name in names), names[0])
    distances = [name for name in ("DISTMU", "DISTSIGMA") if name in names]
    if len(distances) == 1:
        raise InputError(f"the map has {distances[0]}, but distances need DISTMU and DISTSIGMA")
    for name in distances:
        if table.unit(name).lower() not in {"", "mpc"}:
            raise InputError(f"column {name} is in {table.unit(name)!r}, not Mpc")
    return [probability, *distances]


def _read_pixels(table: BinaryTable, key: str, names: list[str]) -> tuple[Ints, list[Floats]]:
    numbers, *layers = table.read([key, *names])
    if numbers.dtype != np.int64:
        raise InputError(f"column {key} does not hold whole numbers")
    return numbers, [np.asarray(layer, np.float64) for layer in layers]


def _normalise(values: Floats, name: str, area_sr: Floats | float) -> None:
    """Check a column of probability, and turn it in place into a density that sums to 1."""
    if not (values.min() >= 0 and values.max() < np.inf):
        bad = np.argmax(~np.isfinite(values) | (values < 0))
        raise InputError(f"column {name}, pixel {bad}: {values[bad]:g} is not a probability")
    with np.errstate(over="ignore"):
        if name != "PROBDENSITY":
            values /= area_sr
        total = values.sum() * area_sr if np.ndim(area_sr) == 0 else (values * area_sr).sum()
    if not abs(total - 1) <= SUM_TOLERANCE:
        raise InputError(f"column {name}: the probabilities sum to {total:.6g}, not 1")
    values /= total


def _read_multiorder(table: BinaryTable) -> SkyMap:
    check_count(table.length("UNIQ"), MAX_MULTIORDER_PIXELS, "pixels")
    names = _layer_names(table)
    uniq, layers = _read_pixels(table, "UNIQ", names)
    order = np.searchsorted(_FIRST_UNIQ, uniq, side="right") - 1
    if (invalid := (order < 0) | (order > MAX_ORDER)).any():
        row = invalid.argmax()
        raise InputError(f"column UNIQ, pixel {row}: {uniq[row]} is not a HEALPix pixel")
    _normalise(layers[0], names[0], AREA_SR[order])
    return tile(order, uniq - _FIRST_UNIQ[order], layers)


def _read_flat(table: BinaryTable) -> SkyMap:
    ordering = table.header.text("ORDERING").upper()
    if ordering not in {"NESTED", "NEST", "RING"}:
        raise InputError(f"ORDERING is {ordering!r}; a map without UNIQ must be NESTED or RING")
    names = _layer_names(table)
    nside = _nside(table, names[0])
    if "PIXEL" in table.columns:
        layers = _spread(*_read_pixels(table, "PIXEL", names), 12 * nside**2)
    else:
        layers = [np.asarray(layer, np.float64) for layer in table.read(names)]
    _normalise(layers[0], names[0], math.pi / 3 / nside**2)
    if ordering == "RING":
        import healpy  # slow to import, and seldom needed

        for layer in layers:
            layer[:] = healpy.reorder(layer, r2n=True)
    return tile(*merge_pixels(layers))


def _nside(table: BinaryTable, name: str) -> int:
    pixels = table.length(name)
    partial = "PIXEL" in table.columns
    stated = partial or table.header.text("NSIDE")
    nside = table.header.count("NSIDE") if stated else math.isqrt(pixels // 12)
    if nside > MAX_NSIDE:
        raise InputError(f"nside {nside} is above the limit of {MAX_NSIDE} for a flat map")
    if pixels > 12 * nside**2 or (pixels < 12 * nside**2 and not partial):
        raise InputError(f"{pixels:,} pixels do not make a HEALPix map of nside {nside}")
    if nside.bit_count() != 1:
        raise InputError(f"nside {nside} is not a power of 2")
    return nside


def _spread(pixel: Ints, layers: list[Floats], count: int) -> list[Floats]:
    """Layers of the whole sky from those of the pixels that a partial map lists."""
    if pixel.min() < 0 or pixel.max() >= count or len(np.unique(pixel)) < len(pixel):
        raise InputError("column PIXEL holds a pixel twice, or one that is not on the sky")
    whole = empty_layers(count, len(layers))
    for target, layer in zip(whole, layers, strict=True):
        target[pixel] = layer
    return whole
