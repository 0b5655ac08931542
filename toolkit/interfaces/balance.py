"""The interface of a balance constraint."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from toolkit import validators
from toolkit.arrays import Booleans, Floats
from toolkit.errors import UnsupportedError
from toolkit.program.cones import Cone
from toolkit.program.program import SIGNS, deviate
from toolkit.program.statistics import one_per_unit, standardize
from toolkit.study.study import Study

_MOST_JOINT = 1000  # The time of a joint test grows as the cube of its number of scores.


@attrs.frozen(eq=False)
class BalanceScore:
    r"""A score whose treated total must pass a test of balance.

    With $e$ the total less its mean, $V$ its variance and $z$ the normal critical value at `level`,
    an allocation passes if $|e| \le z \sqrt{V}$.

    Attributes
    ----------
    name : str
    values : ndarray, or mapping from names to them
        One number a unit. They must not depend on the treatments that they test. The scores of a
        mapping, at most 1,000, are tested jointly, as in `toolkit_balance.Hotelling`.
    level : float
        The level of the test.
    learned : bool
        Whether the values depend on treatments elsewhere in the same analysis, as in pooled
        cross-fitting. The p-value is then adjusted by plain addition of the levels.
    alternative : {"two-sided", "greater", "less"}
        "greater" fails only a total that is too large, $e > z \sqrt{V}$. It suits a score that
        treatment may lower but cannot raise. "less" is the reverse.
    limit : float, optional
        A critical value to use in place of $z$ if it is the larger. The p-value still pays
        `level`, which ``adjust="scaled"`` can then not rescale.
    caveat : str, optional
        Why the test is only approximate, if it is. Results carry this sentence.
    steps : ndarray of int, optional
        For a `learned` score that is built in sequence, each set's step. A set's values may then
        depend on the treatments of earlier steps, and `Analysis.check` tests for any other.

    Examples
    --------
    >>> import numpy as np
    >>> from toolkit import BalanceScore, Study
    >>> study = Study.from_differences([1, 1, 1, 1], covariates={"age": [2, 2, 2, 2]})
    >>> score = BalanceScore("age", study.column("age"), level=0.005)
    >>> round(score.deviate(study, np.full(8, 0.5)), 6)
    2.0
    """

    name: str
    values: Any = attrs.field(repr=False)
    level: float = attrs.field(validator=validators.probability)
    learned: bool = attrs.field(default=False, kw_only=True)
    alternative: str = attrs.field(
        default="two-sided", validator=validators.one_of(*SIGNS), kw_only=True
    )
    limit: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(validators.finite), kw_only=True
    )
    caveat: str | None = attrs.field(default=None, kw_only=True)
    steps: Any = attrs.field(default=None, repr=False, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.steps is not None and not self.learned:
            raise ValueError("A score with steps depends on some treatments. Give learned=True.")
        if SIGNS[self.alternative] and self.is_joint:
            raise ValueError("A joint test has no sides. Give each one-sided score its own test.")
        if self.is_joint and len(self.values) > _MOST_JOINT:
            raise UnsupportedError(
                f"A joint balance test takes at most {_MOST_JOINT:,} scores, and {self.name!r} has "
                f"{len(self.values):,}, counting each label of a category. So many would leave it "
                "slow and weak. Choose fewer before you see the outcomes, or test one summary of "
                "them, as in Univariate(PrincipalComponent(columns))."
            )
        if SIGNS[self.alternative] and self.level >= 0.5:
            raise ValueError(f"A one-sided test needs a level below 0.5; got {self.level}.")

    @property
    def is_joint(self) -> bool:
        """Whether `values` holds several scores."""
        return isinstance(self.values, Mapping)

    def deviate(self, study: Study, chances: Floats) -> float:
        r"""$e / \sqrt{V}$ at these chances of treatment; if joint, in the worst direction."""
        rows = [standardize(study, values) for values in self.columns(study).values()]
        moments = study.assignment_design.moments(
            study, np.array(rows), one_per_unit(chances, len(study), "chances")
        )
        if self.is_joint:
            return Cone(np.array(rows)).deviate(moments)
        return deviate(moments.excess[0], moments.covariance[0, 0])

    def columns(self, study: Study) -> dict[str, Floats]:
        """Give its one score or its several, by name, and checked against the study."""
        named = self.values if self.is_joint else {self.name: self.values}
        return {
            name: one_per_unit(values, len(study), f"The balance score {name!r}")
            for name, values in named.items()
        }


@attrs.frozen(eq=False)
class Part:
    """Sets that are analysed on their own.

    Attributes
    ----------
    scores : sequence of BalanceScore
        With one value for each unit of the whole study.
    sets : ndarray of bool, optional
        Which sets belong to the part; by default, all.
    unused_level : float
        A level that the p-value pays for although no constraint uses it.

    Examples
    --------
    A constraint that analyses alternate sets apart, and imposes nothing:

    >>> import numpy as np
    >>> from toolkit import Analysis, BalanceConstraint, Part, Study
    >>> from toolkit_models import Rosenbaum
    >>> class Halves(BalanceConstraint):
    ...     def statistics(self, study):
    ...         return []
    ...     def parts(self, study):
    ...         odd = np.arange(len(study.sets)) % 2 == 1
    ...         return [Part([], odd), Part([], ~odd)]
    >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
    >>> len(Analysis(study, Rosenbaum(2), balance=Halves()).test().parts)
    2
    """

    scores: Sequence[BalanceScore]
    sets: Booleans | None = None
    unused_level: float = 0.0


class BalanceConstraint(ABC):
    """Tests that an allocation of hidden bias must pass to count as compatible with the data.

    Define `statistics`. The constraint then works with every model, null and exact solver.

    Examples
    --------
    Test the spread of a covariate, and not its mean:

    >>> from toolkit import Analysis, BalanceConstraint, BalanceScore
    >>> from toolkit.simulation import PaperDesign
    >>> from toolkit_models import Rosenbaum
    >>> class Spread(BalanceConstraint):
    ...     def statistics(self, study):
    ...         x = study.column("x1")
    ...         return [BalanceScore("spread of x1", abs(x - x.mean()), level=0.005)]
    >>> Analysis(PaperDesign()(rng=0), Rosenbaum(6), balance=Spread()).test().constraints[0].name
    'spread of x1'
    """

    @abstractmethod
    def statistics(self, study: Study) -> Sequence[BalanceScore]:
        """The scores to test. Called once for an analysis, however many gammas it tries."""

    def parts(self, study: Study) -> Sequence[Part]:
        """Override this to analyse parts of the study separately, as in sample splitting.

        The p-value is then the smallest of the parts' times their number, and a gamma is
        falsified if any part falsifies it.
        """
        return [Part(self.statistics(study))]
