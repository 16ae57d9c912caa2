"""A galaxy catalogue, sorted by HEALPix pixel so that a sky map's galaxies are quick to find."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

KEY_ORDER = 14  # the finest HEALPix order (13″ pixels) whose indices fit in 32 bits
# A galaxy's position, and the byte offset of its name in `Galaxies.names`.
POSITION_DTYPE = np.dtype([("ra_deg", "<f4"), ("dec_deg", "<f4"), ("name_at", "<u8")])
LONGEST_NAME_BYTES = 60


@dataclass(frozen=True, eq=False)
class Galaxies:
    """A galaxy catalogue as parallel arrays, with one row for each galaxy.

    The arrays may be memory-mapped, and far larger than the part that is ever read.
    """

    name: str
    weighted_by: str  # "stellar mass", "luminosity" or "nothing"
    key: NDArray[np.uint32]  # the NESTED pixel at KEY_ORDER, ascending
    distance_and_weight: NDArray[np.float32]  # [galaxy, (distance in Mpc, its error, weight)]
    positions: NDArray[np.void]  # of the type POSITION_DTYPE
    names: NDArray[np.uint8]  # UTF-8 text, with a line break after each name

    def name_of(self, row: int) -> str:
        """Return the name of the galaxy in this row, with "?" for unprintable characters."""
        start = int(self.positions["name_at"][row])
        text = self.names[start : start + LONGEST_NAME_BYTES].tobytes().partition(b"\n")[0]
        return "".join(c if c.isprintable() else "?" for c in text.decode(errors="replace"))
