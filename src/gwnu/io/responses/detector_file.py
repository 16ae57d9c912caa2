"""The detector file."""

import numpy as np
from numpy.typing import ArrayLike

from gwnu.io.npz import pack_arrays, unpack_arrays
from gwnu.model.instrument_response import EnergyResponse, InstrumentResponse
from gwnu.model.site import POLE, Site

# Version 1 has neither a site nor a response. At its Pole, a depression is a declination.
FORMAT_VERSION = 2
_TABLES = ("log10_energy_edges", "area_cm2", "dec_deg", "log10_energy", "sigma_deg")
_RESPONSE = ("response_edges", "response")


def pack_detector(season: InstrumentResponse) -> bytes:
    tables = (
        *zip(_TABLES, season.tables, strict=True),
        *zip(_RESPONSE, season.energy_response or (), strict=False),
    )
    arrays: dict[str, ArrayLike] = {name: table.astype(np.float32) for name, table in tables}
    return pack_arrays(
        "detector", FORMAT_VERSION, {"name": season.name, "site": season.site, **arrays}
    )


def unpack_detector(data: bytes) -> InstrumentResponse:
    arrays = unpack_arrays("detector", FORMAT_VERSION, data, oldest=1)
    edges, area_cm2, below_horizon_deg, log10_energy, sigma_deg = (
        arrays[name].astype(np.float64) for name in _TABLES
    )
    response = [arrays[name].astype(np.float64) for name in _RESPONSE if name in arrays]
    return InstrumentResponse(
        str(arrays["name"]), edges, area_cm2, below_horizon_deg, log10_energy, sigma_deg,
        Site(*arrays["site"].tolist()) if "site" in arrays else POLE,
        EnergyResponse(*response) if response else None,
    )  # fmt: skip
