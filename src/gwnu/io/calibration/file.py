"""The file that holds calibration tables."""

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

# Version 1 has one model for each mode, and names it apart from the curves.
FORMAT_VERSION = 2
DEFAULT_TABLES = Path(__file__).with_name("default.npz")


def pack_tables(tables: CalibrationTables) -> bytes:
    arrays: dict[str, ArrayLike] = {"basis": tables.basis}
    for table, curve in tables.curves.items():
        arrays[str(table)] = np.stack([curve.p, curve.error]).astype(np.float32)
    return pack_arrays("calibration", FORMAT_VERSION, arrays)


def load_tables(path: Path) -> CalibrationTables:
    with located(path):
        arrays = unpack_arrays("calibration", FORMAT_VERSION, read_file(path), oldest=1)
    basis = str(arrays.pop("basis"))
    models = {mode.value: str(arrays.pop(f"model.{mode}", "")) for mode in EnergyTerm}
    curves = {}
    for name, array in arrays.items():
        whole = name if name.count(".") == 2 else f"{name}.{models[name.partition('.')[2]]}"
        curves[table_named(whole)] = SurvivalFunction(*array.astype(np.float64))
    return CalibrationTables(curves, basis)


def table_named(name: str) -> CalibrationKey:
    population, mode, model_version = name.split(".")
    return CalibrationKey(Population(population), EnergyTerm(mode), model_version)
