"""Reads tables of effective area and energy response, in IceCube's, KM3NeT's or gwnu's layout."""

import re
from typing import NamedTuple

import numpy as np

from gwnu.io.decoding import Unpacker, decode
from gwnu.io.fields import abbreviated
from gwnu.io.tables.column_names import plain_name
from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_UNPACKED_BYTES
from gwnu.model.skymap import Floats

# KM3NeT's names for the columns of gwnu's layout, without case or punctuation.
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
# The columns of IceCube's three-year and ten-year releases are identified by position. The number
# of columns tells an effective area (5) from a smearing matrix (11).
_THREE_YEAR = {5: ("gev_min", "gev_max", *_ZENITH, "area_m2")}
_TEN_YEAR = {
    5: (*_ENERGY, "dec_min", "dec_max", "area_cm2"),
    11: (*_ENERGY, "dec_min", "dec_max", *_RECO, "psf", "psf", "error", "error", "share"),
}
_FIRST_ROW = re.compile(r"""^[ \t"]*[-+.]?\d[^\n]*""", re.MULTILINE)

NamedColumns = dict[str, Floats]


class BinnedRows(NamedTuple):
    """The rows of a binned table. Each range has shape (2, rows): lower edges, then upper edges."""

    log10_energy: Floats  # true energy, in log10 GeV
    cos_nadir: Floats  # −cos(zenith angle)
    value: Floats  # an area in cm², or a response's probability on any scale
    log10_reco: Floats | None  # reconstructed energy, in log10 GeV; None for an area
    by_declination: bool  # whether it was binned by declination, valid only at the South Pole


def read_area_rows(data: bytes) -> BinnedRows:
    """Read a table of effective area by true energy and zenith angle."""
    columns = _read_columns(data)
    if "area_m2" in columns:
        columns["area_cm2"] = columns["area_m2"] * 1e4
    _require(columns, "an effective area", *_ENERGY, *_ZENITH, "area_cm2")
    return _checked_rows(columns, columns["area_cm2"], None)


def read_response_rows(data: bytes) -> BinnedRows:
    """Read a table of the probability of each reconstructed energy, given the true energy.

    The table may also be binned by zenith angle, and may give densities per log10 energy.
    """
    columns = _read_columns(data)
    _require(columns, "an energy response", *_ENERGY, *_RECO)
    reco = np.array([columns[name] for name in _RECO])
    if "density" in columns:
        columns["share"] = columns["density"] * (reco[1] - reco[0])
    if columns.keys().isdisjoint(_ZENITH):  # The response is the same in every direction.
        columns |= dict(zip(_ZENITH, np.outer([-1, 1], np.ones(reco.shape[1])), strict=True))
    _require(columns, "an energy response", *_ZENITH, "share")
    # Drop the empty bins, whose edges are meaningless in IceCube's tables.
    filled = columns["share"] != 0
    columns = {name: column[filled] for name, column in columns.items()}
    return _checked_rows(columns, columns["share"], reco[:, filled])


def is_km3net_background(data: bytes) -> bool:
    """Return whether a file is KM3NeT's table of background rates by declination."""
    return b"sin(dec) low" in data[:300] and b"rate [s^-1]" in data[:300]


def _require(columns: NamedColumns, kind: str, *names: str) -> None:
    """Raise unless the table has all these columns. `kind` says what table was expected."""
    missing = [name.replace("area_cm2", "area_m2") for name in names if name not in columns]
    if missing:
        raise InputError(
            f"is not a table of {kind}: it has no {', '.join(missing)}", code="missing-column"
        )


def _checked_rows(columns: NamedColumns, value: Floats, reco: Floats | None) -> BinnedRows:
    """Check the values and the bin edges, and return them as `BinnedRows`."""
    energy = np.array([columns[name] for name in _ENERGY])
    cos_nadir = -np.array([columns[name] for name in _ZENITH[::-1]])
    if not all(np.isfinite(column).all() for column in columns.values()):
        raise InputError("holds a value that is not finite", code="not-finite")
    if not value.any() or value.min() < 0:
        raise InputError("holds a negative value, or nothing but zeros", code="out-of-range")
    if np.abs(cos_nadir).max() > 1 + 1e-6:
        raise InputError(
            "a cosine of the zenith angle is not between -1 and 1", code="out-of-range"
        )
    energies = [energy] if reco is None else [energy, reco]
    if max(np.abs(ranges).max() for ranges in energies) > 15:
        raise InputError("an energy is not the log10 of one in GeV", code="out-of-range")
    if any(np.diff(ranges, axis=0).min() < 0 for ranges in (*energies, cos_nadir)):
        raise InputError("a bin ends below its start", code="bad-binning")
    return BinnedRows(energy, cos_nadir, value, reco, "dec_min" in columns)


def _read_columns(data: bytes) -> NamedColumns:
    """Parse a table, and return its columns under their names in gwnu's layout.

    The header is the last line above the numbers. IceCube's energies in GeV and declinations are
    converted to log10 energies and zenith cosines.
    """
    text = decode(Unpacker(data, MAX_UNPACKED_BYTES).read_rest())
    first_row = _FIRST_ROW.search(text)
    lines_above = (
        [line for line in text[: first_row.start()].splitlines() if line.strip()]
        if first_row
        else []
    )
    if not (first_row and lines_above):
        raise InputError(
            "is not a table: it needs a line of names above rows of numbers", code="no-table"
        )
    header = lines_above[-1].lstrip("# ")
    body = text[first_row.start() :].replace('"', "")
    if (
        ";" in first_row[0] or "\t" in first_row[0]
    ):  # With these delimiters, a comma may be a decimal mark.
        body = re.sub(r"(?<=\d),(?=\d)", ".", body)
    try:
        values = np.loadtxt(body.translate(str.maketrans(",;", "  ")).splitlines(), ndmin=2).T
    except ValueError as error:
        raise InputError(
            f"is not a table of numbers: {str(error).split(';')[0]}", code="damaged-table"
        ) from None
    columns = dict(zip(_column_names(header, len(values)), values, strict=True))
    with np.errstate(all="ignore"):
        if "gev_min" in columns:
            columns |= dict(
                zip(_ENERGY, np.log10([columns["gev_min"], columns["gev_max"]]), strict=True)
            )
    if "dec_min" in columns:
        cosines = -np.sin(np.radians([columns["dec_max"], columns["dec_min"]]))
        columns |= dict(zip(_ZENITH, cosines, strict=True))
    return columns


def _column_names(header: str, count: int) -> tuple[str, ...]:
    """Return the name in gwnu's layout of each of the `count` columns in a header line.

    An unknown name is returned as it is written.
    """
    if re.search(r"[,;\t]", header):
        header_names = re.split(r"[,;\t]", header.rstrip(",;\t "))
    else:
        header_names = header.split()
    names = tuple(_NAMES.get(plain_name(name), name) for name in header_names)
    if _ENERGY[0] not in names:
        for marker, layouts in (("cos(zenith)", _THREE_YEAR), ("Dec_nu", _TEN_YEAR)):
            if marker in header and count in layouts:
                return layouts[count]
    if len(names) != count or len(set(names)) < count:
        raise InputError(
            f"{abbreviated(header)} does not give each of its {count} columns a name",
            code="bad-header",
        )
    return names
