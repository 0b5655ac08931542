"""Quasi-Newton steps on the prices of the balance tests.

The master problem knows the dual function only by its tangents, and so needs about ten calls to the
oracle for every test. In a large study that function is nearly smooth, and a model of its curvature
reaches the top in a few. The model only proposes prices: what they prove is checked as for any.

The excesses that a large study allows fill nearly an ellipsoid, in which the cheapest point moves
linearly with the prices' direction. So the model's variables are the cosines ``a[1:] / |a|``.
"""

import math

import numpy as np

from toolkit.arrays import Floats
from toolkit.compilation import compiled
from toolkit.program.region import Allocation
from toolkit.solvers.pricing import Pricing

_FIRST_STEP = 0.4  # Before any curvature is known.
_DEEPEST = 0.5  # The largest share of a test's room that a step aims to leave unused.
_LONG_STEP = 1e-3  # By what it promises of the deviate.
_MOST_SWEEPS = 200
# The rows of a model's table, which has a column for each test.
_LIMIT, _MARGIN, _SIDE, _COSINE, _EXCESS, _ROOM, _SLOPE, _TOP = range(8)


class Newton:
    """A quadratic model of the dual function around the latest prices.

    Attributes
    ----------
    curvature : ndarray
        How fast each test's excess falls as each cosine rises, as the last long step left it. That
        serves a neighbouring program, where what short steps learn of single sets would mislead.
    estimate : float
        The model's least deviate.
    gain : float
        How far that lies above the dual function at the latest prices.
    deviation : float
        The outcome's standard deviation there.
    is_bounded : bool
        Whether the model has a top at finite prices. If not, nothing may be feasible.
    """

    def __init__(self, pricing: Pricing, curvature: Floats) -> None:
        self.curvature, self._local, self.gain = curvature, curvature.copy(), 0.0
        self._table = np.full((_TOP + 1, len(curvature)), np.nan)
        self._table[:_COSINE] = pricing.limits[1:], pricing.margins[1:], pricing.program.sides

    def learn(self, a: Floats, found: Allocation) -> None:
        """Move the model to the prices `a`, whose allocation gives the outcome some variance."""
        self._sign, self.deviation = float(a[0]), math.sqrt(found.variance[0])
        model = self._table, self._local
        value, gain, self.is_bounded = _learn(*model, a, found.excess, found.variance)
        if self.gain > _LONG_STEP:
            self.curvature = self._local.copy()
        self.gain, self.estimate = gain / self.deviation, (value + gain) / self.deviation

    def propose(self, z: float, spare: float, inset: float) -> tuple[Floats, Floats]:
        """Give the next prices, for a deviate of about `z`.

        They aim inside each test: by `inset` or, if that is more, by what adds `spare` to `z`.
        """
        a, b = _propose(self._table, self._local, spare * self.deviation, inset)
        a[0], b[0] = self._sign, max(z / (2 * self.deviation), 1e-12)
        return a, b


@compiled
def _learn(
    table: Floats, curvature: Floats, a: Floats, excess: Floats, variance: Floats
) -> tuple[float, float, bool]:
    """Give the Lagrangian's value, the gain to the model's top, and whether that is finite."""
    tests, length = len(curvature), math.sqrt(_squares(a))
    value, violation = a[0] * excess[0], 0.0
    step, fall = np.empty(tests), np.empty(tests)
    for k in range(tests):
        price, e, root = a[k + 1], excess[k + 1], math.sqrt(max(variance[k + 1], 1e-12))
        room, side = table[_LIMIT, k] * root + table[_MARGIN, k], table[_SIDE, k]
        value += price * e - abs(price) * room
        violation += max((side * e if side else abs(e)) - room, 0.0) ** 2
        step[k] = price / length - table[_COSINE, k]
        fall[k] = table[_EXCESS, k] - e - math.copysign(1, price or e) * (table[_ROOM, k] - room)
        table[_COSINE, k], table[_EXCESS, k], table[_ROOM, k] = price / length, e, room
        table[_SLOPE, k] = table[_LIMIT, k] / (2 * root)
    if tests and not curvature[0, 0]:
        for k in range(tests):
            curvature[k, k] = math.sqrt(violation) / _FIRST_STEP
    else:
        _update(curvature, step, fall)
    gain = _maximize(table, curvature, 0.0)
    return value, gain * length**2, _squares(table[_TOP]) < 1


@compiled
def _update(curvature: Floats, step: Floats, fall: Floats) -> None:
    """The BFGS formula. Powell's damping keeps the matrix positive, and steps from leaping."""
    expected, foreseen, seen = np.zeros(len(step)), 0.0, 0.0
    for k in range(len(step)):
        for j in range(len(step)):
            expected[k] += curvature[k, j] * step[j]
        foreseen += step[k] * expected[k]
        seen += step[k] * fall[k]
    if not foreseen > 1e-24:  # Nor is there a step before the first.
        return
    share = 1.0 if seen >= 0.2 * foreseen else 0.8 * foreseen / (foreseen - seen)
    seen = share * seen + (1 - share) * foreseen
    for k in range(len(step)):
        fall[k] = share * fall[k] + (1 - share) * expected[k]
    for k in range(len(step)):
        for j in range(len(step)):
            curvature[k, j] += fall[k] * fall[j] / seen - expected[k] * expected[j] / foreseen


@compiled
def _maximize(table: Floats, curvature: Floats, inset: float) -> float:
    """Find the model's top if each room is less by `inset`, one cosine at a time as for a lasso."""
    tests, gain, top, excess = len(curvature), 0.0, table[_TOP], table[_EXCESS].copy()
    for k in range(tests):
        top[k] = table[_COSINE, k]
    for _ in range(_MOST_SWEEPS):
        before = gain
        for k in range(tests):
            old, bend = top[k], curvature[k, k]
            room = table[_ROOM, k] - min(inset, _DEEPEST * table[_ROOM, k])
            free = excess[k] + bend * old
            is_active = bend > 0 and abs(free) > room and free * table[_SIDE, k] >= 0
            top[k] = (free - math.copysign(room, free)) / bend if is_active else 0.0
            move = top[k] - old
            if move:
                gain += move * (excess[k] - bend * move / 2) - (abs(top[k]) - abs(old)) * room
                for j in range(tests):
                    excess[j] -= curvature[k, j] * move
        if gain - before <= 1e-6 * gain:
            break
    return gain


@compiled
def _propose(table: Floats, curvature: Floats, spare: float, inset: float) -> tuple[Floats, Floats]:
    tests, top, total = len(curvature), table[_TOP], 1e-300
    # The outcome's cosine, squared. It falls by degrees, so that prices stay finite.
    least = (1 - _squares(table[_COSINE])) / 9
    for k in range(tests):
        total += abs(top[k]) / math.sqrt(max(1 - _squares(top), least))
    _maximize(table, curvature, max(inset, spare / total))
    rest = max(1 - _squares(top), least)
    scale = math.sqrt((1 - rest) / rest / _squares(top)) if rest == least else 1 / math.sqrt(rest)
    a, b = np.empty(tests + 1), np.empty(tests + 1)
    for k in range(tests):
        a[k + 1] = scale * top[k]
        b[k + 1] = abs(a[k + 1]) * table[_SLOPE, k]
    return a, b


@compiled
def _squares(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += value * value
    return total
