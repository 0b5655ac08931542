"""The region of the weak null in matched sets: inverse-probability weights in a box."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.errors import PluginError
from toolkit.interfaces.model import SensitivityModel
from toolkit.nulls.weak.region import WeakRegion
from toolkit.program.region import Allocation, Formulation
from toolkit.study.designs.moments import Moments
from toolkit.study.study import Study


class WeightBox(WeakRegion):
    """Weights ``w = 1 / (n p)``, with ``p`` the chance of the assignment seen in a set of ``n``.

    With ``x`` being ``n`` times a set's treated-minus-control difference in mean scores, and ``w``
    between `low` and `high`::

        excess   = sum w x
        variance = sum x^2 ((low + high) w - low high)  >=  sum (w x)^2

    `unseen` is the range of the outcome's difference in mean scores in a set that the sample may
    have missed. It adds a phantom set, whose weighted term is the last coordinate of a point.
    `shares` are what each set's scores were multiplied by, to give it its weight in the average.
    """

    def __init__(
        self,
        study: Study,
        model: SensitivityModel,
        scores: Floats,
        shares: Floats,
        unseen: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        self.study, self._model, sizes = study, model, study.sets.sizes
        least, greatest = _checked_range(study, model)
        self.low, self.high = 1 / (sizes * greatest), 1 / (sizes * least)

        if model.range_is_conservative(study):
            self.caveat = (
                f"The weak null uses only the probability range of {type(model).__name__} in each "
                "set. That is conservative if the model restricts the sets jointly."
            )

        possible = self._possible_terms(scores)
        x = possible[:, study.singled_out]
        x[np.abs(x) <= 1e-13 * study.sets.max(np.abs(possible))] = 0.0
        norms = np.linalg.norm(x * np.sqrt(self.low * self.high), axis=1, keepdims=True)
        norms[0] = self.add_phantom(unseen, shares / least, norms[0, 0] ** 2)
        norms[norms == 0] = 1.0
        self.x, self._possible = x / norms, possible[0] / norms[0]
        self.balance = scores[1:] / norms[1:]

        self._lows = np.append(self.low, self.phantom[0])
        self._highs = np.append(self.high, self.phantom[1])
        self._terms = np.column_stack([self.x, np.eye(len(x), 1)])
        self._slopes = self._terms**2 * (self._lows + self._highs)
        self._offsets = self._terms**2 @ (self._lows * self._highs)

    def _possible_terms(self, scores: Floats) -> Floats:
        """For each unit, the x that its set would show had that unit been singled out."""
        sets = self.study.sets
        return scores * (sets.sizes**2 / (sets.sizes - 1))[sets.index] * self.study.signs

    def joint_moments(self, study: Study, point: Floats, rows: Floats, sparse: bool) -> Moments:
        x, w = self._possible_terms(rows)[:, study.singled_out], point[: len(self.low)]
        if sparse:
            return self.bounded_moments(x @ w, rows)
        return Moments(x @ w, (x * ((self.low + self.high) * w - self.low * self.high)) @ x.T)

    def drop_unseen(self) -> None:
        self._offsets[0] -= self.phantom.prod()
        self._lows[-1] = self._highs[-1] = self._slopes[0, -1] = 0.0
        super().drop_unseen()

    @property
    def side(self) -> float:
        return -1.0 if self.least_excess(-1).excess[0] < 0 else 1.0

    def variance_at_least_excess(self, sign: float) -> float:
        return self.least_excess(sign).variance[0]

    def fix_variance(self, k: int, scale: float) -> None:
        self._terms[k + 1] /= scale
        self._slopes[k + 1], self._offsets[k + 1] = 0.0, -1.0

    @cached_property
    def unit_variances(self) -> Floats:
        sizes = self.study.sets.sizes.astype(float)
        return (sizes**3 / (sizes - 1) ** 2)[self.study.sets.index]

    @cached_property
    def growth(self) -> Floats:
        """Each unit's largest weight had it been singled out, found by moving the treatments on."""
        study, sets = self.study, self.study.sets
        starts, sizes = sets.edges[sets.index], sets.sizes[sets.index]
        highs = np.empty(len(study))
        offsets: Any = np.arange(len(study)) - starts
        for shift in range(sets.sizes.max()):
            moved = study.treatment[starts + (offsets + shift) % sizes]
            other = attrs.evolve(study, treatment=moved)
            highs[other.singled_out] = 1 / (sets.sizes * _checked_range(other, self._model)[0])
        return highs

    def at(self, w: Floats) -> Allocation:
        return Allocation(w, self._terms @ w, self._slopes @ w - self._offsets)

    def weighted_terms(self, w: Floats) -> Floats:
        """The outcome's terms at a point, with the phantom's if there is one."""
        terms = self._terms[0] * w
        return terms if self._lows[-1] < self._highs[-1] else terms[:-1]

    def least_excess(self, sign: float) -> Allocation:
        """The weights that make `sign` times the outcome's excess least, whatever the balance."""
        return self.at(np.where(sign * self._terms[0] > 0, self._lows, self._highs))

    def support(self, a: Floats, b: Floats, tolerance: float) -> tuple[Allocation, float]:
        found = self.at(np.where(a @ self._terms >= b @ self._slopes, self._lows, self._highs))
        return found, found.value(a, b)

    def near_ties(self, a: Floats, b: Floats, count: int) -> tuple[Allocation, Allocation]:
        from scipy.sparse import csr_array

        start = self.support(a, b, 0.0)[0]
        steps = self._lows + self._highs - 2 * start.point
        costs = np.where(steps, (a @ self._terms - b @ self._slopes) * steps, np.inf)
        chosen = np.argsort(costs)[:count]
        steps, edges = steps[chosen], np.arange(len(chosen) + 1)
        points = csr_array((steps, chosen, edges), (len(chosen), len(costs)))
        moments = ((rows[:, chosen] * steps).T for rows in (self._terms, self._slopes))
        return start, Allocation(points, *moments)

    def formulate(self) -> Formulation:
        import cvxpy as cp

        share = cp.Variable(len(self._lows))
        w = self._lows + cp.multiply(self._highs - self._lows, share)
        variance = [
            slope @ w - offset for slope, offset in zip(self._slopes, self._offsets, strict=True)
        ]
        return Formulation(w, self._terms @ w, variance, [share >= 0, share <= 1])

    def probabilities(self, point: Floats) -> Floats:
        """Only the observed assignment's chance matters; the others share what is left."""
        study, sizes = self.study, self.study.sets.sizes
        seen = 1 / (sizes * point[: len(sizes)])
        p = ((1 - seen) / (sizes - 1))[study.sets.index]
        p[study.singled_out] = seen
        return study.chance_of_treatment(p)

    @property
    def pair_gamma(self) -> float:
        """For pairs, the least gamma at which Rosenbaum's model holds this box."""
        return float(max(2 * self.high.max() - 1, 1 / (2 * self.low.min() - 1)))

    @cached_property
    def skewness(self) -> float:
        """The sum of three parts.

        From bias: a term with mean zero is weighted `low` when positive and
        `high` when negative. From the design: skewed outcomes skew the difference in means in
        sets larger than pairs. From the effects: a few large ones may go unseen, so no estimate
        will do, and each term is allowed the skewness of an exponential variable, which is 2.
        """
        size, product = np.abs(self.x[0]), self.low * self.high
        # The norm of x makes the variance, sum x^2 low high, equal to 1.
        from_bias = size**3 @ (product * (self.high - self.low))
        shares = 1 / self.study.sets.sizes[self.study.sets.index]
        spread = self._possible**2 @ shares
        from_design = abs(self._possible**3 @ shares) / spread**1.5 if spread else 0.0
        return float(from_bias + from_design + 2 / np.sqrt(len(size)))


def _checked_range(study: Study, model: SensitivityModel) -> tuple[Floats, Floats]:
    least, greatest = (np.asarray(end, dtype=float) for end in model.probability_range(study))
    shape = (len(study.sets),)
    if not (
        least.shape == greatest.shape == shape
        and np.all((least > 0) & (least <= greatest + 1e-12) & (greatest < 1))
    ):
        raise PluginError(
            f"{type(model).__name__}.probability_range must give two arrays of shape {shape}, "
            "one entry a set, with 0 < least <= greatest < 1."
        )
    return np.minimum(least, greatest), greatest
