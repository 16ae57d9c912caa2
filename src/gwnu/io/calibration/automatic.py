"""Tables that gwnu makes by itself, from simulated triggers, for models that have none.

Each model has a file of its own, in the daemon's state folder or, from the command, in the cache.
"""

import contextlib
from pathlib import Path

from gwnu.disk import cache_dir
from gwnu.io.calibration.file import load_tables
from gwnu.model.errors import InputError
from gwnu.search.search import Search
from gwnu.search.significance.population import CalibrationTables

TRIGGERS = 80
_FOLDER = "calibration"


def tables_folder(state_dir: Path | None) -> Path:
    return (state_dir or cache_dir()) / _FOLDER


def use_automatic_tables(search: Search, state_dir: Path | None) -> None:
    """Where the search has no others."""
    for folder in (tables_folder(state_dir), tables_folder(None)):
        for model in sorted(search.missing_calibrations()):
            with contextlib.suppress(InputError):  # absent, or damaged and so made again
                own, others = load_tables(folder / f"{model}.npz"), search.tables
                basis = (
                    others.basis if own.basis in others.basis else f"{others.basis}; {own.basis}"
                )
                search.tables = CalibrationTables(others.curves | own.curves, basis)
