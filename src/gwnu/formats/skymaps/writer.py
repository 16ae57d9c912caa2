"""Sky maps as multi-order FITS, in the layout that LVK publishes."""

import io
import math
from collections.abc import Sequence

import numpy as np
from astropy.io import fits

from gwnu.formats.timestamps import to_iso
from gwnu.model.skymap import Floats, SkyMap
from gwnu.model.times import DAY_S, MJD_OF_EPOCH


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
        norm, mean, square = _distance_moments(skymap.distmu_mpc, skymap.distsigma_mpc)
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


def _distance_moments(mu: Floats, sigma: Floats) -> tuple[Floats, Floats, Floats]:
    """Each pixel's DISTNORM, ⟨r⟩ and ⟨r²⟩ (Singer et al. 2016); 0 where it has no distance."""
    from scipy.special import ndtr  # slow to import, and no reader needs it

    with np.errstate(all="ignore"):
        # m[n] is the integral of rⁿ times the normal density over r > 0.
        z = mu / sigma
        m = [ndtr(z), mu * ndtr(z) + sigma * np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)]
        for n in range(1, 4):
            m.append(mu * m[n] + n * sigma**2 * m[n - 1])
        moments = np.array([1 / m[2], m[3] / m[2], m[4] / m[2]])
    usable = (sigma > 0) & (np.isfinite(moments) & (moments > 0)).all(axis=0)
    norm, mean, square = np.where(usable, moments, 0)
    return norm, mean, square
