"""From a one-sided tail to the p-value that is reported."""

import math
from collections.abc import Callable

import attrs

from toolkit.errors import LevelError
from toolkit.roots import bisect

Tail = Callable[[float], float]


def normal_tail(deviate: float) -> float:
    return math.erfc(deviate / math.sqrt(2)) / 2


@attrs.frozen
class PValueRule:
    """What a tail must pay for: the sides, the balance tests, the model's errors and the parts."""

    sides: int
    level: float
    additive: bool
    error_rate: float
    parts: int

    def conditional(self, tail: float) -> float:
        """The p-value given that the balance tests and the model cover the truth."""
        return min(1.0, self.sides * tail)

    def pvalue(self, tail: float) -> float:
        weight = 1.0 if self.additive else 1 - self.level
        adjusted = weight * self.conditional(tail) + self.level + self.error_rate
        return min(1.0, self.parts * adjusted)

    def largest_tail(self, alpha: float) -> float:
        """The tail whose p-value is `alpha`."""
        floor = self.parts * (self.level + self.error_rate)
        if floor >= alpha * (1 - 1e-12):  # 1 - 0.95 is a hair above 0.05.
            raise LevelError(
                f"No p-value can fall below alpha={alpha:g}, because the balance level and the "
                f"model's error rate already add {floor:g} to it. Lower the level or raise alpha."
            )
        weight = 1.0 if self.additive else 1 - self.level
        return (alpha - floor) / (self.parts * weight * self.sides)


def critical_deviate(tail: Tail, probability: float) -> float | None:
    """A deviate whose tail is just below `probability`, if one lies where solvers can use it."""
    if tail(0.0) < probability or tail(64.0) >= probability:
        return None
    return bisect(lambda z: tail(z) >= probability, 0.0, 64.0, 1e-10)[1]
