"""Turns path arguments into lists of files."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from gwnu.model.errors import InputError

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike] | None


def as_paths(value: Paths, argument: str) -> list[Path]:
    """Return None, one path or several paths as a list. `argument` names them in an error."""
    if value is None:
        return []
    paths = [value] if isinstance(value, str | os.PathLike) else [*value]
    # Iterating over a DataFrame gives its column names, which would pass for paths.
    if hasattr(value, "columns") or not all(isinstance(p, str | os.PathLike) for p in paths):
        raise InputError(
            f"{argument}: give files, not a {type(value).__name__}", code="bad-argument"
        )
    return [*map(Path, paths)]


def files_in(paths: Iterable[Path]) -> Iterator[Path]:
    """Yield the paths, replacing each folder by the non-hidden files at any depth below it."""
    for path in paths:
        if not path.is_dir():
            yield path
            continue
        for child in sorted(path.rglob("*")):
            is_hidden = any(part.startswith(".") for part in child.relative_to(path).parts)
            if not is_hidden and child.is_file():
                yield child


def split_detector_prefix(path: Path) -> tuple[str, Path]:
    """Split an argument such as `arca=events.csv` into a detector name and a path.

    The name is "" if there is no such prefix, or if a file with that literal name exists.
    """
    match = re.fullmatch(r"([A-Za-z][\w-]*)=(.+)", str(path))
    if match and not os.path.lexists(path):
        return match[1], Path(match[2])
    return "", path


def resolved_files(arguments: Iterable[Path]) -> set[Path]:
    """Return the real paths of all files under these arguments, which may be DETECTOR=PATH."""
    paths = (split_detector_prefix(argument)[1] for argument in arguments)
    return {file.resolve() for file in files_in(paths)}
