"""Finds and reads the JSON file that gives a sky map's p_astro, as in GWTC's candidate releases."""

import json
import os
import re
from collections.abc import Iterator, Set
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from gwnu.disk import read_file
from gwnu.io.messages import read_messages
from gwnu.model.codes import with_code
from gwnu.model.errors import InputError
from gwnu.observation.map_choice import Candidate, GwFile, PAstroFile, with_p_astro

# File extensions, and the version suffix that GraceDB adds, such as ",1".
_FILE_SUFFIXES = re.compile(r"(\.(multiorder|fits?|json|avro|xml|gz))*(,\d+)?$", re.IGNORECASE)
_GPS_SECOND = re.compile(r"(?<=-)1\d{9}(?=[-_.])")  # as in H1L1-PYCBC_AllSky-1253537236-1.fits
_SUBFOLDER = "pastro"  # where GWTC-2.1 and GWTC-3 keep each pipeline's files
# Keys in lower case, without punctuation.
_ASTRO_KEYS = ("astro", "pastro")
_TERRESTRIAL_KEYS = ("terrestrial", "pterrestrial", "terr", "pterr")
_ROUNDING = 0.011  # allows for two probabilities that are each written with two decimals


def file_stem(path: Path) -> str:
    """Return the name of a GW file without its extensions."""
    return _FILE_SUFFIXES.sub("", path.name)


def with_p_astro_file(file: GwFile, other_inputs: Set[Path] = frozenset()) -> GwFile:
    """Return a bare map with the first of its JSON files that gives a p_astro, or else the first.

    `other_inputs` are the real paths of files to ignore. An alert is returned unchanged.
    """
    if file.alert:
        return file
    paths = (path for path in _json_paths(file.path) if path.resolve() not in other_inputs)
    found = [each for each in map(_read, paths) if each]
    return replace(file, p_astro_file=min(found, key=lambda each: bool(each.fault), default=None))


def classified_by(file: PAstroFile | None, candidate: Candidate) -> Candidate:
    """Return the candidate with the file's p_astro, or with a warning if the file has a fault."""
    if file is None:
        return candidate
    if file.p_astro is not None:
        return with_p_astro(candidate, file.p_astro)
    text = f"{file.path.name} {file.fault}. Without --p-terrestrial, the GW is taken as real."
    return replace(candidate, warnings=(*candidate.warnings, with_code(text, "p-astro-unreadable")))


def _json_paths(skymap: Path) -> list[Path]:
    """Return the JSON files named after a map, and then those named after its GPS second."""
    stem = file_stem(skymap)
    folders = [skymap.parent, skymap.parent / _SUBFOLDER]
    endings = ".json", ".p_astro.json", "_p_astro.json", "_pastro.json"
    paths = [folder / (stem + ending) for folder in folders for ending in endings]
    if second := _GPS_SECOND.search(skymap.name):
        folders.append(skymap.absolute().parent.parent / _SUBFOLDER)
        paths += sorted(_json_files_with(second[0], folders), key=lambda path: path.stem != stem)
    # Path.is_file would raise if an ending made the name too long.
    return [path for path in dict.fromkeys(paths) if os.path.isfile(path)]  # noqa: PTH113


def _json_files_with(text: str, folders: list[Path]) -> Iterator[Path]:
    """Yield the JSON files of these folders whose names contain a text."""
    for folder in folders:
        with suppress(OSError):
            names = sorted(name for name in os.listdir(folder) if text in name)  # noqa: PTH208
            yield from (folder / name for name in names if re.fullmatch(r"[^.].*\.json", name))


def _read(path: Path) -> PAstroFile | None:
    """Read a file of p_astro. Return None if it is an alert, neutrinos or a result of gwnu's."""
    try:
        data = read_file(path)
    except InputError as error:
        return PAstroFile(path, None, f"gives no p_astro: {error}")
    with suppress(InputError):
        if read_messages(data):
            return None
    try:
        fields = json.loads(data)
        if not isinstance(fields, dict):
            raise ValueError("it is not a JSON object")
        return None if "odds" in fields else PAstroFile(path, _p_astro(fields))
    except (ValueError, RecursionError) as error:
        return PAstroFile(path, None, f"gives no p_astro: {error}")


def _p_astro(fields: dict[str, object]) -> float:
    """Return the p_astro of a JSON object, or raise ValueError.

    The sum of BNS, NSBH and BBH will not do: PyCBC writes files in which it is always 1.
    """
    values: list[float] = []
    for key, value in fields.items():
        plain_key = re.sub("[^a-z]", "", key.lower())
        if plain_key not in _ASTRO_KEYS + _TERRESTRIAL_KEYS:
            continue
        if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= 1:
            raise ValueError(f"its {plain_key} is not a number from 0 to 1")
        if plain_key in _ASTRO_KEYS:
            values.insert(0, float(value))  # The stated value keeps the most digits.
        else:
            values.append(1.0 - value)
    if not values:
        raise ValueError("it has neither Astro nor Terrestrial")
    if max(values) - min(values) > _ROUNDING:
        raise ValueError("its Astro and Terrestrial do not add up to 1")
    return values[0]
