"""One table of neutrinos in every form, each written as its users write it."""

import gzip
import io
import json
from datetime import UTC, datetime

import numpy as np
import openpyxl
from astropy.io.votable import from_table
from astropy.table import Table


def _named(table):
    """Return column names that include their units, for formats with no other place for them."""
    return [f"{c.name} [{c.unit}]" if c.unit else c.name for c in table.itercols()]


def _rows(table):
    return list(zip(*(column.tolist() for column in table.itercols()), strict=True))


def _units(table, none=""):
    return [str(column.unit or none) for column in table.itercols()]


def _text(head, table, delimiter):
    lines = [*head, *(delimiter.join(map(str, row)) for row in _rows(table))]
    return "".join(f"{line}\n" for line in lines).encode()


def _astropy(kind, stream=io.StringIO, **options):
    def write(table):
        table.write(out := stream(), format=kind, **options)
        return out.getvalue().encode() if stream is io.StringIO else out.getvalue()

    return write


def votable(table, encoding="tabledata"):
    from_table(table).to_xml(out := io.BytesIO(), tabledata_format=encoding)
    return out.getvalue()


def saved(save, *arrays, **named):
    """Return the bytes that a function such as `np.save` writes."""
    save(out := io.BytesIO(), *arrays, **named)
    return out.getvalue()


def _array(table):
    return np.array(Table(table, names=_named(table)).as_array())


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(list(row))
    return saved(book.save)


def _records(table):
    return [dict(zip(table.colnames, row, strict=True)) for row in _rows(table)]


def _unit_of(table):
    return {column.name: str(column.unit) for column in table.itercols() if column.unit}


def _printed(table):
    table = table.copy()
    for column in table.itercols():
        column.format = "{}"
    return "\n".join(table.pformat(max_lines=-1, max_width=-1)).encode()


FORMS = {
    "csv": lambda t: _text([",".join(_named(t))], t, ","),
    "row of units": lambda t: _text([";".join(t.colnames), ";".join(_units(t))], t, ";"),
    "remark of units": lambda t: _text(
        ["# " + " ".join(t.colnames), "# " + " ".join(_units(t, "-"))], t, " "
    ),
    "vizier tsv": lambda t: _text(
        [
            "#Title: tracks",
            "",
            *map("\t".join, (t.colnames, _units(t, " "), ["-----"] * len(t.colnames))),
        ],
        t,
        "\t",
    ),
    "tabs above spaces": lambda t: _text(["\t".join(_named(t))], t, "   "),
    "spaces above commas": lambda t: _text([" ".join(_named(t))], t, ", "),
    "markdown": lambda t: _text(
        ["|".join(_named(t)), "|".join([":--"] * len(t.colnames))], t, " | "
    ),
    "printed by astropy": _printed,
    "json lines": lambda t: "\n".join(
        json.dumps(dict(zip(_named(t), r, strict=True))) for r in _rows(t)
    ).encode(),
    "json with units": lambda t: json.dumps({"units": _unit_of(t), "events": _records(t)}).encode(),
    "json with unit fields": lambda t: json.dumps(
        [
            record | {f"{name}_unit": unit for name, unit in _unit_of(t).items()}
            for record in _records(t)
        ]
    ).encode(),
    "ecsv": _astropy("ascii.ecsv"),
    "ecsv with commas": _astropy("ascii.ecsv", delimiter=","),
    "ipac": _astropy("ascii.ipac"),
    "mrt": _astropy("ascii.mrt"),
    "fits": _astropy("fits", io.BytesIO),
    "fits, gzipped": lambda t: gzip.compress(_astropy("fits", io.BytesIO)(t)),
    "votable": votable,
    "binary votable": lambda t: votable(t, "binary2"),
    "npy": lambda t: saved(np.save, _array(t)),
    "npz": lambda t: saved(np.savez_compressed, events=_array(t), edges=np.arange(50)),
    "npz of columns": lambda t: saved(np.savez, **{name: _array(t)[name] for name in _named(t)}),
    "xlsx": lambda t: workbook([["Notes"]], [["Tracks"], [], t.colnames, _units(t), *_rows(t)]),
}


def iso(time_s, decimals):
    """Return a time in ISO 8601, rounded to this many decimals."""
    text = datetime.fromtimestamp(round(time_s, decimals), UTC).strftime("%Y-%m-%dT%H:%M:%S.%f")
    return text[: 20 + decimals].removesuffix(".")
