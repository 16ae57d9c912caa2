"""Neutrinos as records of named values, from JSON or Python, and gwnu's own JSON record."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence

from gwnu.io import timestamps
from gwnu.io.neutrinos.rows import Row, read_table
from gwnu.io.tables.column_mapping import ColumnMapping
from gwnu.io.tables.table import ColumnHeading, RawTable
from gwnu.model.events import ICECUBE, Neutrino, NeutrinoRetraction, Sample


def read_records(
    placed: Sequence[tuple[str, Mapping[str, object]]], column_mapping: ColumnMapping
) -> list[Row]:
    """Each record comes after the prefix with which an error would point to it."""
    alike = defaultdict(list)
    for number, (_, record) in enumerate(placed):
        alike[tuple(record)].append(number)
    found: dict[int, Row] = {}
    for keys, numbers in alike.items():
        places, records = zip(*(placed[number] for number in numbers), strict=True)
        cells = [[record[key] for record in records] for key in keys] or [[None] * len(records)]
        table = RawTable(
            [ColumnHeading(str(key)) for key in keys or [""]], cells, places.__getitem__
        )
        found |= zip(numbers, read_table(table, column_mapping), strict=True)
    return [found[number] for number in range(len(placed))]


def write_neutrino(neutrino: Neutrino | NeutrinoRetraction) -> bytes:
    """Write gwnu's JSON record, on one line, leaving out fields that have their default."""
    record: dict[str, object] = {"id": neutrino.id}
    if isinstance(neutrino, NeutrinoRetraction):
        record["retracted"] = True
    else:
        record |= {
            "time": timestamps.to_iso(neutrino.time_s),
            "ra_deg": neutrino.ra_deg,
            "dec_deg": neutrino.dec_deg,
            "sigma_deg": neutrino.sigma_deg,
            "energy_gev": neutrino.energy_gev,
            "signalness": neutrino.signalness,
            "revision": neutrino.revision or None,
        }
    record["sample"] = None if neutrino.sample is Sample.TRACKS else neutrino.sample
    record["detector"] = None if neutrino.detector == ICECUBE else neutrino.detector
    record["test"] = neutrino.test or None
    given = {key: value for key, value in record.items() if value is not None}
    return json.dumps(given, allow_nan=False).encode()
