"""Writes the galaxy index: one file, sorted by HEALPix pixel. index_file.py gives its layout."""

import json
import shutil
import tempfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gwnu.io.galaxies.batch import GalaxyBatch, has_distance
from gwnu.io.galaxies.index_file import (
    FORMAT_VERSION,
    HEADER_BYTES,
    KIND,
    LONGEST_NAME_BYTES,
    POSITION_DTYPE,
    GalaxyIndex,
    array_offsets,
    checksum_of,
)
from gwnu.model.errors import InputError
from gwnu.model.galaxies import KEY_ORDER
from gwnu.model.skymap import Floats

# The catalogue may not fit in memory. So rows are first split by sky region into 192 temporary
# files (buckets), and each bucket is then sorted in memory.
_BUCKET_ORDER = 2
BUCKETS = 12 * 4**_BUCKET_ORDER
# A row of a bucket file.
_ROW = np.dtype(
    [
        ("key", "<u4"),
        ("distance_and_error", "<f4", 2),
        ("mass_and_luminosity", "<f8", 2),
        ("position", POSITION_DTYPE),
    ]
)
_SAMPLE_ROWS = 200  # about how many rows of each batch are sampled to estimate the medians


@dataclass
class IndexSummary:
    """Counts of the rows that were read, and of the galaxies that have each quantity."""

    rows: int = 0
    galaxies: int = 0  # rows with a distance, which are the ones indexed
    with_mass: int = 0
    with_luminosity: int = 0
    with_error: int = 0
    # Sampled (mass, luminosity) pairs, for the medians. Each array has shape (rows, 2).
    samples: list[Floats] = field(default_factory=list, repr=False)

    @property
    def weighted_by(self) -> str:
        """The quantity that weights the galaxies: "stellar mass", "luminosity" or "nothing"."""
        if self.with_mass:
            return "stellar mass"
        if self.with_luminosity:
            return "luminosity"
        return "nothing"


def write_index(
    batches: Iterable[GalaxyBatch],
    name: str,
    path: Path,
    advance: Callable[[int], None] = lambda _: None,
) -> IndexSummary:
    """Write the index of a catalogue atomically, and return counts of what was read.

    `advance` is called with the number of buckets sorted so far, out of `BUCKETS`.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as scratch:
        folder = Path(scratch)
        summary = _write_buckets(batches, folder)
        if not summary.galaxies:
            raise InputError(
                f"none of its {summary.rows:,} rows is a galaxy with a distance", code="no-galaxies"
            )
        with (folder / "index").open("w+b") as file:
            _write_sorted(folder, file, summary, advance)
            file.flush()
            header = {
                "kind": KIND, "format_version": FORMAT_VERSION, "name": name[:100],
                "weighted_by": summary.weighted_by, "galaxies": summary.galaxies,
                "name_bytes": (folder / "names").stat().st_size,
                "crc32": checksum_of(file.fileno()),
            }  # fmt: skip
            file.seek(0)
            file.write(json.dumps(header).encode().ljust(HEADER_BYTES - 1) + b"\n")
        (folder / "index").replace(path)
    return summary


def load_index(path: Path) -> GalaxyIndex:
    """Open an index. Its galaxies stay on disk until they are looked up."""
    return GalaxyIndex(path)


def _write_buckets(batches: Iterable[GalaxyBatch], folder: Path) -> IndexSummary:
    """Split the rows into bucket files in `folder`, and write their names to a file there too."""
    summary = IndexSummary()
    with ExitStack() as stack:
        names = stack.enter_context((folder / "names").open("wb"))
        buckets = [stack.enter_context((folder / f"{n}").open("wb")) for n in range(BUCKETS)]
        for batch in batches:
            rows = _bucket_rows(batch, summary, names)
            bucket = rows["key"] >> 2 * (KEY_ORDER - _BUCKET_ORDER)
            ends = np.cumsum(np.bincount(bucket, minlength=BUCKETS))
            parts = np.split(rows[np.argsort(bucket, kind="stable")], ends[:-1])
            for file, part in zip(buckets, parts, strict=True):
                file.write(part.tobytes())
    return summary


def _bucket_rows(batch: GalaxyBatch, summary: IndexSummary, names_file: BinaryIO) -> np.ndarray:
    """Return the bucket rows for the galaxies of a batch that have a distance.

    This also appends their names to `names_file`, and adds the batch to `summary`. An unknown
    distance error is stored as 0.
    """
    import healpy  # slow to import, and only indexing needs it

    kept = np.flatnonzero(has_distance(batch.distance_mpc))
    ra_deg, dec_deg = batch.ra_deg[kept], batch.dec_deg[kept]
    rows = np.zeros(kept.size, _ROW)
    rows["key"] = healpy.ang2pix(1 << KEY_ORDER, ra_deg, dec_deg, nest=True, lonlat=True)
    error_mpc = batch.error_mpc[kept]
    error_mpc = np.where((error_mpc > 0) & (error_mpc < 1e6), error_mpc, 0)
    rows["distance_and_error"] = np.column_stack([batch.distance_mpc[kept], error_mpc])
    mass_and_luminosity = np.column_stack([batch.mass[kept], batch.luminosity[kept]])
    known = (mass_and_luminosity > 0) & np.isfinite(mass_and_luminosity)
    mass_and_luminosity = np.where(known, mass_and_luminosity, np.nan)
    rows["mass_and_luminosity"] = mass_and_luminosity

    name_lines = [batch.names[row][:LONGEST_NAME_BYTES] + b"\n" for row in kept.tolist()]
    sizes = np.fromiter(map(len, name_lines), np.int64, kept.size)
    positions = rows["position"]
    positions["ra_deg"] = ra_deg % 360
    positions["dec_deg"] = dec_deg
    positions["name_at"] = names_file.tell() + np.cumsum(sizes) - sizes
    names_file.write(b"".join(name_lines))

    summary.rows += len(batch.names)
    summary.galaxies += kept.size
    summary.with_mass += int(known[:, 0].sum())
    summary.with_luminosity += int(known[:, 1].sum())
    summary.with_error += int(np.count_nonzero(error_mpc))
    # Sample rows with a mass, with a luminosity and with both, so that a rare kind is not missed.
    for selected in (known[:, 0], known[:, 1], known.all(axis=1)):
        step = max(int(selected.sum()) // _SAMPLE_ROWS, 1)
        summary.samples.append(mass_and_luminosity[selected][::step].copy())
    return rows


def _write_sorted(
    folder: Path, file: BinaryIO, summary: IndexSummary, advance: Callable[[int], None]
) -> None:
    """Sort each bucket by pixel, write it to the index's arrays, and then append the names."""
    *offsets, names_offset = array_offsets(summary.galaxies)
    weights_of = _weight_function(summary)
    for number in range(BUCKETS):
        rows = np.fromfile(folder / f"{number}", _ROW)
        (folder / f"{number}").unlink()
        order = np.argsort(rows["key"], kind="stable")
        figures = np.column_stack(
            [rows["distance_and_error"], weights_of(rows["mass_and_luminosity"])]
        )
        for section, values in enumerate((rows["key"], figures, rows["position"])):
            file.seek(offsets[section])
            offsets[section] += file.write(values[order].data)
        advance(number + 1)
    file.seek(names_offset)
    with (folder / "names").open("rb") as text:
        shutil.copyfileobj(text, file)


def _weight_function(summary: IndexSummary) -> Callable[[Floats], np.ndarray]:
    """Return a function that turns (mass, luminosity) rows into weights.

    A weight is the mass divided by the median mass or, if the catalogue has no masses, the
    luminosity divided by the median luminosity. A missing mass is estimated from the luminosity
    with the median mass-to-light ratio. A galaxy with neither quantity has a weight of 1.
    """
    mass, luminosity = np.concatenate(summary.samples).T
    column = 0 if summary.with_mass else 1
    median = _finite_median(mass if summary.with_mass else luminosity)
    mass_to_light = _finite_median(mass / luminosity)

    def weights_of(values: Floats) -> np.ndarray:
        stated = values[:, column]
        weight = np.where(np.isnan(stated), values[:, 1] * mass_to_light, stated) / median
        return np.nan_to_num(weight, nan=1).clip(1e-30, 1e30).astype("<f4")

    return weights_of


def _finite_median(values: Floats) -> float:
    """Return the median of the finite values, or NaN if there are none."""
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else np.nan
