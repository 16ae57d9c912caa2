"""The part of a hypothesis that does not depend on the neutrinos, computed once for a map.

That is the moments Mₙ(Ω) = ∫ w ⟨μⁿ e^−μ⟩ dr in each direction Ω, stored in a quadtree. μ is the
number of neutrinos expected from a source at distance r, and ⟨·⟩ is the mean over its neutrino
energy. The weight w of the source's position depends on the GW map and on the interferometers'
antenna pattern f_A (see kernels/moments.py).
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gwnu.model.codes import with_code
from gwnu.model.errors import InputError
from gwnu.model.events import Trigger
from gwnu.model.instrument_response import BAND_EDGES, centres_of
from gwnu.model.site import sidereal_rad
from gwnu.model.skymap import Floats, Ints, SkyMap
from gwnu.model.times import YEAR_S
from gwnu.search.likelihood.energy import energy_steps, first_means
from gwnu.search.likelihood.kernels import moments
from gwnu.search.likelihood.kernels.healpix import fill_centres
from gwnu.search.likelihood.kernels.moments import SourceModel
from gwnu.search.likelihood.kernels.overlap import KernelSky
from gwnu.search.likelihood.kernels.tree import BASE_PIXELS, MOMENTS, Pixels, Tree, fill_tree
from gwnu.search.likelihood.redshift import redshift_table
from gwnu.search.likelihood.timing import SourceTimes
from gwnu.search.network import Network
from gwnu.settings.priors import Priors

_MIN_ORDER = 4  # Coarser pixels are split, because the acceptance and f_A vary across them.
# This floor on DISTSIGMA / DISTMU keeps the Gaussian's tail at r = 0 within floating point.
_MIN_RELATIVE_SIGMA = 0.03
# A map whose every DISTSIGMA is 0 has known distances. They get the least spread that the distance
# grid resolves.
_KNOWN_RELATIVE_SIGMA = 0.007


@dataclass(frozen=True, eq=False)
class PreparedSky:
    """The distribution of one hypothesis's sources in position and time, with its moments."""

    kernel: KernelSky
    network: Network
    times: SourceTimes
    scale: float  # the factor that normalises a sum from the kernels
    b_zero: float  # B₀ = ⟨e^−μ⟩, the probability that the source gives no neutrino
    weight: Floats  # [pixel]: ∫ w dr dΩ, in Mpc, before it is normalised
    ln_energy_range: float  # ln of the prior's highest neutrino energy over its lowest

    @property
    def pixels(self) -> Pixels:
        """The map's pixels, after the coarsest have been split."""
        return self.kernel.pixels

    def for_multiplets(self, max_neutrinos: int) -> KernelSky:
        """Return the kernels' input, with moments for up to `max_neutrinos` from one source."""
        steps = energy_steps(self.ln_energy_range, max_neutrinos)
        return self.kernel._replace(sources=self.kernel.sources._replace(energy_steps=steps))

    def acceptance(self, directions: Floats) -> Floats:
        """Return the neutrinos expected from 1e51 erg at 100 Mpc, shaped [detector, direction]."""
        return self.interpolate_bands(self.network.acceptance, directions)

    def interpolate_bands(self, by_band: Iterable[Floats], directions: Floats) -> Floats:
        """Interpolate each detector's table by zenith band in these directions, at the GW's time.

        The result is shaped [detector, direction].
        """
        return np.array(list(band_values(self.kernel.sources.frames, by_band, directions)))

    def cos_nadir(self, directions: Floats) -> Floats:
        """Return −cos(zenith) of unit vectors at the GW's time, shaped [detector, direction]."""
        return np.einsum("kj,pj->kp", self.kernel.sources.frames[:, 2], directions)

    def total_moment(self, n: int) -> float:
        """Return the tree's ∫ Mₙ dΩ over the whole sky. Multiply it by `scale` to normalise it."""
        return float(self.kernel.tree.integral[n, :BASE_PIXELS].sum())

    def pixel_moments(self, n: int) -> Floats:
        """Return the fraction of the tree's ∫ Mₙ dΩ that lies in each pixel."""
        tree = self.kernel.tree
        leaves = np.flatnonzero(tree.link < 0)
        by_pixel = np.empty(leaves.size)
        by_pixel[-1 - tree.link[leaves]] = tree.integral[n, leaves]
        return by_pixel / max(by_pixel.sum(), 1e-300)


def centres(order: Ints, index: Ints) -> Floats:
    """Return unit vectors to the centres of NESTED pixels, shaped [pixel, xyz]."""
    out = np.empty((order.size, 3))
    fill_centres(order, index, out)
    return out


def band_values(frames: Floats, by_band: Iterable[Floats], directions: Floats) -> Iterator[Floats]:
    """Yield each detector's table by zenith band, interpolated towards these unit vectors.

    `frames` holds each detector's axes, of which the third points to its nadir.
    """
    for frame, table in zip(frames, by_band, strict=True):
        yield np.interp(np.einsum("j,pj->p", frame[2], directions), centres_of(BAND_EDGES), table)


def split_pixels(order: Ints, index: Ints, levels: Ints) -> tuple[Ints, Ints, Ints]:
    """Replace each NESTED pixel with its descendants `levels` orders finer, which may be 0.

    Return the order and the index of each resulting pixel, and the row of the one it came from.
    """
    parts = 4**levels
    row = np.repeat(np.arange(parts.size), parts)
    first_row = parts.cumsum() - parts
    return (order + levels)[row], (index * parts - first_row)[row] + np.arange(row.size), row


def antenna_pattern(antenna_power: dict[str, Floats], ranges_mpc: dict[str, float]) -> Floats:
    """Return f_A² of these interferometers together, by degree of latitude and longitude.

    It is Σₖ Rₖ² (F₊² + F×²) over its maximum, where Rₖ is the range of interferometer k.
    """
    power = np.zeros_like(antenna_power["H1"])
    for name, mpc in ranges_mpc.items():
        power += mpc**2 * antenna_power[name]
    return power / power.max()


def make_sources(network: Network, time_s: float, antenna: Floats) -> SourceModel:
    """Return the source model at this time, with no cut on distance. `antenna` is f_A²."""
    priors = network.priors
    min_erg, max_erg = priors.neutrino_energy_erg
    return SourceModel(
        spread=moments.WITH_DISTANCES,
        near_mpc=0.0,
        far_mpc=math.inf,
        limit_mpc=float(priors.distance_max_mpc),
        beta=float(priors.beta),
        unit_mpc=100 * math.sqrt(max_erg / 1e51),
        sidereal_rad=sidereal_rad(time_s),
        antenna=antenna,
        frames=network.frames(time_s),
        acceptance=network.acceptance,
        acceptance_floor=network.acceptance_floor,
        energy_steps=energy_steps(math.log(max_erg / min_erg), MOMENTS),
        first_means=first_means(math.log(max_erg / min_erg)),
        redshifts=redshift_table(priors),
    )


def gw_sky(
    network: Network, trigger: Trigger, skymap: SkyMap, sources: SourceModel
) -> tuple[PreparedSky, list[str]]:
    """Prepare the source of the GW, and return it with warnings about what had to be assumed.

    If the trigger has an SNR, only distances at which the GW energy prior can give that SNR count.
    """
    priors = network.priors
    times = SourceTimes.with_gw(priors)
    warnings = []
    distances = usable_distances(skymap)
    if distances is None:
        text = "The map has no distances, so they follow from the GW energy prior."
        warnings.append(with_code(text, "no-distances"))
        distances = skymap.density_per_sr, skymap.density_per_sr  # placeholders, never read
        cut = _at_snr(sources, priors, trigger.snr or priors.snr_min)
        sources = cut._replace(spread=moments.WITHOUT_DISTANCES)
    pixels = _split_coarse(Pixels(skymap.order, skymap.index, skymap.density_per_sr, *distances))
    if trigger.snr is not None and sources.spread == moments.WITH_DISTANCES:
        sky = _prepare(network, _at_snr(sources, priors, trigger.snr), pixels, times)
        if sky.scale > 0:
            return sky, warnings
        text = "No distance of the map fits the SNR and the GW energy prior; SNR ignored."
        warnings.append(with_code(text, "snr-ignored"))
    sky = _prepare(network, sources, pixels, times)
    if sky.scale == 0:
        raise InputError(
            "the map's distances are far outside any plausible range of Mpc",
            code="implausible-distances",
        )
    return sky, warnings


def unseen_sky(network: Network, sources: SourceModel) -> PreparedSky:
    """Prepare the neutrino sources, anywhere on the sky, whose GW was not detected.

    These give the term C of the odds. Their `scale` is their rate density, per Mpc³ and second.
    """
    priors = network.priors
    base = np.arange(12)  # An isotropic map needs only the base pixels, of order 0.
    pixels = _split_coarse(Pixels(0 * base, base, np.ones(12), np.zeros(12), np.zeros(12)))
    sources = _at_snr(sources, priors, priors.snr_min)._replace(spread=moments.UNSEEN)
    sky = _prepare(network, sources, pixels, SourceTimes.unrelated(priors))
    return replace(sky, scale=priors.neutrino_sources_per_gpc3_yr * 1e-9 / YEAR_S)


def _at_snr(sources: SourceModel, priors: Priors, snr: float) -> SourceModel:
    """Limit the sources to distances at which the GW energy prior can give this SNR.

    At f_A = 1, a GW of energy E_gw has the SNR ρ at r = κ₀ √E_gw / ρ, with κ₀ = `kappa_mpc`.
    """
    near, far = (priors.kappa_mpc * math.sqrt(energy) / snr for energy in priors.gw_energy_msun)
    return sources._replace(near_mpc=near, far_mpc=far)


def usable_distances(skymap: SkyMap) -> tuple[Floats, Floats] | None:
    """Return DISTMU and DISTSIGMA in Mpc, with the map's means in pixels that have none.

    The means are weighted by probability, over the pixels with a positive DISTMU if there are any.
    Return None if the map has no usable distances at all.
    """
    mu, sigma = skymap.distmu_mpc, skymap.distsigma_mpc
    if mu is None or sigma is None:
        return None
    usable = np.isfinite(mu) & np.isfinite(sigma) & ((sigma > 0) | ((sigma == 0) & (mu > 0)))
    probability = skymap.probability
    weight = probability * (usable & (mu > 0))
    if not weight.any():
        weight = probability * usable
    if not weight.any():
        return None

    def fill_with_mean(layer: Floats) -> Floats:
        filled = np.where(usable, layer, 0.0)
        filled[~usable] = np.einsum("p,p", filled, weight) / weight.sum()
        return filled

    mu, sigma = fill_with_mean(mu), fill_with_mean(sigma)
    return mu, np.maximum(
        sigma, mu * (_MIN_RELATIVE_SIGMA if sigma.any() else _KNOWN_RELATIVE_SIGMA)
    )


def _split_coarse(pixels: Pixels) -> Pixels:
    """Split every pixel that is coarser than _MIN_ORDER into its descendants of that order."""
    if pixels.order.min() >= _MIN_ORDER:
        return pixels
    levels = np.maximum(_MIN_ORDER - pixels.order, 0)
    order, index, row = split_pixels(pixels.order, pixels.nested, levels)
    return Pixels(order, index, pixels.density[row], pixels.distmu[row], pixels.distsigma[row])


def _prepare(
    network: Network, sources: SourceModel, pixels: Pixels, times: SourceTimes
) -> PreparedSky:
    """Build the quadtree of moments. The result's `scale` is 0 if no source has any weight."""
    nodes = (4 * pixels.order.size - 12) // 3  # in 12 full quadtrees with this many leaves
    tree = Tree(
        link=np.empty(nodes, np.int64),
        centre=np.empty((nodes, 3)),
        integral=np.empty((MOMENTS, nodes)),
        centroid=np.empty((MOMENTS, nodes, 3)),
    )
    weight = np.empty(pixels.order.size)
    b_zero = fill_tree(sources, pixels, tree, weight)
    total = float(weight.sum())
    scale = 1 / total if total > 1e-200 else 0.0
    min_erg, max_erg = network.priors.neutrino_energy_erg
    kernel = KernelSky(sources, pixels, tree, network.signal_pdf)
    return PreparedSky(
        kernel, network, times, scale, b_zero * scale, weight, math.log(max_erg / min_erg)
    )
