"""Walking through every subset of a given size in each stratum, without storing any."""

import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.compilation import compiled


@compiled
def walk_subsets(
    edges: Integers,
    chosen: Integers,
    by_unit: Floats,
    by_subset: Floats,
    gather: bool,
) -> None:
    """Visit, in a fixed order, the subsets of ``chosen[i]`` units of each stratum ``i``.

    If `gather`, add to each subset the values of its units; if not, add to each unit the values
    of the subsets that hold it.
    """
    position = 0
    for i in range(len(chosen)):
        size, end = chosen[i], edges[i + 1]
        members = np.arange(edges[i], edges[i] + size)
        while True:
            for unit in members:
                if gather:
                    by_subset[position] += by_unit[unit]
                else:
                    by_unit[unit] += by_subset[position]
            position += 1
            moving = size - 1
            while moving >= 0 and members[moving] == end - size + moving:
                moving -= 1
            if moving < 0:
                break
            members[moving] += 1
            for later in range(moving + 1, size):
                members[later] = members[later - 1] + 1
