"""Finds a table's header among titles and remarks, with its delimiter and its units."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from gwnu.formats.limits import MAX_TITLE_LINES
from gwnu.formats.neutrinos.cells import is_blank
from gwnu.formats.neutrinos.columns import plain_name, quantities
from gwnu.model.errors import InputError

_DELIMITERS = (",", ";", "\t", "|", None)  # None is any run of spaces
_LONGEST_HEADER = 10_000
_NEEDED = frozenset({"time", "ra", "dec", "sigma"})
_UNIT = re.compile(
    r"deg(rees?)?|m?rad(ians?)?|arc(min|sec)|h|hours?|(log(10)?)?[kmgtp]?ev|utc|iso|mjd|gps|s|d|days?"
)
_ECSV_UNIT = re.compile(r"# - \{name: ([^,{]+), unit: ([^,{}]+)")


@dataclass(frozen=True)
class Header:
    line: int  # from 1
    last_line: int  # the next, if that gives the units
    delimiter: str | None
    names: list[str]

    @property
    def score(self) -> int:
        """How many of the quantities that every neutrino needs it names."""
        return len(quantities(self.names) & _NEEDED)

    def split(self, line: str) -> list[str]:
        return _split(line, self.delimiter)

    def is_contradicted_by(self, line: str) -> bool:
        """Whether a line is the header of a table with other columns."""
        other = replace(self, names=self.split(line))
        return other.score == len(_NEEDED) and other.names != self.names


def find_header(lines: Sequence[str]) -> Header:
    """The first line that names all that a table needs, or else the one that comes nearest."""
    best = Header(0, 0, None, [])
    for number, line in enumerate(lines[:MAX_TITLE_LINES], start=1):
        splits = (Header(number, number, mark, _split(line, mark)) for mark in _DELIMITERS)
        header = max(splits, key=lambda split: split.score)
        # A remark may name the columns too, so the last of the leading remarks wins.
        if header.score >= best.score:
            best = header
        if best.score == len(_NEEDED) and line.strip() and not line.lstrip().startswith("#"):
            break
    if best.score < 2:
        raise InputError(
            "not an alert, a notice or a table of neutrinos: "
            "no line names columns such as time, ra_deg, dec_deg and sigma_deg"
        )
    return _with_units(best, lines)


def _split(line: str, delimiter: str | None) -> list[str]:
    line = line[:_LONGEST_HEADER].lstrip("# ")
    if delimiter is not None:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        return [cell.strip() for cell in cells]
    # A unit in brackets belongs to the name before it.
    return re.findall(r'"[^"]*"|[-(\[]\S*|\S+(?:\s+[(\[][^\s)\]]*[)\]])?', line)


def _with_units(header: Header, lines: Sequence[str]) -> Header:
    """Add to the names the units that astropy's ECSV gives above them, or a row below them."""
    stated = dict(_ECSV_UNIT.findall("\n".join(lines[: header.line])))
    units = [stated.get(name.strip('"'), "") for name in header.names]
    below = header.split(lines[header.line]) if header.line < len(lines) else []
    if below and all(is_blank(cell) or _UNIT.fullmatch(plain_name(cell)) for cell in below):
        if len(below) == len(units):
            units, header = below, replace(header, last_line=header.line + 1)
        elif not all(map(is_blank, below)):
            raise InputError(f"line {header.line + 1}: units, but not one for each column")
    return replace(header, names=list(map(_name_with_unit, header.names, units)))


def _name_with_unit(name: str, unit: str) -> str:
    has_no_unit = quantities([name]) - _NEEDED - {"energy"}
    if has_no_unit or is_blank(unit) or plain_name(name).endswith(plain_name(unit)):
        return name
    return f"{name} [{unit.strip('[]()')}]"
