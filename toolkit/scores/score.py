"""The interface of an outcome score."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import attrs

from toolkit.arrays import Floats
from toolkit.interfaces.inheritance import replaced_since
from toolkit.interfaces.model import SensitivityModel
from toolkit.study.study import Study


class Score(ABC):
    r"""Turns responses into the scores whose treated total is the test statistic.

    Subclass it and define `values`, to test with scores of your own. If unit $j$ of set $i$ has the
    score $q_{ij}$, and $Z_{ij} = 1$ if it is treated and 0 if not, the statistic is

    $$
    T = \sum_{i,j} Z_{ij} q_{ij}
    $$

    Any scores that ignore who was treated give a valid test. They differ in power, and in how much
    hidden bias a finding survives.

    Examples
    --------
    The sign test counts the treated units that lie above their set's mean:

    >>> from toolkit import Analysis, SharpNull, Study
    >>> from toolkit.scores import Score
    >>> from toolkit_models import Rosenbaum
    >>> class Sign(Score):
    ...     def values(self, y, study):
    ...         return study.sets.centre(y) > 0
    >>> study, null = Study.from_differences([3, 1, 4, 1, 5]), SharpNull(scores=Sign())
    >>> result = Analysis(study, Rosenbaum(1), null=null, alternative="greater").test()
    >>> round(result.pvalue, 5), 1 / 2**5
    (0.03125, 0.03125)
    """

    is_aimed: ClassVar[bool] = False
    """Whether `aim` is to be called. It is true in a subclass that overrides `aim`."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if replaced_since(cls, "is_aimed", "aim"):
            cls.is_aimed = True
        if replaced_since(cls, "aims_smoothly", "aim"):
            cls.aims_smoothly = Score.aims_smoothly  # type: ignore[method-assign]

    @property
    def aims_smoothly(self) -> bool:
        """Whether `aim` changes gradually with the model, so that a scan can take longer steps."""
        return False

    @abstractmethod
    def values(self, y: Floats, study: Study) -> Floats:
        """One score a unit, from the responses `y` with the hypothesised effect taken away.

        Use the study's sets and covariates, but never who was treated.

        Examples
        --------
        >>> from toolkit import Study
        >>> from toolkit.scores import Rank
        >>> study = Study.from_matrix([[5, 1], [9, 8]])
        >>> Rank().values(study.outcome - 2 * study.treatment, study).tolist()  # An effect of 2.
        [2.0, 1.0, 3.0, 4.0]
        """

    def affected_columns(self) -> Mapping[str, str]:
        """Name, with their roles, the other columns that it reads and that treatment may change.

        An analysis refuses them as covariates.
        """
        return {}

    def aim(self, values: Floats, study: Study, model: SensitivityModel, side: int) -> Floats:
        """Override this to fit the `values` to the model and to the side that is tested.

        A large treated total of what it returns must be evidence of a larger effect if `side` is
        1, and of a smaller one if it is -1. It too must ignore who was treated. A two-sided test
        then runs each side with its own scores, and doubles the smaller p-value.

        Examples
        --------
        Count the sets in which the treated unit is the most extreme on the side tested:

        >>> from toolkit import Study
        >>> from toolkit.scores import Mean
        >>> from toolkit_models import Rosenbaum
        >>> class Extreme(Mean):
        ...     def aim(self, values, study, model, side):
        ...         return side * values == study.sets.max(side * values)[study.sets.index]
        >>> study = Study.from_matrix([[5, 1, 3]])
        >>> Extreme().aim(study.outcome, study, Rosenbaum(2), -1).tolist()
        [False, True, False]
        """
        return side * values


@attrs.frozen
class Mean(Score):
    r"""The response itself. It suits light tails and 0/1 outcomes, and is the default.

    Unit $j$ of set $i$ scores $q_{ij} = y_{ij}$, its outcome less any hypothesised effect. In pairs
    this is the permutational t-test or, for a 0/1 outcome, McNemar's.

    Examples
    --------
    >>> from toolkit import Study
    >>> from toolkit.scores import Mean
    >>> study = Study.from_matrix([[5, 1], [9, 8]])
    >>> Mean().values(study.outcome, study).tolist()
    [5.0, 1.0, 9.0, 8.0]
    """

    def values(self, y: Floats, study: Study) -> Floats:
        return y
