"""The interface of a balance constraint."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import attrs

from toolkit import validators
from toolkit.arrays import Booleans, Floats
from toolkit.data.study import Study


@attrs.frozen(eq=False)
class BalanceScore:
    """A score whose treated total must pass a two-sided test of balance.

    Attributes
    ----------
    name : str
    values : ndarray
        One number a unit. They must not depend on the treatments that they test.
    level : float
        The level of the test.
    learned : bool
        Whether the values depend on treatments elsewhere in the same analysis, as in pooled
        cross-fitting. The p-value is then adjusted by plain addition of the levels.
    """

    name: str
    values: Floats = attrs.field(repr=False)
    level: float = attrs.field(validator=validators.probability)
    learned: bool = attrs.field(default=False, kw_only=True)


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
    """

    scores: Sequence[BalanceScore]
    sets: Booleans | None = None
    unused_level: float = 0.0


class BalanceConstraint(ABC):
    """Tests that an allocation of hidden bias must pass to count as compatible with the data."""

    @abstractmethod
    def statistics(self, study: Study) -> Sequence[BalanceScore]:
        """The scores to test. Called once for an analysis, however many gammas it tries."""

    def parts(self, study: Study) -> Sequence[Part]:
        """Override this to analyse parts of the study separately, as in sample splitting.

        The p-value is then the smallest of the parts' times their number, and a gamma is
        falsified if any part falsifies it.
        """
        return [Part(self.statistics(study))]
