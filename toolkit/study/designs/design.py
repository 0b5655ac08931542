"""The interface of an assignment design."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any, ClassVar, NamedTuple, Protocol
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike, NDArray

from toolkit.arrays import Floats, Integers
from toolkit.errors import DataError, PluginError, UnsupportedError
from toolkit.study.designs.draws import Draws
from toolkit.study.designs.moments import Moments
from toolkit.study.sets import Sets

MOST_ASSIGNMENTS = 6_000_000


class Units(Protocol):
    """What a design may read of the `Study` that it is given."""

    @property
    def sets(self) -> Sets: ...
    @property
    def exposure(self) -> Floats: ...
    @property
    def treated_counts(self) -> Integers: ...
    @property
    def clusters(self) -> Any: ...
    def column(self, column: Any) -> Floats: ...
    def labels(self, column: Any) -> NDArray[Any]: ...


class Alternatives(NamedTuple):
    r"""Every assignment that each set could have had, as the two maps that a model needs.

    Let $A$ have a row for each assignment, which holds each unit's exposure under it.

    Attributes
    ----------
    sets : Sets
        The grouping of the assignments.
    totals : callable
        From rows of scores $q$, one a unit, to what each assignment adds to the statistic: $A q$.
    exposures : callable
        From the assignments' probabilities $p$ to each unit's mean exposure: $A^\top p$.

    Examples
    --------
    Two of four units can be treated in six ways:

    >>> from toolkit import Study
    >>> study = Study.from_arrays([1, 1, 0, 0], [8, 4, 2, 1], [1, 1, 1, 1])
    >>> study.assignment_design.alternatives(study).totals(study.outcome[None]).tolist()
    [[12.0, 10.0, 9.0, 6.0, 5.0, 3.0]]
    """

    sets: Sets
    totals: Callable[[Floats], Floats]
    exposures: Callable[[Floats], Floats]


# Listing is slow, and one list serves every score, gamma and effect that a study is tried with.
_listed: WeakKeyDictionary[Units, tuple[object, Alternatives]] = WeakKeyDictionary()


class AssignmentDesign(ABC):
    r"""What could have been assigned in each set, had there been no hidden bias.

    An *assignment* gives each unit of a set an exposure $z_j$, which is 0 or 1, or a dose. Sets are
    independent, and without bias a set's assignments are equally likely. A statistic is the total
    $T = \sum_j z_j q_j$ of some scores.

    Subclass it as a frozen attrs class, define `assignments`, and give it to `Study.with_design`.
    The other methods follow from that list, and can be replaced by formulas.

    Examples
    --------
    Each set is a ward that changed to the treatment in some week, and stayed with it:

    >>> import numpy as np
    >>> from toolkit import Analysis, AssignmentDesign, Study
    >>> from toolkit_models import StratifiedAssignments
    >>> class Rollout(AssignmentDesign):
    ...     def assignments(self, study, units):
    ...         week = study.column("week")[units]
    ...         return [week > last for last in np.unique(week)[:-1]]
    >>> z, weeks = np.array([0, 0, 1, 1] * 3), {"week": [1, 2, 3, 4] * 3}
    >>> study = Study.from_arrays(z, 5 * z, np.arange(12) // 4, covariates=weeks)
    >>> study = study.with_design(Rollout())
    >>> result = Analysis(study, StratifiedAssignments(1), alternative="greater").test()
    >>> round(result.pvalue, 4), round(1 / 3**3, 4)
    (0.037, 0.037)
    """

    two_armed: ClassVar[bool] = False
    """Whether any of a set's units could have been the treated ones, given their number.

    Plug-ins assume so unless they declare `any_design`, and are refused on other designs.
    """

    advice: ClassVar[str] = (
        "Use a sharp null, with StratifiedAssignments or another model that declares any_design."
    )
    """What to tell a user whose model, null or score is refused on this design."""

    @abstractmethod
    def assignments(self, study: Units, units: slice) -> Iterable[ArrayLike]:
        """List one set's possible assignments, each with an exposure for each of its `units`.

        The list must hold the observed one, ``study.exposure[units]``, and be the same whichever
        of them was observed. Repeats count once.
        """

    def clusters(self, study: Units) -> NDArray[Any] | None:
        """Label each unit's cluster, if the `assignments` are all choices of whole clusters.

        Any of a set's clusters could then have been the treated ones, given their number. Scores
        are totalled, and tested as in matched sets or strata; see `Study.clusters`.
        """
        return None

    def doses(self, study: Units) -> Floats | None:
        """Give each set's doses in rising order, if the `assignments` are all their orders.

        `alternatives` must then list those orders as `itertools.permutations` does.
        """
        return None

    def alternatives(self, study: Units, most: int = MOST_ASSIGNMENTS) -> Alternatives:
        """Gather the assignments of every set, and refuse if there are more than `most` in all."""
        from scipy.sparse import block_diag, csr_array

        known = _listed.get(study)
        if known and known[0] is self and known[1].sets.edges[-1] <= most:
            return known[1]
        blocks, room = [], most
        for i in range(len(study.sets)):
            blocks.append(_checked_list(self, study, i, room))
            room -= len(blocks[-1])
        matrix = csr_array(block_diag([csr_array(block) for block in blocks]))
        sets = Sets(np.array(list(map(len, blocks))), study.sets.labels)
        found = Alternatives(sets, lambda rows: (matrix @ rows.T).T, lambda p: matrix.T @ p)
        _listed[study] = self, found
        return found

    def draws(self, study: Units, scores: Floats) -> Draws:
        """Describe the total of `scores`, which are centred within sets, as draws at random."""
        sets, totals, _ = self.alternatives(study)
        return Draws(sets, np.ones(len(sets), np.intp), sets.centre(totals(scores[None])[0]))

    def moments(self, study: Units, rows: Floats, chances: Floats | None = None) -> Moments:
        """Give the moments of several rows of scores, at each unit's mean exposure.

        By default those `chances` are the ones without bias. They do not fix the covariance, so
        this method leaves it as it is without bias. It only guides the search of a joint test.
        """
        sets, totals, exposures = self.alternatives(study)
        equal, centred = 1 / sets.sizes[sets.index], sets.centre(totals(rows))
        chances = exposures(equal) if chances is None else chances
        return Moments(rows @ (study.exposure - chances), (centred * equal) @ centred.T)

    def redraw(self, study: Units, rng: np.random.Generator, odds: Floats) -> Floats:
        r"""Draw new exposures $z$ with a chance in proportion to $\prod_j o_j^{z_j}$."""
        sets, totals, exposures = self.alternatives(study)
        keys = totals(np.log(odds)[None])[0] + rng.gumbel(size=sets.edges[-1])
        return exposures(1.0 * (keys == sets.max(keys)[sets.index]))


def _checked_list(design: AssignmentDesign, study: Units, i: int, room: int) -> Floats:
    units, source = slice(*study.sets.edges[i : i + 2]), f"{type(design).__name__}.assignments"
    observed, label = study.exposure[units], study.sets.labels[i : i + 1].tolist()[0]
    rows = list(islice(design.assignments(study, units), room + 1))
    if len(rows) > room:
        raise UnsupportedError(
            f"{source} lists too many assignments: by set {label!r}, which has {len(observed)} "
            "units, they pass the limit. Use smaller sets."
        )
    if not all(np.shape(row) == observed.shape and np.isfinite(row).all() for row in rows):
        raise PluginError(
            f"{source} must give rows of {len(observed)} finite numbers for set {label!r}: one "
            "exposure for each of its units."
        )
    listed = np.unique(np.array(rows, dtype=float).reshape(-1, len(observed)), axis=0)
    if not (listed == observed).all(axis=1).any():
        raise DataError(
            f"Set {label!r} was assigned {observed.tolist()!r:.80}, which {source} does not allow. "
            "Correct the data or the design."
        )
    return listed
