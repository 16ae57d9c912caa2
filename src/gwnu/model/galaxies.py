"""A catalogue of galaxies, in the order in which a map's pixels find them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

KEY_ORDER = 14  # the finest whose pixels, of 13″, can be numbered in 32 bits
PLACE = np.dtype([("ra_deg", "<f4"), ("dec_deg", "<f4"), ("name_at", "<u8")])
LONGEST_NAME_BYTES = 60


@dataclass(frozen=True, eq=False)
class Galaxies:
    """The arrays may be far larger than the part of them that is ever in memory."""

    name: str
    weighted_by: str  # "stellar mass", "luminosity" or "nothing"
    key: NDArray[np.uint32]  # the NESTED pixel at KEY_ORDER, rising
    figures: NDArray[np.float32]  # [galaxy, (distance in Mpc, its error, weight)]
    places: NDArray[np.void]  # of the type PLACE
    names: NDArray[np.uint8]  # UTF-8, each ended by a line break

    def name_of(self, row: int) -> str:
        start = int(self.places["name_at"][row])
        text = self.names[start : start + LONGEST_NAME_BYTES].tobytes().partition(b"\n")[0]
        return "".join(c if c.isprintable() else "?" for c in text.decode(errors="replace"))
