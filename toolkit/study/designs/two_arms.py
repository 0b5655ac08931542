"""The designs in which any of a set's units could have been the treated ones."""

import math
from collections.abc import Iterator
from itertools import combinations

import attrs
import numpy as np

from toolkit.arrays import Booleans, Floats, Integers
from toolkit.errors import UnsupportedError
from toolkit.study.designs.design import MOST_ASSIGNMENTS, Alternatives, AssignmentDesign, Units
from toolkit.study.designs.draws import Draws
from toolkit.study.designs.moments import Moments
from toolkit.study.sets import Sets


@attrs.frozen
class Strata(AssignmentDesign):
    r"""Any $m$ of a set's $n$ units could have been the treated ones, in $\binom{n}{m}$ ways.

    It is the design of a study in which some set has several treated units and several controls.
    Its moments come from formulas, so a stratum can be of any size.

    Examples
    --------
    >>> from toolkit import Study
    >>> study = Study.from_arrays([1, 1, 0, 0], [8, 4, 2, 1], [1, 1, 1, 1])
    >>> study.assignment_design
    Strata()
    >>> len(list(study.assignment_design.assignments(study, slice(0, 4))))
    6
    """

    two_armed = True

    def __init_subclass__(cls) -> None:
        if "assignments" in vars(cls):
            raise TypeError(
                f"{cls.__name__} lists other assignments, but would inherit formulas that allow "
                "all. Subclass AssignmentDesign instead."
            )

    def assignments(self, study: Units, units: slice) -> Iterator[Booleans]:
        observed = study.exposure[units]
        places = np.arange(len(observed))
        return (np.isin(places, chosen) for chosen in combinations(places, int(observed.sum())))

    def alternatives(self, study: Units, most: int = MOST_ASSIGNMENTS) -> Alternatives:
        from toolkit.study.designs.subset_kernels import walk_subsets

        # The smaller arm is walked through, and the subsets are never stored.
        sets, treated = study.sets, study.treated_counts
        chosen, flipped = np.minimum(treated, sets.sizes - treated), 2 * treated > sets.sizes
        subsets = Sets(_count_subsets(study, chosen, most), sets.labels)

        def totals(rows: Floats) -> Floats:
            found = np.repeat(sets.sum(rows) * flipped, subsets.sizes, axis=1)
            for row, out in zip(np.where(flipped[sets.index], -rows, rows), found, strict=True):
                walk_subsets(sets.edges, chosen, row, out, True)
            return found

        def exposures(p: Floats) -> Floats:
            in_smaller_arm = np.zeros(len(sets.index))
            walk_subsets(sets.edges, chosen, in_smaller_arm, p, False)
            return np.where(flipped[sets.index], 1 - in_smaller_arm, in_smaller_arm)

        return Alternatives(subsets, totals, exposures)

    def draws(self, study: Units, scores: Floats) -> Draws:
        return Draws(study.sets, study.treated_counts, scores)

    def moments(self, study: Units, rows: Floats, chances: Floats | None = None) -> Moments:
        """The covariance is exact in matched sets and without bias, and otherwise is Hajek's."""
        sets = study.sets
        n, m = sets.sizes[sets.index], study.treated_counts[sets.index]
        chances = m / n if chances is None else chances
        in_strata = np.where(m == n - 1, 1, chances * n / (n - 1)) * (1 - chances)
        weights = np.where(m == 1, chances, in_strata).clip(min=0)
        means = sets.sum(rows * weights) / (sets.sum(weights) + 1e-300)
        centred = rows - means[:, sets.index]
        return Moments(rows @ (study.exposure - chances), (centred * weights) @ centred.T)

    def redraw(self, study: Units, rng: np.random.Generator, odds: Floats) -> Floats:
        """Treat the units independently, until each stratum has its number of treated."""
        # Any factor common to a stratum gives the same law. This one makes its number likely.
        sets = study.sets
        chances = independent_chances(sets, study.treated_counts, np.log(odds))
        treated = np.zeros(len(odds))
        while len(units := np.flatnonzero((sets.sum(treated) != study.treated_counts)[sets.index])):
            treated[units] = rng.random(len(units)) < chances[units]
        return treated


@attrs.frozen
class MatchedSets(Strata):
    r"""Each set *singles out* one of its $n$ units: the only treated one, or the only control.

    It is the design of pairs, of one-to-many matches and of full matches. A set's $n$ assignments
    correspond to its units, which is why a model's `oracle` and `constraints` are indexed by unit.

    Examples
    --------
    >>> from toolkit import Study
    >>> Study.from_matrix([[5, 3, 2], [4, 1]]).assignment_design
    MatchedSets()
    """

    def redraw(self, study: Units, rng: np.random.Generator, odds: Floats) -> Floats:
        """Give each unit an exponential clock, and single out the one that rings first."""
        sets = study.sets
        has_one_treated = (study.treated_counts == 1)[sets.index]
        with np.errstate(divide="ignore"):
            speed = np.where(has_one_treated, odds, 1 / odds) / rng.standard_exponential(len(odds))
        return 1.0 * ((speed == sets.max(speed)[sets.index]) == has_one_treated)


def independent_chances(sets: Sets, treated: Integers, log_odds: Floats) -> Floats:
    """Shift each set's log odds, so that its units' chances add up to its number of treated."""
    from scipy.special import expit

    low, high = -sets.max(log_odds) - 40, sets.max(-log_odds) + 40
    for _ in range(40):
        shift = (low + high) / 2
        chances = expit(log_odds + shift[sets.index])
        too_many = sets.sum(chances) > treated
        low, high = np.where(too_many, low, shift), np.where(too_many, shift, high)
    return chances


def _count_subsets(study: Units, chosen: Integers, most: int) -> Integers:
    from scipy.special import gammaln

    sizes = study.sets.sizes
    # Logarithms, because the exact counts can have millions of digits.
    logs = gammaln(sizes + 1) - gammaln(chosen + 1) - gammaln(sizes - chosen + 1)
    if logs.max() <= math.log(most) + 1:
        counts = np.array(list(map(math.comb, sizes.tolist(), chosen.tolist())))
        if counts.sum() <= most:
            return counts
    largest = int(logs.argmax())
    raise UnsupportedError(
        f"A model of whole assignments enumerates at most {most:,} assignments in all, and this "
        f"study has more. The largest stratum, {study.sets.labels.tolist()[largest]!r}, has "
        f"{study.treated_counts[largest]} treated among {sizes[largest]} units: about "
        f"10^{logs[largest] / math.log(10):.1f} assignments. Use StratifiedOdds, which enumerates "
        "nothing; note that its gamma has another meaning."
    )
