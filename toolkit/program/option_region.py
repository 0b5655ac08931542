"""The region of a composite null: options and hidden bias, chosen together."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from toolkit.arrays import Floats
from toolkit.program.options import Menu
from toolkit.program.region import Allocation, Region
from toolkit.study.designs.moments import Moments
from toolkit.study.sets import Sets
from toolkit.study.study import Study

if TYPE_CHECKING:
    from toolkit.program.option_chances import InPairs, InSets

_MIXED = "Sets may mix the null's options, which errs on the safe side."
_APART = (
    " In {:,} of the {:,} sets the options are too many to list, so the balance tests do not "
    "restrict the outcome there. That is conservative too."
)


class OptionRegion(Region):
    """Each set mixes its options within the budget, and each option has chances of its own.

    A point holds, for each entry of the menu, its option's share times its chance. The budget is
    one linear constraint, so it is one more price in `support`.

    Parameters
    ----------
    balance : ndarray of shape (statistics - 1, units)
    oracle : callable
        That of a model which restricts each set separately.
    name : str
        The model's.
    """

    def __init__(
        self,
        study: Study,
        menu: Menu,
        balance: Floats,
        oracle: Callable[[Floats], Floats],
        name: str,
    ) -> None:
        self._study, self._menu, self._balance = study, menu, balance
        self._oracle, self._name = oracle, name
        apart = len(menu.choices) - len(study.sets)
        self.caveat = _MIXED + (_APART.format(apart, len(study.sets)) if apart else "")

    @property
    def is_refuted(self) -> bool:
        """Whether no options meet the budget, so that the outcomes alone disprove the null."""
        return self._menu.budget < 0

    @cached_property
    def _chances(self) -> InPairs | InSets:
        from toolkit.program.option_chances import InPairs, InSets

        scores = np.vstack([self._menu.scores, self._on_entries(self._balance)])
        kind = InPairs if self._study.sets.sizes.max() == 2 else InSets
        return kind(self._study, self._menu, scores, self._oracle, self._name)

    def _on_entries(self, rows: Floats) -> Floats:
        """Balance scores as `Menu.scores` are: signed, and measured from the observed unit's."""
        study, menu = self._study, self._menu
        signed = rows * study.signs
        signed -= signed[:, study.singled_out][:, study.sets.index]
        return signed[:, menu.units] * menu.has_balance

    def support(self, a: Floats, b: Floats, tolerance: float) -> tuple[Allocation, float]:
        from toolkit.program.knapsack import cheapest_shares, least_cost

        menu, bound = self._menu, -np.inf
        edges, budget = menu.choices.edges, max(menu.budget, 0.0)
        for offer in self._chances.offers(a, b):
            shares, price = cheapest_shares(edges, -offer.values, menu.spend, budget)
            bound = max(bound, least_cost(edges, -offer.ceilings, menu.spend, budget, price))
            if -shares @ offer.values - bound <= tolerance:
                break
        excess, point = -shares @ offer.means, shares[menu.entries.index] * offer.chances
        if self.is_refuted:  # A region cannot be empty, so it lies wholly on the rejecting side.
            shift = 1 + np.abs(menu.scores).sum()
            excess[0], bound = excess[0] + shift, bound + a[0] * shift
        return Allocation(point, excess, shares @ offer.variances), float(bound)

    def probabilities(self, point: Floats) -> Floats:
        study, menu = self._study, self._menu
        chances = np.bincount(menu.units, point * menu.has_outcome)
        return study.chance_of_treatment(chances.astype(float))

    def joint_moments(self, study: Study, point: Floats, rows: Floats, sparse: bool) -> Moments:
        scores, entries = self._on_entries(rows), self._menu.entries
        means = entries.sum(point * scores) / np.maximum(entries.sum(point), 1e-300)
        centred = scores - means[:, entries.index]
        return Moments(-scores @ point, (centred * point) @ centred.T)

    def jump(self, point: Floats) -> float:
        """How far one set can move the outcome's total, averaged with variances as weights.

        That is the larger of the widest gap between its scores, which makes a lattice, and the rise
        from their mean to the greatest, which bounds their skewness.
        """
        entries = self._menu.entries
        shares = entries.sum(point)
        is_used = shares > 1e-12
        used, kept = Sets(entries.sizes[is_used], shares[is_used]), is_used[entries.index]
        scores, mass = self._menu.scores[kept], point[kept]
        centred = scores - (used.sum(mass * scores) / shares[is_used])[used.index]
        variances = used.sum(mass * centred**2)
        if not variances.any():
            return 0.0
        if used.sizes.max() == 2:
            jumps = np.abs(scores[::2] - scores[1::2])
        else:
            gaps = np.diff(scores[np.lexsort([scores, used.index])], prepend=0.0)
            gaps[used.edges[:-1]] = 0.0
            jumps = used.max(np.maximum(gaps, centred))
        return float(variances @ jumps / variances.sum())
