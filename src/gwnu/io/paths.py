"""The files that an argument stands for."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from gwnu.model.errors import InputError

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike] | None


def as_paths(given: Paths, argument: str) -> list[Path]:
    if given is None:
        return []
    paths = [given] if isinstance(given, str | os.PathLike) else [*given]
    if hasattr(given, "columns") or not all(isinstance(p, str | os.PathLike) for p in paths):
        raise InputError(f"{argument}: give files, not a {type(given).__name__}")
    return [*map(Path, paths)]


def files_in(paths: Iterable[Path]) -> Iterator[Path]:
    """The paths, with each folder replaced by the files below it, less hidden ones."""
    for path in paths:
        if not path.is_dir():
            yield path
            continue
        for below in sorted(path.rglob("*")):
            if below.is_file() and not any(
                p.startswith(".") for p in below.relative_to(path).parts
            ):
                yield below


def with_detector(path: Path) -> tuple[str, Path]:
    """`arca=events.csv` says whose tracks a file or folder holds. Any other path says nothing."""
    match = re.fullmatch(r"([A-Za-z][\w-]*)=(.+)", str(path))
    return (match[1], Path(match[2])) if match and not os.path.lexists(path) else ("", path)
