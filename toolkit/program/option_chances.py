"""Each option's own worst chances, for ``sum_k a[k] mean[k] + b[k] variance[k]``."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from toolkit.arrays import Floats, read_only
from toolkit.compilation import vectorised
from toolkit.program.hulls import Hulls
from toolkit.program.options import Menu
from toolkit.program.set_region import MOST_PASSES, check_step
from toolkit.study.study import Study

Oracle = Callable[[Floats], Floats]


class Offer(NamedTuple):
    """Each entry's chance; and each option's moments, its value and a ceiling on that."""

    chances: Floats
    means: Floats
    variances: Floats
    values: Floats
    ceilings: Floats


class InSets:
    """Frank-Wolfe steps as in `SetRegion`, with one call to the model for each row of options."""

    def __init__(self, study: Study, menu: Menu, scores: Floats, oracle: Oracle, name: str) -> None:
        self._oracle, self._name = oracle, name
        self._hulls = Hulls(menu.entries.edges, menu.entries.index, scores)
        self._cells = menu.rows * len(study) + menu.units
        self._table = np.zeros((menu.rows.max() + 1, len(study)))
        # In a large study these cost more to allocate than to fill, so they are used again.
        self._weights, self._vertex = np.empty((2, len(self._cells)))

    def offers(self, a: Floats, b: Floats) -> Iterator[Offer]:
        hulls, table = self._hulls, self._table
        for _ in range(MOST_PASSES):
            weights = read_only(hulls.linearize(a, b, self._weights[:]))
            table.ravel()[self._cells] = weights
            for row in table:
                row[:] = self._oracle(read_only(row.copy()))
            vertex = np.take(table, self._cells, out=self._vertex, mode="clip")
            step = hulls.absorb(vertex, weights, b)
            check_step(step, self._name)
            means, variances = hulls.moments()
            values = means @ a + variances @ b
            ceilings = np.maximum(hulls.ceilings, values)
            yield Offer(hulls.point, means, variances, values, ceilings)
            if not step.moved:
                return


class InPairs:
    """A pair has one chance, within an interval, and the objective is a parabola in it."""

    def __init__(self, study: Study, menu: Menu, scores: Floats, oracle: Oracle, name: str) -> None:
        second = np.tile([0.0, 1.0], len(study.sets))
        low, high = (oracle(read_only(sign * second))[menu.units[1::2]] for sign in (-1, 1))
        self._fixed = low, high, np.ascontiguousarray(scores.T)
        means, variances = np.empty((2, len(low), len(scores)))
        values = np.empty(len(low))
        self._offer = Offer(np.empty(len(menu.units)), means, variances, values, values)

    def offers(self, a: Floats, b: Floats) -> Iterator[Offer]:
        _best_in_pairs(*self._fixed, np.array(a), np.array(b), *self._offer[:4])
        yield self._offer


@vectorised
def _best_in_pairs(
    low: Floats,
    high: Floats,
    scores: Floats,
    a: Floats,
    b: Floats,
    chances: Floats,
    means: Floats,
    variances: Floats,
    values: Floats,
) -> None:
    for o in range(len(low)):
        slope = bend = value = 0.0
        for k in range(len(a)):
            step = scores[2 * o + 1, k] - scores[2 * o, k]
            slope += a[k] * step
            bend += b[k] * step**2
        top = 0.5 + (slope / (2 * bend) if bend else np.sign(slope))
        p = min(max(top, low[o]), high[o])
        chances[2 * o], chances[2 * o + 1] = 1 - p, p
        for k in range(len(a)):
            step = scores[2 * o + 1, k] - scores[2 * o, k]
            means[o, k], variances[o, k] = scores[2 * o, k] + p * step, p * (1 - p) * step**2
            value += a[k] * means[o, k] + b[k] * variances[o, k]
        values[o] = value
