"""A statistic as a total of draws from independent sets."""

from typing import NamedTuple

import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.study.designs.cumulants import Cumulants
from toolkit.study.sets import Sets


class Draws(NamedTuple):
    r"""Independent sets, each of which draws some of its members and adds up their values.

    The members are units, or whole assignments. If a set draws $m$ of its $n$ members at random,
    and their values $x_j$ are centred, it adds to the total's variance

    $$
    \frac{m (n - m)}{n (n - 1)} \sum_j x_j^2
    $$

    Attributes
    ----------
    sets : Sets
        The grouping of the members.
    drawn : ndarray
        How many members each set draws.
    values : ndarray
        What each member adds to the total. Draws at random need them centred within sets.

    Examples
    --------
    >>> from toolkit import Study
    >>> study = Study.from_differences([2, 4])
    >>> study.assignment_design.draws(study, study.outcome).variances().tolist()
    [1.0, 4.0]
    """

    sets: Sets
    drawn: Integers
    values: Floats

    def variances(self) -> Floats:
        """Each set's contribution to the total's variance, if it draws at random."""
        n, m = self.sets.sizes, self.drawn
        return m * (n - m) / np.maximum(n * (n - 1), 1) * self.sets.sum(self.values**2)

    def cumulants(self, chances: Floats | None = None, finest_step: float = 0.05) -> Cumulants:
        """Measure how far the total is from normal, at each member's chance of being drawn.

        Without `chances` the draws are at random, and the total must have variance 1. A lattice
        that is finer than `finest_step` standard deviations is not sought, which saves time.
        """
        from toolkit.study.designs.cumulant_kernels import at_chances, at_random

        if not self.values.any():
            return Cumulants()
        edges, values = self.sets.edges, np.array(self.values)
        if chances is None:
            return Cumulants(*at_random(edges, np.array(self.drawn), values, finest_step))
        chances = chances.clip(0, 1)
        return Cumulants(*at_chances(edges, np.array(self.drawn), values, chances, finest_step))
