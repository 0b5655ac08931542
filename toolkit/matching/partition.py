"""Cutting points into groups of even size, with a small sum of squares within the groups."""

from collections.abc import Callable, Iterator

import numpy as np

from toolkit.arrays import Floats, Integers

_SLACKS = (1.0, 0.7, 0.5, 0.3, 0.15, 0.0)  # Early rounds allow losses, to escape local minima.
ROUNDS = len(_SLACKS)
_PATCH = 128  # Blocks that are tightened together. A fixed number keeps the cost linear.
_TURNS = 6  # Steps of 2-means that aim a cut.


def partition(
    points: Floats, size: int, rng: np.random.Generator, advance: Callable[[int], object]
) -> list[Integers]:
    """The positions of each block's points. The points are reordered in place, block by block.

    `advance` counts every point once in each of the `ROUNDS`.
    """
    from toolkit.matching.swaps import swap

    # The nearest whole number of blocks, short of leaving a unit alone.
    count = max(min(round(len(points) / size), len(points) // 2), 1)
    units = np.arange(len(points))
    blocks = list(_halve(points, units, count, rng))
    if count == 1 or not points.shape[1]:
        advance(ROUNDS * len(points))
        return blocks
    sizes = np.array([len(block) for block in blocks])
    starts = sizes.cumsum() - sizes
    for slack in _SLACKS:
        # Patches are cut afresh in each round, so that units can cross the last round's borders.
        means = np.add.reduceat(points, starts) / sizes[:, None]
        for patch in _halve(means, np.arange(count), -(-count // _PATCH), rng):
            places = np.concatenate([np.arange(starts[b], starts[b] + sizes[b]) for b in patch])
            sources = places[swap(points[places], sizes[patch], slack)]
            points[places], units[places] = points[sources], units[sources]
            advance(len(places))
    return np.split(units, starts[1:])


def _halve(
    points: Floats, units: Integers, count: int, rng: np.random.Generator
) -> Iterator[Integers]:
    """Cut the units in two, again and again, into `count` groups that differ by one at most.

    Both arrays are sorted in place, which keeps neighbours close in memory.
    """
    if count == 1:
        yield units
        return
    along = _widest(points, rng)
    order = np.argsort(along, kind="stable")
    points[:], units[:] = points[order], units[order]
    # Of the cuts near the middle that fall between groups, take the one that parts the means most.
    counts = np.arange(-(-count // 4), 3 * count // 4 + 1)
    cuts = counts * len(units) // count
    best = np.argmax(along[order].cumsum()[cuts - 1] ** 2 / (cuts * (len(units) - cuts)))
    cut = cuts[best]
    yield from _halve(points[:cut], units[:cut], counts[best], rng)
    yield from _halve(points[cut:], units[cut:], count - counts[best], rng)


def _widest(points: Floats, rng: np.random.Generator) -> Floats:
    """The points' centred places along a direction in which they spread widely."""
    points = points - points.mean(axis=0)
    along = points @ rng.standard_normal(points.shape[1])
    for _ in range(_TURNS):
        along = points @ (np.sign(along) @ points)
    return along
