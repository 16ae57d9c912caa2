"""Finds the calibration tables that gwnu has made automatically, from simulated triggers.

They are made for models that no other table covers. A model is a network of neutrino detectors with
its priors and energy term; see `CalibrationKey.model`. Each model has its own file. The daemon
writes it in its state folder, and `gwnu calibrate` in the cache. Both places are searched.
"""

import contextlib
from pathlib import Path

from gwnu.disk import cache_dir
from gwnu.io.calibration.file import load_tables
from gwnu.model.errors import InputError
from gwnu.search.search import Search
from gwnu.search.significance.population import CalibrationTables

SIMULATED_TRIGGERS = 80  # how many GW triggers to simulate for an automatic calibration
_FOLDER = "calibration"


def tables_folder(state_dir: Path | None) -> Path:
    """Return the folder of automatic tables: under `state_dir`, or in the cache if that is None."""
    return (state_dir or cache_dir()) / _FOLDER


def use_automatic_tables(search: Search, state_dir: Path | None) -> None:
    """Add any saved automatic tables to the search, for the models that it has no tables for."""
    for folder in (tables_folder(state_dir), tables_folder(None)):
        for model in sorted(search.missing_calibrations()):
            # A file that is missing or damaged is skipped here, and made again later.
            with contextlib.suppress(InputError):
                automatic = load_tables(folder / f"{model}.npz")
                basis = search.tables.basis
                if automatic.basis not in basis:
                    basis = f"{basis}; {automatic.basis}"
                search.tables = CalibrationTables(
                    search.tables.survival_functions | automatic.survival_functions, basis
                )
