"""The interface of a null hypothesis."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from toolkit.arrays import Floats
from toolkit.interfaces.model import SensitivityModel
from toolkit.program.balance_tests import Imposed
from toolkit.program.cones import Cone
from toolkit.program.program import Program
from toolkit.program.region import Region
from toolkit.program.statistics import one_per_unit
from toolkit.solvers.solver import Solver
from toolkit.study.designs.cumulants import Cumulants
from toolkit.study.study import Study

Tail = Callable[[float], float]


def normal_tail(deviate: float) -> float:
    return math.erfc(deviate / math.sqrt(2)) / 2


class NullHypothesis(ABC):
    r"""A hypothesis about the treatment's effects, and the statistic that tests it.

    Subclass it as a frozen attrs class and define `statistic`; the other methods suit any sharp
    null as they stand. Intervals vary a field named ``effect``.

    Examples
    --------
    Treatment multiplies a positive outcome by $e^{\tau}$, where $\tau$ is `effect`:

    >>> import attrs
    >>> import numpy as np
    >>> from toolkit import Analysis, NullHypothesis, Study
    >>> from toolkit_models import Rosenbaum
    >>> @attrs.frozen
    ... class LogRatio(NullHypothesis):
    ...     effect: float = 0.0
    ...     def statistic(self, study):
    ...         return np.log(study.outcome) - self.effect * study.treatment
    >>> study = Study.from_matrix(np.random.default_rng(0).lognormal([0.7, 0], 0.5, (100, 2)))
    >>> low, high = Analysis(study, Rosenbaum(1.5), null=LogRatio()).confidence_interval()
    >>> round(low, 2), round(high, 2)
    (0.38, 0.85)
    """

    tail_method: str = "auto"
    """The ``tail`` option of `SharpNull`. It applies unless `region` or `tail` is overridden."""

    @abstractmethod
    def statistic(self, study: Study) -> Floats:
        """One score a unit which, if the null holds, is the same under every assignment.

        A large total among the treated is evidence of an effect above the hypothesised one.
        """

    def region(self, study: Study, model: SensitivityModel, scores: Floats) -> Region:
        """The moments that the statistics could have under this null and this model."""
        return model.region(study, scores)

    def solver(self, requested: Solver) -> Solver:
        """The solver to use, given the one that the user asked for."""
        return requested

    def tail(self, program: Program) -> Tail:
        """The decreasing function that turns a deviate into a one-sided p-value."""
        return normal_tail

    @property
    def jointly_normal(self) -> bool:
        """Whether outcome and balance statistics are jointly normal in the limit.

        If so, fixed balance scores of total level ``a`` raise a p-value to ``(1 - a) p + a``,
        by Sidak's inequality. If not, they raise it to ``p + a``.
        """
        return True

    def effect_scale(self, study: Study) -> tuple[float, float]:
        """A rough estimate of the effect and a natural step, from which intervals are sought."""
        centred = study.sets.centre(study.outcome)
        weights = study.sets.centre(study.treatment.astype(float))
        return float(weights @ centred / (weights @ weights)), float(np.abs(centred).mean()) or 1.0

    # What follows serves the built-in nulls. It is no part of the interface.

    @property
    def _is_sharp(self) -> bool:
        """Whether the statistic is a total of fixed scores, whose true tail the model gives."""
        kind = type(self)
        return kind.region is NullHypothesis.region and kind.tail is NullHypothesis.tail

    @property
    def _dose_column(self) -> str | None:
        """The column that `effect` multiplies, if the study's treatment is only an instrument."""
        return None

    @property
    def _tail_name(self) -> str:
        return "normal" if type(self).tail is NullHypothesis.tail else "custom"

    @property
    def _is_studentized(self) -> bool:
        """Whether the balance statistics are divided by an estimate of their spread."""
        return False

    @property
    def _is_aimed(self) -> bool:
        """Whether its scores depend on the model, or on the side in more than their sign."""
        return False

    @property
    def _tests_sides_apart(self) -> bool:
        """Whether a two-sided test is two one-sided ones."""
        return self._is_aimed

    @property
    def _affected_columns(self) -> tuple[str | None, ...]:
        """Its own outcome and its dose, from which no balance score may come."""
        return None, self._dose_column

    def _settled(self, study: Study, alternative: str) -> tuple[Study, NullHypothesis, str]:
        """The study, null and alternative to analyse, with what the data decide fixed once."""
        return study, self, alternative

    def _raw_rows(self, study: Study) -> Floats:
        """The scores before they are aimed, one statistic a row. They serve every model."""
        source = f"{type(self).__name__}.statistic"
        return one_per_unit(self.statistic(study), len(study), source)[None]

    def _aimed_rows(self, rows: Floats, study: Study, model: SensitivityModel, side: int) -> Floats:
        """Scores whose large total is evidence for this side."""
        return side * rows

    def _outcome_cones(self, rows: Floats, two_sided: bool) -> Sequence[Cone]:
        """The combinations of the aimed scores. The statistic is the largest of their deviates."""
        return [Cone(rows, positive=not two_sided)]

    def _program(self, region: Region, tests: Sequence[Imposed], two_sided: bool) -> Program:
        limits = np.array([test.limit + test.margin for test in tests])
        margins = np.array([test.margin for test in tests])
        sides = np.array([test.side for test in tests], dtype=np.intp)
        return Program(region, limits, two_sided, margins=margins, sides=sides)

    def _require_joint_balance(self) -> None:
        """Raise if this null cannot impose a joint balance test."""
        return

    def _safeguard(self, study: Study, shape: Cumulants) -> NullHypothesis | None:
        """Another test, whose p-value is reported if it is the larger."""
        return None

    def _doubt(self, study: Study, shape: Cumulants) -> str | None:
        """Why the p-value of a null that is not sharp may be too small, and the remedy."""
        remedy = f"{type(self).__name__} defines its own region or tail, so it has no accurate one."
        return (doubt := shape.doubt(study.sets)) and f"{doubt}. {remedy}"

    def _for_estimates(self) -> NullHypothesis:
        """This null without any allowance for chance, which a point estimate does not make."""
        return self
