"""Sky maps as multi-order FITS, in the layout that LVK publishes."""

import io
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from astropy.io import fits

from gwnu.formats.timestamps import to_gps, to_iso
from gwnu.model.distances import moments
from gwnu.model.skymap import SkyMap
from gwnu.model.times import DAY_S, MJD_OF_EPOCH

if TYPE_CHECKING:
    from astropy.table import Table


def write_skymap(
    skymap: SkyMap,
    *,
    time_s: float,
    instruments: Sequence[str] = (),
    superevent_id: str | None = None,
) -> bytes:
    """Write a map. The same arguments always give the same bytes."""
    columns = [
        fits.Column("UNIQ", "K", array=(4 << 2 * skymap.order) + skymap.index),
        fits.Column("PROBDENSITY", "D", "sr-1", array=skymap.density_per_sr),
    ]
    cards: dict[str, object] = {
        "PIXTYPE": "HEALPIX",
        "ORDERING": "NUNIQ",
        "COORDSYS": "C",
        "MOCORDER": int(skymap.order.max()),
        "INDXSCHM": "EXPLICIT",
        "OBJECT": superevent_id,
        "INSTRUME": ",".join(instruments) or None,
        "DATE-OBS": to_iso(time_s).removesuffix("Z"),
        "MJD-OBS": MJD_OF_EPOCH + time_s / DAY_S,
        "CREATOR": "gwnu",
    }
    if skymap.distmu_mpc is not None and skymap.distsigma_mpc is not None:
        norm, mean, square = moments(skymap.distmu_mpc, skymap.distsigma_mpc)
        columns += [
            fits.Column("DISTMU", "D", "Mpc", array=skymap.distmu_mpc),
            fits.Column("DISTSIGMA", "D", "Mpc", array=skymap.distsigma_mpc),
            fits.Column("DISTNORM", "D", "Mpc-2", array=norm),
        ]
        if (weight := skymap.probability * (norm > 0)).any():
            cards["DISTMEAN"] = mean_mpc = float(np.average(mean, weights=weight))
            cards["DISTSTD"] = math.sqrt(max(0, np.average(square, weights=weight) - mean_mpc**2))
    table = fits.BinTableHDU.from_columns(columns)
    table.header.update({keyword: value for keyword, value in cards.items() if value is not None})
    stream = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), table]).writeto(stream)
    return stream.getvalue()


def as_table(skymap: SkyMap, time_s: float, superevent_id: str | None) -> "Table":
    """What ligo.skymap's `read_sky_map(..., moc=True)` makes of the map's file."""
    from astropy.table import Table

    table = Table.read(io.BytesIO(write_skymap(skymap, time_s=time_s)), format="fits")
    cards = {"objid": superevent_id, "gps_time": to_gps(time_s), "creator": "gwnu"}
    cards |= {name: table.meta.get(name.upper()) for name in ("distmean", "diststd")}
    native = [column.astype(column.dtype.newbyteorder("=")) for column in table.itercols()]
    return Table(native, meta={name: value for name, value in cards.items() if value is not None})
