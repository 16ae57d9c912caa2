"""Finds the seasons in the folder of an IceCube release, and the files that belong to each.

The ten-year release and IceTracks-DR2 name their files alike: `events/IC86_IV_exp.csv`,
`uptime/IC86_IV_exp.csv`, `irfs/IC40_effectiveArea.csv` and `irfs/IC40_smearing.csv`. The subfolders
do not matter here, since a download may lack them.
"""

import gzip
import re
import zlib
from pathlib import Path
from typing import NamedTuple

from gwnu.io.paths import files_in
from gwnu.model.codes import with_code
from gwnu.model.errors import InputError

# A name may go on after its part, as in the "IC40_exp (1).csv" of a browser's second download.
_FILE_NAME = re.compile(
    r"(?P<season>IC\d\d(_[IVX]+)?)_(?P<part>exp|uptime|effectiveArea|smearing)"
    r".*\.(csv|tab|tsv|txt)(\.\d+)?(\.gz)?",
    re.IGNORECASE,
)
_EVENTS, _GOOD_RUNS, _AREA, _SMEARING = "events", "good runs", "effective area", "smearing table"
_PARTS = {"exp": _EVENTS, "uptime": _GOOD_RUNS, "effectivearea": _AREA, "smearing": _SMEARING}
_IC86_YEARS = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII", "XIII")
_SEASONS = ("IC40", "IC59", "IC79", *(f"IC86_{year}" for year in _IC86_YEARS))  # in order of time
_HEADER_BYTES = 4096

_Files = dict[tuple[str, str], Path]  # by season and part


class ResponseFiles(NamedTuple):
    """The tables of one response, which may serve several seasons."""

    name: str
    area: Path
    smearing: Path | None


class SeasonFiles(NamedTuple):
    """The files of one season."""

    name: str
    events: Path
    good_runs: Path | None
    response: ResponseFiles


def find_seasons(folder: Path) -> tuple[list[SeasonFiles], list[str]]:
    """Return the seasons that can be built, oldest first, and a warning for each missing part."""
    files = _find_files(folder)
    seasons = []
    warnings = []
    for name in _season_names(files):
        response_name = _response_name(name, files)
        parts = {
            _EVENTS: files.get((name, _EVENTS)),
            _GOOD_RUNS: files.get((name, _GOOD_RUNS)),
            _AREA: files.get((response_name, _AREA)),
            _SMEARING: files.get((response_name, _SMEARING)),
        }
        events, good_runs, area, smearing = parts.values()
        if not (events and area):
            missing = " and no ".join(part for part, path in parts.items() if not path)
            missing = f"no {missing}" if any(parts.values()) else "no files"
            warnings.append(f"{name} has {missing}, so it is left out.")
            continue
        if not good_runs:
            warnings.append(
                f"{name} has no good runs, so a search with those of other seasons finds no data "
                "for its GWs."
            )
        if not smearing:
            warnings.append(
                f"{name} has no smearing table, so its reconstructed energies are taken to be "
                "the true ones, which makes the odds less accurate."
            )
        response = ResponseFiles(response_name, area, smearing)
        seasons.append(SeasonFiles(name, events, good_runs, response))
    if not seasons:
        raise InputError(
            "holds no season of an IceCube release with both events and an effective area, such "
            f"as IC40_exp.csv and IC40_effectiveArea.csv. {' '.join(warnings)}".strip(),
            code="not-a-release",
        )
    return seasons, [with_code(warning, "season-incomplete") for warning in warnings]


def _find_files(folder: Path) -> _Files:
    """Return the release's files at any depth in a folder. Raise if two hold the same part."""
    files: _Files = {}
    for path in files_in([folder]):
        if not (match := _FILE_NAME.fullmatch(path.name)):
            continue
        season, part = match["season"].upper(), _PARTS[match["part"].lower()]
        if part == _EVENTS and _holds_good_runs(path):
            part = _GOOD_RUNS
        first = files.setdefault((season, part), path)
        if first != path:
            raise InputError(
                f"both {first.relative_to(folder)} and {path.relative_to(folder)} hold the {part} "
                f"of {season}; move one out of the folder",
                code="duplicate-file",
            )
    return files


def _holds_good_runs(path: Path) -> bool:
    """Return whether a file lists good runs. Its name is the same as that of the events."""
    if path.parent.name.lower() == "uptime":
        return True
    opener = gzip.open if path.suffix.lower() == ".gz" else open
    try:
        with opener(path, "rb") as file:
            return b"mjd_start" in file.read(_HEADER_BYTES).lower()
    except (OSError, EOFError, zlib.error):
        return False  # Reading it as events reports the cause.


def _season_names(files: _Files) -> list[str]:
    """Return the seasons that have a file, and those between them, oldest first."""
    names = {name for name, _ in files}
    # DR2's tables for "IC86" serve several seasons, and are no season of their own.
    has_ic86_season = any(name.startswith("IC86_") for name in names)
    if has_ic86_season and ("IC86", _EVENTS) not in files:
        names.discard("IC86")
    known = [index for index, name in enumerate(_SEASONS) if name in names]
    between = _SEASONS[known[0] : known[-1] + 1] if known else ()
    return [*between, *sorted(names.difference(_SEASONS))]


def _response_name(season: str, files: _Files) -> str:
    """Return the name of the response that serves a season.

    That is its own if it has one. DR2 has one for all of IC86, and in the ten-year release that of
    IC86_II serves the later seasons.
    """
    candidates = [season]
    if season.startswith("IC86_"):
        candidates += ["IC86"] if season == "IC86_I" else ["IC86", "IC86_II"]
    return next((name for name in candidates if (name, _AREA) in files), season)
