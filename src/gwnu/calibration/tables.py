"""The file that holds calibration tables."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from gwnu.files import pack_arrays, read_file, unpack_arrays
from gwnu.model.errors import located
from gwnu.model.result import Population
from gwnu.search.curve import Curve
from gwnu.search.population import Tables
from gwnu.search.streams import Mode

FORMAT_VERSION = 1
DEFAULT_TABLES = Path(__file__).with_name("default.npz")


def pack_tables(tables: Tables) -> bytes:
    arrays: dict[str, ArrayLike] = {"basis": tables.basis}
    arrays |= {f"model.{mode}": model for mode, model in tables.models.items()}
    for (population, mode), curve in tables.curves.items():
        arrays[f"{population}.{mode}"] = np.stack([curve.p, curve.error]).astype(np.float32)
    return pack_arrays("calibration", FORMAT_VERSION, arrays)


def load_tables(path: Path) -> Tables:
    with located(path):
        arrays = unpack_arrays("calibration", FORMAT_VERSION, read_file(path))
    curves = {
        (population, mode): Curve(*arrays[name].astype(np.float64))
        for population in Population
        for mode in Mode
        if (name := f"{population}.{mode}") in arrays
    }
    models = {mode: str(arrays[name]) for mode in Mode if (name := f"model.{mode}") in arrays}
    return Tables(curves, models, str(arrays["basis"]))
