"""The likeliest host galaxies, by the joint density in position and distance."""

import numpy as np

from gwnu.model.distances import moments
from gwnu.model.galaxies import KEY_ORDER, Galaxies
from gwnu.model.result import Host, Hosts
from gwnu.model.skymap import MAX_ORDER, Ints, SkyMap, first_descendant
from gwnu.search.likelihood.kernels.hosts import rank_galaxies

MOST_HOSTS = 10
# The region that holds this much is searched whole. Past it a notice waits for only so many more.
_ALWAYS_SEARCHED, _MOST_GALAXIES = 0.99, 500_000


def likeliest_hosts(galaxies: Galaxies, joint: SkyMap) -> Hosts:
    """Shares are of the sum over the catalogue, and so suppose that the host is in it."""
    pixels = np.argsort(-joint.density_per_sr, kind="stable")
    pixels = pixels[joint.density_per_sr[pixels] > 0]
    order, index = joint.order[pixels], joint.index[pixels]
    first, stop = (_first_row(galaxies, order, at) for at in (index, index + 1))
    probability = joint.probability[pixels]
    searched = (np.cumsum(probability) - probability < _ALWAYS_SEARCHED) | (
        np.cumsum(stop - first) <= _MOST_GALAXIES
    )
    pixels, density = pixels[searched], joint.density_per_sr[pixels[searched]]
    mu_mpc = sigma_mpc = np.zeros(pixels.size)
    if joint.distmu_mpc is not None and joint.distsigma_mpc is not None:
        mu_mpc, sigma_mpc = joint.distmu_mpc[pixels], joint.distsigma_mpc[pixels]
        density = density * moments(mu_mpc, sigma_mpc)[0]
    rows, values = np.zeros(MOST_HOSTS, np.int64), np.zeros(MOST_HOSTS)
    total = rank_galaxies(
        galaxies.figures, first[searched], stop[searched], density, mu_mpc, sigma_mpc, rows, values
    )
    found = (
        _host(galaxies, row, v / total)
        for row, v in zip(rows.tolist(), values, strict=True)
        if v > 0
    )
    return Hosts(catalogue=galaxies.name, weighted_by=galaxies.weighted_by, galaxies=tuple(found))


def _first_row(galaxies: Galaxies, order: Ints, index: Ints) -> Ints:
    key = -(-first_descendant(order, index) >> 2 * (MAX_ORDER - KEY_ORDER))  # rounded up
    return galaxies.key.searchsorted(key.astype(np.uint32))  # any other type would copy them all


def _host(galaxies: Galaxies, row: int, share: float) -> Host:
    place, (distance_mpc, error_mpc, _) = galaxies.places[row], galaxies.figures[row]
    return Host(
        name=galaxies.name_of(row),
        ra_deg=round(float(place["ra_deg"]), 5),
        dec_deg=round(float(place["dec_deg"]), 5),
        distance_mpc=float(f"{distance_mpc:.6g}"),
        distance_error_mpc=float(f"{error_mpc:.6g}"),
        share=min(float(share), 1.0),
    )
