"""Searches for the value of a model's parameter at which a decision changes."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import cache

from toolkit.interfaces.parameters import Range
from toolkit.roots import Reading, RootFinder

# Relative widths of the last bracket. A conic solve is not accurate enough to split the first.
DIGITS, CONIC_DIGITS = 2e-7, 1e-6
# Distances from the origin: a value is worth a trial below the first, is as good as the origin at
# the second, and is as good as infinite beyond the third, or beyond that multiple of the least.
_SMALL, _TINY, _FAR = 1e-3, 1e-16, 1e6
# A scan's trials for each doubling of the distance from the origin, and the doublings that it
# covers if the parameter begins at the origin.
_PER_DOUBLING, _DOUBLINGS = 16, 5
# A smooth margin is not read between trials so many steps apart that hold by so many deviates.
_STRIDE, _AMPLE = 8, 4.0

Predicate = Callable[[float], bool | Reading]


def last_value(read: Predicate, allowed: Range, digits: float = DIGITS) -> tuple[float, float]:
    """Bracket the value up to which `read` holds: (nan, low) if never, and (high, inf) if always.

    The search is in the logarithm of the distance from an origin, so that digits are relative.
    """
    low, high, origin = float(allowed.low), allowed.high, min(allowed.low, 0.0)
    farthest = min(origin + _reach(low - origin), high)
    if allowed.integer:
        return _last_whole_number(read, int(low), int(farthest), high)
    bottom, top = math.log(low - origin or _TINY), math.log(farthest - origin)
    ends = {bottom: low, top: farthest}  # They are tested as they are, not through exp(log).

    def value(x: float) -> float:
        return ends.get(x, origin + math.exp(x))

    holds = RootFinder(lambda x: read(value(x)))
    # A ball of radius 0 has no interior and is slow to solve, so a search from 0 starts higher.
    x, stride = (bottom, math.log(2)) if low > 0 else (min(0.0, top), math.log(10))
    rising, previous = holds(x), x
    while holds(x) == rising:
        if x == top and rising:
            return (high, math.inf) if holds(bottom) else (math.nan, low)
        if not rising and (x == bottom or x < math.log(_SMALL)) and not holds(bottom):
            return math.nan, low
        root = holds.estimate(x, math.inf) if rising else holds.estimate(-math.inf, x)
        # Aim a little past the root, so as to bracket it.
        step = stride if root is None else min(1.05 * abs(root - x) + stride / 100, 3 * stride)
        previous, x = x, min(x + step, top) if rising else max(x - step, bottom)
        stride *= 1.5
    inside, outside = holds.narrow(min(previous, x), max(previous, x), digits)
    return value(inside), value(outside)


def first_change(
    read: Predicate, allowed: Range, digits: float = DIGITS, is_smooth: bool = False
) -> tuple[float, float]:
    """Bracket the first failure of a decision that may fail and then hold again.

    A scan below the failure that `last_value` finds misses only a stretch narrower than its steps.
    """
    read = cache(read)
    inside, outside = last_value(read, allowed, digits)
    previous, trials = allowed.low, [] if math.isnan(inside) else _scan(allowed, inside)
    for trial in _in_doubt(read, trials) if is_smooth else trials:
        if not read(trial):
            return last_value(read, Range(previous, trial, allowed.integer), digits)
        previous = trial
    return inside, outside


def _in_doubt(read: Predicate, trials: list[float]) -> Iterator[float]:
    """These trials, less those that lie between two which hold with an ample margin."""

    def is_ample(place: int) -> bool:
        found = place < len(trials) and read(trials[place])
        return isinstance(found, Reading) and found.holds and found.margin > _AMPLE

    for place, trial in enumerate(trials):
        before = place - place % _STRIDE
        if place == before or not (is_ample(before) and is_ample(before + _STRIDE)):
            yield trial


def _last_whole_number(read: Predicate, low: int, far: int, high: float) -> tuple[float, float]:
    if not read(low):
        return math.nan, low
    inside, stride = low, 1
    while read(outside := min(inside + stride, far)):
        if outside == far:
            return high, math.inf
        inside, stride = outside, 2 * stride
    last = inside + bisect_left(range(inside + 1, outside), True, key=lambda n: not read(n))
    return last, last + 1


def _scan(allowed: Range, end: float) -> list[float]:
    """Values between the least and `end`, whose distances from the origin rise by 4.4%."""
    low, origin = allowed.low, min(allowed.low, 0.0)
    reach = min(end - origin, _reach(low - origin))
    if not reach:
        return []
    # A parameter that begins at its origin has no scale but that of the answer.
    nearest = 1 if allowed.integer else 2.0 ** (math.floor(math.log2(reach)) - _DOUBLINGS)
    start = low - origin or nearest
    steps = range(math.ceil(_PER_DOUBLING * math.log2(reach / start)))
    values = (origin + start * 2 ** (step / _PER_DOUBLING) for step in steps)
    return sorted({round(value) if allowed.integer else value for value in values} - {low})


def _reach(start: float) -> float:
    return _FAR * max(start, 1.0)
