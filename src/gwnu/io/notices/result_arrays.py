"""The arrays behind a result, as the store keeps them for its map and picture."""

from numpy.typing import ArrayLike

from gwnu.io.npz import pack_arrays, unpack_arrays
from gwnu.model.result import Analysis, BackgroundCurve
from gwnu.model.skymap import SkyMap

FORMAT_VERSION = 1
_MAP = ("order", "index", "density_per_sr", "distmu_mpc", "distsigma_mpc")


def write_arrays(analysis: Analysis) -> bytes:
    arrays: dict[str, ArrayLike] = {}
    if joint := analysis.joint_map:
        arrays |= {name: layer for name in _MAP if (layer := getattr(joint, name)) is not None}
    if background := analysis.background:
        arrays |= {"log10_odds": background.log10_odds, "p_value": background.p_value}
    return pack_arrays("result", FORMAT_VERSION, arrays, compress=False)  # a notice is waiting


def read_arrays(data: bytes) -> tuple[SkyMap | None, BackgroundCurve | None]:
    arrays = unpack_arrays("result", FORMAT_VERSION, data)
    layers = [arrays[name] for name in _MAP if name in arrays]
    background = (
        BackgroundCurve(arrays["log10_odds"], arrays["p_value"]) if "p_value" in arrays else None
    )
    return SkyMap(*layers) if layers else None, background
