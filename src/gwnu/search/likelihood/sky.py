"""Prepares a sky for one hypothesis: everything that does not depend on the neutrinos."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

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
from gwnu.search.likelihood.timing import SourceTimes
from gwnu.search.network import Network
from gwnu.settings.search import Priors

_LEAST_ORDER = 4  # coarser pixels are split, since A and f_A vary across them
_LEAST_SPREAD = 0.03  # of DISTMU: keeps the Gaussian's tail at r = 0 within floating point


@dataclass(frozen=True, eq=False)
class PreparedSky:
    """Where and when the sources of a hypothesis are. Kernel sums are in units of `scale`."""

    kernel: KernelSky
    network: Network
    times: SourceTimes
    scale: float
    b_zero: float  # B₀ = ⟨e^−μ⟩
    weight: Floats  # ∫ w dr dΩ of each pixel, in Mpc, before it is normalised
    ln_energy_range: float

    @property
    def pixels(self) -> Pixels:
        return self.kernel.pixels

    def for_multiplets(self, most: int) -> KernelSky:
        """The kernels' view of this sky, good for up to `most` neutrinos from one source."""
        steps = energy_steps(self.ln_energy_range, most)
        return self.kernel._replace(sources=self.kernel.sources._replace(energy_steps=steps))

    def acceptance(self, directions: Floats) -> Floats:
        """As [detector, direction]: the neutrinos expected from 1e51 erg at 100 Mpc."""
        return self.in_view(self.network.acceptance, directions)

    def in_view(self, by_band: Iterable[Floats], directions: Floats) -> Floats:
        """Each detector's table at the depression of each direction, at the time of the GW."""
        tables = zip(self.cos_nadir(directions), by_band, strict=True)
        return np.array([np.interp(sine, centres_of(BAND_EDGES), table) for sine, table in tables])

    def cos_nadir(self, directions: Floats) -> Floats:
        """As [detector, direction]."""
        return np.einsum("kj,pj->kp", self.kernel.sources.frames[:, 2], directions)

    def total_moment(self, n: int) -> float:
        """∫ Mₙ dΩ, in the kernels' units."""
        return float(self.kernel.tree.integral[n, :BASE_PIXELS].sum())

    def pixel_moments(self, n: int) -> Floats:
        """Each pixel's share of the tree's moment n."""
        tree = self.kernel.tree
        leaves = np.flatnonzero(tree.link < 0)
        share = np.empty(leaves.size)
        share[-1 - tree.link[leaves]] = tree.integral[n, leaves]
        return share / max(share.sum(), 1e-300)


def centres(order: Ints, index: Ints) -> Floats:
    """Unit vectors to NESTED pixels."""
    out = np.empty((order.size, 3))
    fill_centres(order, index, out)
    return out


def antenna_pattern(antenna_power: dict[str, Floats], ranges_mpc: dict[str, float]) -> Floats:
    """f_A² of these interferometers together."""
    power = np.zeros_like(antenna_power["H1"])
    for name, mpc in ranges_mpc.items():
        power += mpc**2 * antenna_power[name]
    return power / power.max()


def make_sources(network: Network, time_s: float, antenna: Floats) -> SourceModel:
    """Sources at any distance."""
    priors = network.priors
    least, greatest = priors.neutrino_energy_erg
    return SourceModel(
        spread=moments.WITH_DISTANCES,
        near_mpc=0.0,
        far_mpc=math.inf,
        limit_mpc=float(priors.distance_max_mpc),
        beta=float(priors.beta),
        unit_mpc=100 * math.sqrt(greatest / 1e51),
        sidereal_rad=sidereal_rad(time_s),
        antenna=antenna,
        frames=network.frames(time_s),
        acceptance=network.acceptance,
        least_scale=network.least_scale,
        energy_steps=energy_steps(math.log(greatest / least), MOMENTS),
        first_means=first_means(math.log(greatest / least)),
    )


def gw_sky(
    network: Network, trigger: Trigger, skymap: SkyMap, sources: SourceModel
) -> tuple[PreparedSky, list[str]]:
    """The source of the GW, and warnings about what had to be assumed."""
    priors = network.priors
    times, warnings = SourceTimes.with_gw(priors), []
    distances = _usable_distances(skymap)
    if distances is None:
        warnings.append("The map has no distances, so they follow from the GW energy prior.")
        distances = skymap.density_per_sr, skymap.density_per_sr  # never read
        cut = _at_snr(sources, priors, trigger.snr or priors.snr_min)
        sources = cut._replace(spread=moments.WITHOUT_DISTANCES)
    pixels = _split_coarse(Pixels(skymap.order, skymap.index, skymap.density_per_sr, *distances))
    if trigger.snr is not None and sources.spread == moments.WITH_DISTANCES:
        sky = _prepare(network, _at_snr(sources, priors, trigger.snr), pixels, times)
        if sky.scale > 0:
            return sky, warnings
        warnings.append("No distance of the map fits the SNR and the GW energy prior; SNR ignored.")
    sky = _prepare(network, sources, pixels, times)
    if sky.scale == 0:
        raise InputError("the map's distances are far outside any plausible range of Mpc")
    return sky, warnings


def unseen_sky(network: Network, sources: SourceModel) -> PreparedSky:
    """Neutrino sources anywhere, whose GW was not detected: the hypothesis behind C."""
    priors, base = network.priors, np.arange(12)
    pixels = _split_coarse(Pixels(0 * base, base, np.ones(12), np.zeros(12), np.zeros(12)))
    sources = _at_snr(sources, priors, priors.snr_min)._replace(spread=moments.UNSEEN)
    sky = _prepare(network, sources, pixels, SourceTimes.unrelated(priors))
    return replace(sky, scale=priors.neutrino_sources_per_gpc3_yr * 1e-9 / YEAR_S)


def _at_snr(sources: SourceModel, priors: Priors, snr: float) -> SourceModel:
    near, far = (priors.kappa_mpc * math.sqrt(energy) / snr for energy in priors.gw_energy_msun)
    return sources._replace(near_mpc=near, far_mpc=far)


def _usable_distances(skymap: SkyMap) -> tuple[Floats, Floats] | None:
    """DISTMU and DISTSIGMA with the map's means where they are missing."""
    mu, sigma = skymap.distmu_mpc, skymap.distsigma_mpc
    if mu is None or sigma is None:
        return None
    usable = np.isfinite(mu) & np.isfinite(sigma) & ((sigma > 0) | ((sigma == 0) & (mu > 0)))
    typical, probability = usable & (mu > 0), skymap.probability
    if not (weight := probability * typical).any() and not (weight := probability * usable).any():
        return None
    mu, sigma = (np.where(usable, layer, 0) for layer in (mu, sigma))
    mu, sigma = (np.where(usable, each, np.average(each, weights=weight)) for each in (mu, sigma))
    return mu, np.maximum(sigma, _LEAST_SPREAD * mu)


def _split_coarse(pixels: Pixels) -> Pixels:
    if pixels.order.min() >= _LEAST_ORDER:
        return pixels
    parts = 4 ** np.maximum(_LEAST_ORDER - pixels.order, 0)
    row = np.repeat(np.arange(parts.size), parts)
    index = (pixels.nested * parts - (parts.cumsum() - parts))[row] + np.arange(row.size)
    order = np.maximum(pixels.order, _LEAST_ORDER)[row]
    return Pixels(order, index, pixels.density[row], pixels.distmu[row], pixels.distsigma[row])


def _prepare(
    network: Network, sources: SourceModel, pixels: Pixels, times: SourceTimes
) -> PreparedSky:
    nodes = (4 * pixels.order.size - 12) // 3
    sums = np.empty((MOMENTS, nodes)), np.empty((MOMENTS, nodes, 3))
    tree = Tree(np.empty(nodes, np.int64), np.empty((nodes, 3)), *sums)
    weight = np.empty(pixels.order.size)
    b_zero = fill_tree(sources, pixels, tree, weight)
    scale = 1 / total if (total := float(weight.sum())) > 1e-200 else 0.0
    least, greatest = network.priors.neutrino_energy_erg
    sky = KernelSky(sources, pixels, tree, network.signal_pdf)
    return PreparedSky(
        sky, network, times, scale, b_zero * scale, weight, math.log(greatest / least)
    )
