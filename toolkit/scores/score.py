"""The interface of an outcome score."""

from abc import ABC, abstractmethod

import attrs

from toolkit.arrays import Floats
from toolkit.data.study import Study


class Score(ABC):
    """Turns responses into the scores whose treated total is the test statistic.

    Examples
    --------
    >>> import numpy as np
    >>> class Sign(Score):
    ...     def values(self, y, study):
    ...         return study.sets.centre(y) > 0
    >>> Sign().values(np.array([3.0, 1.0]), Study.from_differences([2]))
    array([ True, False])
    """

    @abstractmethod
    def values(self, y: Floats, study: Study) -> Floats:
        """One score a unit, from the responses `y` with the hypothesised effect taken away.

        Use the study's sets and covariates, but never who was treated.
        """


@attrs.frozen
class Mean(Score):
    """The response itself, ``q = y``. It suits light tails and 0/1 outcomes.

    Examples
    --------
    >>> import numpy as np
    >>> Mean().values(np.array([3.0, 1.0]), Study.from_differences([2]))
    array([3., 1.])
    """

    def values(self, y: Floats, study: Study) -> Floats:
        return y
