"""The table formats that astropy reads: FITS, VOTable, ECSV, IPAC and machine-readable tables.

This module is slow to import, so it is imported only for a file that needs it.
"""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
from astropy.io import ascii as text_formats
from astropy.table import Table as AstropyTable
from astropy.utils import iers

from gwnu.io.fields import abbreviated
from gwnu.io.tables.numpy_formats import array_cells
from gwnu.io.tables.table import ColumnHeading, RawTable, check_length
from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_NESTING, TOO_DEEP, check_unpacked

_EQUATORIAL = {"", "ICRS", "FK5", "EQ_FK5", "GALACTIC"}  # galactic ones have other names
# How journals give a position.
_SEXAGESIMAL = {"RA": ("", "RAh", "RAm", "RAs"), "Dec": ("DE-", "DEd", "DEm", "DEs")}


@contextmanager
def _reading(name: str) -> Iterator[None]:
    """astropy's errors as ours, and no download of its tables of leap seconds."""
    try:
        with warnings.catch_warnings(action="ignore"), iers.conf.set_temp("auto_download", False):
            yield
    except InputError:
        raise
    except Exception as error:  # it lets through whatever damaged data provokes
        raise InputError(f"damaged {name}: {abbreviated(str(error) or repr(error))}") from None


def text_tables(text: str, kind: str) -> list[RawTable]:
    """`kind` is astropy's name for the format. ECSV files may have been joined end to end."""
    check_length(text.count("\n"))
    parts = re.split(r"(?m)^(?=#\s*%ECSV)", text.lstrip()) if kind == "ecsv" else [text]
    with _reading(f"{kind.upper()} table"):
        return [
            _plain(text_formats.read(part.rstrip("\n").split("\n"), format=kind, guess=False))
            for part in parts
            if part
        ]


def fits_tables(data: bytes) -> list[RawTable]:
    from astropy.io import fits

    tables = []
    with _reading("FITS file"), fits.open(io.BytesIO(data), disable_image_compression=True) as hdus:
        for hdu in hdus:
            if (place := hdu.fileinfo())["datLoc"] + hdu.size > len(data):
                raise InputError("the FITS file is cut short")
            end = place["datLoc"] + place["datSpan"]
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
                check_length(hdu.header["NAXIS2"])
                tables.append(_fits_table(hdu))
        if data[end:].strip(b"\0 \n"):
            raise InputError("the FITS file is cut short, or damaged, in a later header")
    return tables


def fits_in_chunks(path: Path, rows: int) -> Iterator[tuple[bytes, int, float]]:
    """Smaller files, which share out the longest table: each with its first row, and its end as
    a share of all. The first has the other tables too.
    """
    from astropy.io import fits

    with _reading("FITS file"):
        hdus = fits.open(path, disable_image_compression=True, lazy_load_hdus=False)
    with hdus:
        tables = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
        if not tables:
            raise InputError("the FITS file holds no table")
        longest = max(tables, key=lambda hdu: hdu.header["NAXIS2"])
        others, length = [hdu for hdu in tables if hdu is not longest], longest.header["NAXIS2"]
        for part in range(count := max(length // rows, 1)):
            first, stop = (length * each // count for each in (part, part + 1))
            with _reading("FITS file"):
                piece = type(longest)(longest.data[first:stop], longest.header)
                whole = fits.HDUList([fits.PrimaryHDU(), piece, *(() if part else others)])
                whole.writeto(stream := io.BytesIO(), output_verify="ignore")
            yield stream.getvalue(), first, (part + 1) / count


def from_astropy(table: AstropyTable) -> RawTable:
    with _reading("table"):
        return _plain(table)


def _fits_table(hdu: Any) -> RawTable:
    header = hdu.header
    _check_frame(header.get("RADESYS") or header.get("RADECSYS") or "")
    # A column that astropy wrote from a Time says what it is. Any other time is read by its name.
    native = any(key.startswith(("TCTYP", "TRPOS")) for key in header) or any(
        column.dim == "(2)" or column.format == "2D" for column in hdu.columns
    )
    scale = str(header.get("TIMESYS", "UTC")).upper()
    if scale != "UTC" and not native:
        raise InputError(f"TIMESYS is {abbreviated(scale)}; times must be in UTC")
    units = {column.name: column.unit or "" for column in hdu.columns}
    if any(re.match(r"\d*[PQ]", str(column.format)) for column in hdu.columns):
        # Rows of variable length may all point at one large array. None is a neutrino's quantity.
        fixed = [c for c in hdu.columns if not re.match(r"\d*[PQ]", str(c.format))]
        return _plain(AstropyTable({c.name: hdu.data[c.name] for c in fixed}), units)
    return _plain(AstropyTable.read(hdu, astropy_native=native, unit_parse_strict="silent"), units)


def votables(text: str) -> list[RawTable]:
    from astropy.io import votable

    text = re.sub(r"^\s*<\?xml[^>]*>", "", text)  # it is UTF-8 by now, whatever that says
    _check_votable(text)
    with _reading("VOTable"):
        parsed = votable.parse(
            io.BytesIO(b'<?xml version="1.0"?>' + text.encode()), verify="ignore"
        )
        tables = []
        for table in parsed.iter_tables():
            check_length(len(table.array))
            units = {field.name: str(field.unit or "") for field in table.fields}
            tables.append(_plain(table.to_table(use_names_over_ids=True), units))
        return tables


def _check_votable(text: str) -> None:
    """astropy would follow a link to the data, and make room for whatever a header announces."""
    from defusedxml import DefusedXmlException, ElementTree

    depth = rows = row_bytes = 0
    try:
        for event, element in ElementTree.iterparse(
            io.StringIO(text), ("start", "end"), forbid_dtd=True
        ):
            if event == "end":
                depth -= 1
                element.clear()
                continue
            depth, tag = depth + 1, element.tag.rpartition("}")[2]
            if depth > MAX_NESTING:
                raise InputError(TOO_DEEP)
            if tag == "TD":
                continue
            if tag == "STREAM" and element.get("href"):
                raise InputError("the VOTable only links to its data, and gwnu follows no link")
            _check_systems(tag, element.attrib)
            rows += tag == "TR"
            rows = max(rows, *map(int, re.findall(r"\d{1,18}", element.get("nrows", "0"))), 0)
            if tag in ("FIELD", "PARAM"):
                sizes = re.findall(r"\d{1,18}", element.get("arraysize", ""))
                row_bytes += int(np.prod([float(size) for size in sizes[:8]]))
            check_length(rows)
            check_unpacked(max(rows, 1) * row_bytes)
    except ParseError as error:
        raise InputError(f"damaged XML: {error}") from None
    except DefusedXmlException:
        raise InputError("XML with a DTD is not read; save the VOTable without it") from None


def _check_systems(tag: str, attributes: dict[str, str]) -> None:
    if tag == "COOSYS":
        _check_frame(attributes.get("system", ""))
    if tag == "TIMESYS" and attributes.get("timescale", "UTC") not in ("UTC", "UNKNOWN"):
        raise InputError(
            f"the time scale is {abbreviated(attributes['timescale'])}; it must be UTC"
        )


def _check_frame(frame: object) -> None:
    if str(frame).strip().upper() not in _EQUATORIAL:
        raise InputError(
            f"positions are in the frame {abbreviated(frame)}; they must be J2000 or ICRS"
        )


def _plain(table: AstropyTable, units: dict[str, str] | None = None) -> RawTable:
    """`units` are as the file spells them, where astropy might drop one that it does not know."""
    columns: dict[ColumnHeading, list[Any]] = {}
    for name in table.colnames:
        column = table[name]
        if hasattr(column, "icrs"):
            columns[ColumnHeading("ra_deg")] = column.icrs.ra.deg.tolist()
            columns[ColumnHeading("dec_deg")] = column.icrs.dec.deg.tolist()
        elif hasattr(column, "isot"):
            columns[ColumnHeading(name if "time" in name.lower() else "time")] = _times(column)
        else:
            unit = getattr(column, "unit", None) or (units or {}).get(name, "")
            columns[ColumnHeading(name, str(unit))] = array_cells(
                name, getattr(column, "value", column)
            )
    _join_sexagesimal(columns)
    remarks = table.meta.get("comments") or ""
    return RawTable(list(columns), list(columns.values()), remarks=str(remarks))


def _times(column: Any) -> list[Any]:
    """In UTC, as finely as they were given."""
    if column.scale == "utc" and column.format in ("mjd", "jd", "iso", "isot"):
        return array_cells("time", column.mjd if column.format == "jd" else column.value)
    utc = column.utc.copy()
    utc.precision = 6
    return array_cells("time", utc.isot)


def _join_sexagesimal(columns: dict[ColumnHeading, list[Any]]) -> None:
    headings = {heading.name: heading for heading in columns}
    for name, (sign, *parts) in _SEXAGESIMAL.items():
        if all(part in headings for part in parts[:2]):
            cells = [columns.pop(headings[part]) for part in parts if part in headings]
            signs = columns.pop(headings[sign]) if sign in headings else [""] * len(cells[0])
            columns[ColumnHeading(name)] = [
                f"{mark or ''}{':'.join(map(str, row))}"
                for mark, *row in zip(signs, *cells, strict=True)
            ]
