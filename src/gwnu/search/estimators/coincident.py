"""Which neutrinos are coincident: those that a notice lists, and takes its position from."""

from collections.abc import Sequence

from gwnu.model.result import ScoredNeutrino, significance_order

MAX_COINCIDENT = 300  # so that a notice has room for its map
_P_BELOW = 0.1
_LEAST_MEMBERSHIP = 0.3
_NEARLY = 0.9  # of the highest membership, as a multiplet's members all have


def coincident_indices(neutrinos: Sequence[ScoredNeutrino], p_value: float | None) -> list[int]:
    """Their positions, in order. `p_value` is the event's; without one, none is listed."""
    on_map = {i: each for i, each in enumerate(neutrinos) if not each.misses_map}
    if p_value is None or not on_map:
        return []
    chosen = {i for i, each in on_map.items() if (each.p_value or 1) < _P_BELOW}
    if p_value < _P_BELOW:
        chosen |= {i for i, each in on_map.items() if each.membership >= _LEAST_MEMBERSHIP}
        # Many faint ones can share a significant event so evenly that none reaches the threshold.
        shares = [each.membership for each in on_map.values()]
        if not chosen and sum(shares) >= _LEAST_MEMBERSHIP:
            chosen = {i for i, each in on_map.items() if each.membership >= _NEARLY * max(shares)}
    return sorted(sorted(chosen, key=lambda i: significance_order(neutrinos[i]))[:MAX_COINCIDENT])


def most_pixels(count: int) -> int:
    """Of a joint map beside `count` neutrinos, for 500 kB: a pixel takes 53 bytes in base64."""
    return 8600 - 25 * count
