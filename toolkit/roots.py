"""Finding where a decision changes in few trials, when each trial is a costly solve."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

# After this many estimates in a row that gain little, the margin is taken to jump.
_MISSES = 3


class Reading(NamedTuple):
    """A decision, and a margin that falls through 0 where it ceases to hold; nan if unknown."""

    holds: bool
    margin: float = math.nan

    def __bool__(self) -> bool:
        return self.holds


def bisect(
    holds: Callable[[float], object], inside: float, outside: float, width: float
) -> tuple[float, float]:
    """Narrow a bracket whose first end satisfies `holds` and whose second does not."""
    while abs(outside - inside) > max(width, 2 * math.ulp(inside), 2 * math.ulp(outside)):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside, outside


def any_of(readings: Sequence[Reading]) -> Reading:
    """Combine several readings into one that holds if any of them does."""
    holds = any(readings)
    margins = [r.margin for r in readings if r.holds == holds and not math.isnan(r.margin)]
    return Reading(holds, max(margins, default=math.nan))


class RootFinder:
    """A predicate that remembers its margins, and estimates from them where it changes.

    Margins only choose the next trial. Brackets rest on decisions, as they do in bisection, so a
    misleading margin costs time and never the answer.
    """

    def __init__(self, read: Callable[[float], bool | Reading]) -> None:
        self._read = read
        self._readings: dict[float, Reading] = {}

    def __call__(self, x: float) -> bool:
        if x not in self._readings:
            found = self._read(x)
            self._readings[x] = found if isinstance(found, Reading) else Reading(found)
        return self._readings[x].holds

    def narrow(self, inside: float, outside: float, width: float) -> tuple[float, float]:
        """Narrow a bracket whose first end holds and whose second does not."""
        misses, informed = 0, True
        width = max(width, 4 * math.ulp(inside), 4 * math.ulp(outside))
        while abs(outside - inside) > width:
            low, high = sorted((inside, outside))
            # A trial this far from an end closes the bracket if the root lies between them.
            clear = 0.9 * width * 4**misses
            trusted = informed and misses < _MISSES and high - low > 2 * clear
            root = self.estimate(low - clear, high + clear) if trusted else None
            trial = (low + high) / 2 if root is None else min(max(root, low + clear), high - clear)
            least = self._least_margin()
            inside, outside = (trial, outside) if self(trial) else (inside, trial)
            misses = 0 if self._least_margin() < least / 2 else misses + (root is not None)
            informed = not math.isnan(self._readings[trial].margin)
        return inside, outside

    def estimate(self, low: float, high: float) -> float | None:
        """The root of a hyperbola, or else a line, through the least margins, if it is in range.

        A hyperbola follows a deviate that levels off far from the root.
        """
        points = {r.margin: x for x, r in self._readings.items() if math.isfinite(r.margin)}
        nearest = sorted(points, key=abs)[:3]
        if len(nearest) < 2:
            return None
        first, start = nearest[0], points[nearest[0]]
        slopes = [(margin - first) / (points[margin] - start) for margin in nearest[1:]]
        at_root = slopes[:1]
        if len(slopes) == 2:  # On a hyperbola, a chord's slope is linear in the margin at its end.
            bend = (slopes[1] - slopes[0]) / (nearest[2] - nearest[1])
            at_root.insert(0, slopes[0] - bend * nearest[1])
        roots = (start - first / slope for slope in at_root if slope)
        return next((root for root in roots if low < root < high), None)

    def _least_margin(self) -> float:
        sizes = (abs(r.margin) for r in self._readings.values() if not math.isnan(r.margin))
        return min(sizes, default=math.inf)
