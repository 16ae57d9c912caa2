"""The likeliest host galaxies, ranked by the joint map's density in position and distance."""

import numpy as np

from gwnu.model.distances import moments
from gwnu.model.galaxies import KEY_ORDER, Galaxies
from gwnu.model.result import Host, Hosts
from gwnu.model.skymap import MAX_ORDER, Ints, SkyMap, first_descendant
from gwnu.search.likelihood.kernels.hosts import rank_galaxies

MAX_HOSTS = 10
# The credible region of this probability is always searched in full. Beyond it, the search stops
# once it has covered _MAX_GALAXIES galaxies in all, so that a notice is not delayed.
_ALWAYS_SEARCHED = 0.99
_MAX_GALAXIES = 500_000


def likeliest_hosts(galaxies: Galaxies, joint: SkyMap) -> Hosts:
    """Return up to MAX_HOSTS galaxies, each with its probability of being the host.

    The probabilities are normalised over the galaxies searched, so they assume that the host is in
    the catalogue.
    """
    pixels = np.argsort(-joint.density_per_sr, kind="stable")
    pixels = pixels[joint.density_per_sr[pixels] > 0]
    order, index = joint.order[pixels], joint.index[pixels]
    first = _first_row(galaxies, order, index)
    stop = _first_row(galaxies, order, index + 1)
    probability = joint.probability[pixels]
    in_region = np.cumsum(probability) - probability < _ALWAYS_SEARCHED
    searched = in_region | (np.cumsum(stop - first) <= _MAX_GALAXIES)
    pixels = pixels[searched]
    density = joint.density_per_sr[pixels]
    mu_mpc = sigma_mpc = np.zeros(pixels.size)
    if joint.distmu_mpc is not None and joint.distsigma_mpc is not None:
        mu_mpc, sigma_mpc = joint.distmu_mpc[pixels], joint.distsigma_mpc[pixels]
        density = density * moments(mu_mpc, sigma_mpc)[0]
    rows, scores = np.zeros(MAX_HOSTS, np.int64), np.zeros(MAX_HOSTS)
    total = rank_galaxies(
        galaxies.distance_and_weight,
        first[searched],
        stop[searched],
        density,
        mu_mpc,
        sigma_mpc,
        rows,
        scores,
    )
    hosts = tuple(
        _host(galaxies, row, score / total)
        for row, score in zip(rows.tolist(), scores, strict=True)
        if score > 0
    )
    return Hosts(catalogue=galaxies.name, weighted_by=galaxies.weighted_by, galaxies=hosts)


def _first_row(galaxies: Galaxies, order: Ints, index: Ints) -> Ints:
    """Return the row of the first galaxy at or after the start of each NESTED pixel."""
    key = -(-first_descendant(order, index) >> 2 * (MAX_ORDER - KEY_ORDER))  # rounded up
    return galaxies.key.searchsorted(key.astype(np.uint32))  # Another type would copy all the keys.


def _host(galaxies: Galaxies, row: int, probability: float) -> Host:
    """Return the galaxy in this row of the catalogue as a host, with its values rounded."""
    position = galaxies.positions[row]
    distance_mpc, error_mpc, _ = galaxies.distance_and_weight[row]
    return Host(
        name=galaxies.name_of(row),
        ra_deg=round(float(position["ra_deg"]), 5),
        dec_deg=round(float(position["dec_deg"]), 5),
        distance_mpc=float(f"{distance_mpc:.6g}"),
        distance_error_mpc=float(f"{error_mpc:.6g}"),
        share=min(float(probability), 1.0),
    )
