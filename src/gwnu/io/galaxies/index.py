"""The index of a catalogue: one file, sorted by position, that is read only where it is needed.

After a line of JSON come the keys, figures, places and names of `model.galaxies`, end to end.
"""

import json
import mmap
import shutil
import tempfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gwnu.io.galaxies.batch import GalaxyBatch
from gwnu.model.errors import InputError
from gwnu.model.galaxies import KEY_ORDER, LONGEST_NAME_BYTES, PLACE, Galaxies
from gwnu.model.skymap import Floats

FORMAT_VERSION = 1
_KIND = "gwnu galaxies"
_HEADER_BYTES = 4096
_BUCKET_ORDER = 2  # rows are first dealt into 192 files, each of which can be sorted in memory
BUCKETS = 12 * 4**_BUCKET_ORDER
_ROW = np.dtype([("key", "<u4"), ("figures", "<f4", 2), ("light", "<f8", 2), ("place", PLACE)])
_SAMPLED = 200  # rows of each batch, for the medians


@dataclass
class IndexSummary:
    rows: int = 0
    galaxies: int = 0  # those with a distance
    with_mass: int = 0
    with_luminosity: int = 0
    with_error: int = 0
    samples: list[Floats] = field(default_factory=list, repr=False)  # each [row, (mass, light)]

    @property
    def weighted_by(self) -> str:
        return (
            "stellar mass"
            if self.with_mass
            else "luminosity"
            if self.with_luminosity
            else "nothing"
        )


def write_index(
    batches: Iterable[GalaxyBatch],
    name: str,
    path: Path,
    advance: Callable[[int], None] = lambda _: None,
) -> IndexSummary:
    """`advance` is told how many of `BUCKETS` are sorted. The file appears whole, or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as scratch:
        folder = Path(scratch)
        summary = _deal(batches, folder)
        if not summary.galaxies:
            raise InputError(f"none of its {summary.rows:,} rows is a galaxy with a distance")
        header = {
            "kind": _KIND, "format_version": FORMAT_VERSION, "name": name[:100],
            "weighted_by": summary.weighted_by, "galaxies": summary.galaxies,
            "name_bytes": (folder / "names").stat().st_size,
        }  # fmt: skip
        with (folder / "index").open("wb") as file:
            file.write(json.dumps(header).encode().ljust(_HEADER_BYTES - 1) + b"\n")
            _sort(folder, file, summary, advance)
        (folder / "index").replace(path)
    return summary


def load_index(path: Path) -> Galaxies:
    """Making a new index under the same name does not disturb one that is in use."""
    try:
        with path.open("rb") as file:
            header = json.loads(file.readline(_HEADER_BYTES))
            if header["kind"] != _KIND:
                raise KeyError
            if (version := header["format_version"]) != FORMAT_VERSION:
                raise InputError(
                    f"has format version {version}; this gwnu reads version {FORMAT_VERSION}"
                )
            data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        count, (keys, figures, places, names) = header["galaxies"], _starts(header["galaxies"])
        if len(data) != names + header["name_bytes"]:
            raise InputError("is cut short, or damaged; make it again with `gwnu galaxies index`")
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    except (KeyError, TypeError, ValueError):
        raise InputError(
            "is not an index of galaxies; make one with `gwnu galaxies index`"
        ) from None
    return Galaxies(
        header["name"],
        header["weighted_by"],
        np.frombuffer(data, "<u4", count, keys),
        np.frombuffer(data, "<f4", 3 * count, figures).reshape(count, 3),
        np.frombuffer(data, PLACE, count, places),
        np.frombuffer(data, np.uint8, -1, names),
    )


def _starts(count: int) -> list[int]:
    return [_HEADER_BYTES + count * size for size in (0, 4, 16, 16 + PLACE.itemsize)]


def _deal(batches: Iterable[GalaxyBatch], folder: Path) -> IndexSummary:
    summary = IndexSummary()
    with ExitStack() as stack:
        names = stack.enter_context((folder / "names").open("wb"))
        buckets = [stack.enter_context((folder / f"{n}").open("wb")) for n in range(BUCKETS)]
        for batch in batches:
            rows = _rows(batch, summary, names)
            bucket = rows["key"] >> 2 * (KEY_ORDER - _BUCKET_ORDER)
            ends = np.cumsum(np.bincount(bucket, minlength=BUCKETS))
            parts = np.split(rows[np.argsort(bucket, kind="stable")], ends[:-1])
            for file, part in zip(buckets, parts, strict=True):
                file.write(part.tobytes())
    return summary


def _rows(batch: GalaxyBatch, summary: IndexSummary, names: BinaryIO) -> np.ndarray:
    """Those that have a distance. Their names are written, and all are counted."""
    import healpy  # slow to import, and only indexing needs it

    kept = np.flatnonzero((batch.distance_mpc > 0) & (batch.distance_mpc < 1e6))
    ra_deg, dec_deg = batch.ra_deg[kept], batch.dec_deg[kept]
    if (off := ~((np.abs(ra_deg) <= 360) & (np.abs(dec_deg) <= 90))).any():
        at = off.argmax()
        place = f"RA {ra_deg[at]:g}°, Dec {dec_deg[at]:g}°"
        raise InputError(f"row {summary.rows + kept[at] + 1}: {place} is not on the sky")
    rows = np.zeros(kept.size, _ROW)
    rows["key"] = healpy.ang2pix(1 << KEY_ORDER, ra_deg, dec_deg, nest=True, lonlat=True)
    error_mpc = batch.error_mpc[kept]
    error_mpc = np.where((error_mpc > 0) & (error_mpc < 1e6), error_mpc, 0)
    rows["figures"] = np.column_stack([batch.distance_mpc[kept], error_mpc])
    light = np.column_stack([batch.mass[kept], batch.luminosity[kept]])
    known = (light > 0) & np.isfinite(light)
    rows["light"] = light = np.where(known, light, np.nan)
    own = [batch.names[row][:LONGEST_NAME_BYTES] + b"\n" for row in kept.tolist()]
    sizes = np.fromiter(map(len, own), np.int64, kept.size)
    place_of = rows["place"]
    place_of["ra_deg"], place_of["dec_deg"] = ra_deg % 360, dec_deg
    place_of["name_at"] = names.tell() + np.cumsum(sizes) - sizes
    names.write(b"".join(own))
    summary.rows, summary.galaxies = summary.rows + len(batch.names), summary.galaxies + kept.size
    summary.with_mass += int(known[:, 0].sum())
    summary.with_luminosity += int(known[:, 1].sum())
    summary.with_error += int(np.count_nonzero(error_mpc))
    for having in (known[:, 0], known[:, 1], known.all(axis=1)):  # so that none is missed by chance
        summary.samples.append(light[having][:: max(int(having.sum()) // _SAMPLED, 1)].copy())
    return rows


def _sort(
    folder: Path, file: BinaryIO, summary: IndexSummary, advance: Callable[[int], None]
) -> None:
    (*starts, names), weigh = _starts(summary.galaxies), _weigher(summary)
    for number in range(BUCKETS):
        rows = np.fromfile(folder / f"{number}", _ROW)
        (folder / f"{number}").unlink()
        order = np.argsort(rows["key"], kind="stable")
        figures = np.column_stack([rows["figures"], weigh(rows["light"])])
        for section, values in enumerate((rows["key"], figures, rows["place"])):
            file.seek(starts[section])
            starts[section] += file.write(values[order].data)
        advance(number + 1)
    file.seek(names)
    with (folder / "names").open("rb") as text:
        shutil.copyfileobj(text, file)


def _weigher(summary: IndexSummary) -> Callable[[Floats], np.ndarray]:
    """Weights relative to the median galaxy's, which one with neither mass nor light is given.

    A galaxy that has only its luminosity gets the catalogue's median ratio of mass to light.
    """
    mass, light = np.concatenate(summary.samples).T
    own = 0 if summary.with_mass else 1
    usual, ratio = (
        np.median(known) if (known := values[np.isfinite(values)]).size else np.nan
        for values in ((mass, light)[own], mass / light)
    )

    def weigh(values: Floats) -> np.ndarray:
        weight = np.where(np.isnan(values[:, own]), values[:, 1] * ratio, values[:, own]) / usual
        return np.nan_to_num(weight, nan=1).clip(1e-30, 1e30).astype("<f4")

    return weigh
