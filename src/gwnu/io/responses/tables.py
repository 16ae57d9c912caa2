"""Tables of effective area and energy response, in IceCube's, KM3NeT's and our plain layout."""

import re
from typing import NamedTuple

import numpy as np

from gwnu.io.decoding import Unpacker, decode
from gwnu.io.fields import abbreviated
from gwnu.io.tables.column_names import plain_name
from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_UNPACKED_BYTES
from gwnu.model.skymap import Floats

# KM3NeT's names for the columns of the plain layout, as `plain_name` gives them.
_KM3NET = {
    "log10nuegevlow": "log10_energy_min",
    "log10nuegevhigh": "log10_energy_max",
    "log10recoegevlow": "log10_reco_min",
    "log10recoegevhigh": "log10_reco_max",
    "coszenlow": "cos_zenith_min",
    "coszenhigh": "cos_zenith_max",
    "aeffm2": "area_m2",
    "dpdlog10nuegev": "density",
}
_NAMES = {plain_name(name): name for name in (*_KM3NET.values(), "area_cm2", "share")} | _KM3NET
_ENERGY = ("log10_energy_min", "log10_energy_max")
_RECO = ("log10_reco_min", "log10_reco_max")
_ZENITH = ("cos_zenith_min", "cos_zenith_max")
# IceCube's go by position, for each count of columns.
_THREE_YEAR = {5: ("gev_min", "gev_max", *_ZENITH, "area_m2")}
_TEN_YEAR = {
    5: (*_ENERGY, "dec_min", "dec_max", "area_cm2"),
    11: (*_ENERGY, "dec_min", "dec_max", *_RECO, "psf", "psf", "error", "error", "share"),
}
_FIRST_ROW = re.compile(r"""^[ \t"]*[-+.]?\d[^\n]*""", re.MULTILINE)

NamedColumns = dict[str, Floats]


class BinnedRows(NamedTuple):
    """Each range is [(low, high), row]."""

    log10_energy: Floats  # of true GeV
    cos_nadir: Floats
    value: Floats  # cm², or the row's share of its true energy on any scale
    log10_reco: Floats | None  # only in a response
    by_declination: bool  # which holds only at the South Pole


def read_area_rows(data: bytes) -> BinnedRows:
    columns = _columns(data)
    if "area_m2" in columns:
        columns["area_cm2"] = columns["area_m2"] * 1e4
    _require(columns, "an effective area", *_ENERGY, *_ZENITH, "area_cm2")
    return _rows(columns, columns["area_cm2"], None)


def read_response_rows(data: bytes) -> BinnedRows:
    columns = _columns(data)
    _require(columns, "an energy response", *_ENERGY, *_RECO)
    reco = np.array([columns[name] for name in _RECO])
    if "density" in columns:
        columns["share"] = columns["density"] * (reco[1] - reco[0])
    if columns.keys().isdisjoint(_ZENITH):  # the same in every direction
        columns |= dict(zip(_ZENITH, np.outer([-1, 1], np.ones(reco.shape[1])), strict=True))
    _require(columns, "an energy response", *_ZENITH, "share")
    # IceCube's empty bins have no edges to speak of.
    filled = columns["share"] != 0
    columns = {name: column[filled] for name, column in columns.items()}
    return _rows(columns, columns["share"], reco[:, filled])


def is_km3net_background(data: bytes) -> bool:
    return b"sin(dec) low" in data[:300] and b"rate [s^-1]" in data[:300]


def _require(columns: NamedColumns, kind: str, *names: str) -> None:
    if missing := [name.replace("area_cm2", "area_m2") for name in names if name not in columns]:
        raise InputError(f"is not a table of {kind}: it has no {', '.join(missing)}")


def _rows(columns: NamedColumns, value: Floats, reco: Floats | None) -> BinnedRows:
    energy = np.array([columns[name] for name in _ENERGY])
    sine = -np.array([columns[name] for name in _ZENITH[::-1]])
    if not all(np.isfinite(column).all() for column in columns.values()):
        raise InputError("holds a value that is not finite")
    if not value.any() or value.min() < 0:
        raise InputError("holds a negative value, or nothing but zeros")
    if np.abs(sine).max() > 1 + 1e-6:
        raise InputError("a cosine of the zenith angle is not between -1 and 1")
    if max(np.abs(each).max() for each in (energy, reco) if each is not None) > 15:
        raise InputError("an energy is not the log10 of one in GeV")
    if any(np.diff(each, axis=0).min() < 0 for each in (energy, sine, reco) if each is not None):
        raise InputError("a bin ends below its start")
    return BinnedRows(energy, sine, value, reco, "dec_min" in columns)


def _columns(data: bytes) -> NamedColumns:
    """By their names in the plain layout. The header is the last line above the numbers."""
    text = decode(Unpacker(data, MAX_UNPACKED_BYTES).read_rest())
    first = _FIRST_ROW.search(text)
    above = [line for line in text[: first.start()].splitlines() if line.strip()] if first else []
    if not (first and above):
        raise InputError("is not a table: it needs a line of names above rows of numbers")
    header, body = above[-1].lstrip("# "), text[first.start() :].replace('"', "")
    if ";" in first[0] or "\t" in first[0]:  # then a comma may be the decimal mark
        body = re.sub(r"(?<=\d),(?=\d)", ".", body)
    try:
        values = np.loadtxt(body.translate(str.maketrans(",;", "  ")).splitlines(), ndmin=2).T
    except ValueError as error:
        raise InputError(f"is not a table of numbers: {str(error).split(';')[0]}") from None
    columns = dict(zip(_names(header, len(values)), values, strict=True))
    with np.errstate(all="ignore"):
        if "gev_min" in columns:
            columns |= dict(
                zip(_ENERGY, np.log10([columns["gev_min"], columns["gev_max"]]), strict=True)
            )
    if "dec_min" in columns:
        cosines = -np.sin(np.radians([columns["dec_max"], columns["dec_min"]]))
        columns |= dict(zip(_ZENITH, cosines, strict=True))
    return columns


def _names(header: str, count: int) -> tuple[str, ...]:
    written = (
        re.split(r"[,;\t]", header.rstrip(",;\t "))
        if re.search(r"[,;\t]", header)
        else header.split()
    )
    names = tuple(_NAMES.get(plain_name(name), name) for name in written)
    if _ENERGY[0] not in names:
        for mark, layouts in (("cos(zenith)", _THREE_YEAR), ("Dec_nu", _TEN_YEAR)):
            if mark in header and count in layouts:
                return layouts[count]
    if len(names) != count or len(set(names)) < count:
        raise InputError(f"{abbreviated(header)} does not give each of its {count} columns a name")
    return names
