"""Makes a whole-sky map from pixels that may be unsorted and leave holes."""

import numpy as np

from gwnu.model.errors import InputError
from gwnu.model.skymap import MAX_ORDER, Floats, Ints, SkyMap, first_descendant

_FINEST_PIXELS = 12 << 2 * MAX_ORDER
_MOST_FILLING = 1_000_000


def empty_layers(pixels: int, layers: int) -> list[Floats]:
    """No probability, and LVK's marks for no distance."""
    return [np.full(pixels, value) for value in (0.0, np.inf, 1.0)[:layers]]


def tile(order: Ints, index: Ints, layers: list[Floats]) -> SkyMap:
    """Sort pixels, refuse any that overlap, and fill the holes between them."""
    start = first_descendant(order, index)
    rank = np.argsort(start)
    order, index, layers = order[rank], index[rank], [layer[rank] for layer in layers]
    hole_start = np.append(0, first_descendant(order, index + 1))
    hole_stop = np.append(start[rank], _FINEST_PIXELS)
    if (overlap := hole_stop < hole_start).any():
        row = overlap.argmax()
        raise InputError(
            f"column UNIQ: pixel {(4 << 2 * order[row]) + index[row]} overlaps another"
        )
    if not (hole := hole_stop > hole_start).any():
        return SkyMap(order, index, *layers)
    more_order, more_index = _cover(hole_start[hole], hole_stop[hole])
    more_layers = empty_layers(len(more_order), len(layers))
    return tile(
        np.append(order, more_order),
        np.append(index, more_index),
        [np.append(layer, more) for layer, more in zip(layers, more_layers, strict=True)],
    )


def _cover(start: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """The order and index of the fewest pixels that cover ranges of the finest ones."""
    orders: list[Ints] = []
    indices: list[Ints] = []
    shift = 2 * (MAX_ORDER - np.arange(MAX_ORDER + 1))
    while len(start):
        # Take the largest pixel that begins at the start of each range and fits in it.
        largest = np.minimum(stop - start, np.where(start, start & -start, stop))
        order = np.searchsorted(-(1 << shift), -largest)
        orders.append(order)
        indices.append(start >> shift[order])
        if sum(map(len, orders)) > _MOST_FILLING:
            raise InputError(
                f"the holes in the map would take over {_MOST_FILLING:,} pixels to fill"
            )
        start = start + (1 << shift[order])
        start, stop = start[start < stop], stop[start < stop]
    return np.concatenate(orders), np.concatenate(indices)
