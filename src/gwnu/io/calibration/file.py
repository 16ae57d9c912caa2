"""Reads and writes the .npz file of calibration tables."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from gwnu.disk import read_file
from gwnu.io.npz import pack_arrays, unpack_arrays
from gwnu.model.errors import located
from gwnu.model.result import Population
from gwnu.search.response.detector import EnergyTerm
from gwnu.search.significance.population import CalibrationKey, CalibrationTables
from gwnu.search.significance.survival import SurvivalFunction

# Each table is an array named "population.energy_term.model_version". Version 1 leaves the model
# version out of that name, and stores one for each energy term as "model.<energy_term>".
FORMAT_VERSION = 2
DEFAULT_TABLES = Path(__file__).with_name("default.npz")


def pack_tables(tables: CalibrationTables) -> bytes:
    """Return the bytes of a calibration file. Each table has two rows: p-values and errors."""
    arrays: dict[str, ArrayLike] = {"basis": tables.basis}
    for key, survival in tables.survival_functions.items():
        arrays[str(key)] = np.stack([survival.p, survival.error]).astype(np.float32)
    return pack_arrays("calibration", FORMAT_VERSION, arrays)


def load_tables(path: Path) -> CalibrationTables:
    """Read a calibration file of format version 1 or 2."""
    with located(path):
        arrays = unpack_arrays("calibration", FORMAT_VERSION, read_file(path), oldest=1)
    basis = str(arrays.pop("basis"))
    version_1_models = {term.value: str(arrays.pop(f"model.{term}", "")) for term in EnergyTerm}
    survival_functions = {}
    for name, array in arrays.items():
        full_name = name
        if name.count(".") != 2:
            full_name = f"{name}.{version_1_models[name.partition('.')[2]]}"
        survival_functions[parse_table_name(full_name)] = SurvivalFunction(
            *array.astype(np.float64)
        )
    return CalibrationTables(survival_functions, basis)


def parse_table_name(name: str) -> CalibrationKey:
    """Parse a table's name, "population.energy_term.model_version", into its key."""
    population, energy_term, model_version = name.split(".")
    return CalibrationKey(Population(population), EnergyTerm(energy_term), model_version)
