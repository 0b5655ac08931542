"""The region of a model whose linear oracle couples the sets."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from toolkit.arrays import Floats, read_only
from toolkit.errors import PluginError
from toolkit.program.region import Allocation
from toolkit.program.set_region import SetRegion
from toolkit.program.statistics import one_per_unit

if TYPE_CHECKING:
    from toolkit.program.mixtures import Mixtures

_MOST_PASSES = 20
# Relative to the weights on the means. Below it, a mixture's extra variance only breaks ties.
_FINEST = 1e-7


class CoupledRegion(SetRegion):
    """As `SetRegion`, but only whole answers of the oracle can be mixed, and not set by set."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.separate_sets = False

    @cached_property
    def _mixtures(self) -> Mixtures:
        from toolkit.program.mixtures import Mixtures

        return Mixtures(self._sets, self._scores)

    def support(self, a: Floats, b: Floats, tolerance: float) -> tuple[Allocation, float]:
        """Fully corrective Frank-Wolfe steps, each of which gives a rigorous bound."""
        mixtures, ceiling = self._mixtures, np.inf
        tolerance = max(tolerance, _FINEST * float(np.abs(a).sum()))
        mixtures.optimize(a, b)
        for _ in range(_MOST_PASSES):
            weights = read_only(mixtures.linearize(a, b))
            vertex = self._vertex(weights)
            ceiling = min(ceiling, float(weights @ vertex))
            gap = ceiling - mixtures.value(a, b) if len(mixtures) else np.inf
            if gap < -1e-6 * (np.abs(weights) @ vertex) - 1e-12:
                raise PluginError(
                    f"{self._name}.oracle must maximise weights @ p, but its earlier answers do "
                    "better."
                )
            if gap <= tolerance:
                break
            mixtures.add(vertex)
            mixtures.optimize(a, b)
        mean, variance = mixtures.moments()
        found = Allocation(mixtures.point(), self._observed - mean, variance)
        return found, float(a @ self._observed - ceiling)

    def _vertex(self, weights: Floats) -> Floats:
        assert self._oracle is not None
        source = f"{self._name}.oracle"
        vertex = one_per_unit(self._oracle(weights), len(weights), source)
        if vertex.min() < -1e-8 or np.abs(np.bincount(self._sets.index, vertex) - 1).max() > 1e-8:
            raise PluginError(f"{source} must return probabilities that sum to 1 in each set.")
        return vertex
