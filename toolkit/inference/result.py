"""What an analysis returns."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import attrs

from toolkit.arrays import Floats
from toolkit.program.program import Status
from toolkit.references.evidence import JointResult
from toolkit.tables import data_frame, html_table


class Interval(NamedTuple):
    """A range of effects. An end may be infinite; both are nan if the range is empty.

    Examples
    --------
    >>> import numpy as np
    >>> from toolkit import Analysis, Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
    >>> interval = Analysis(study, Rosenbaum(2), alternative="greater").confidence_interval()
    >>> round(interval.low, 2), interval.high
    (0.12, inf)
    """

    low: float
    high: float

    def __repr__(self) -> str:
        return f"Interval(low={self.low:.6g}, high={self.high:.6g})"


@attrs.frozen
class ConstraintResult:
    """A balance test at the worst-case allocation.

    Attributes
    ----------
    name : str
    level : float
    deviate : float
        The standardized imbalance that the allocation leaves unexplained.
    limit : float
        The largest deviate that the test allows on each of its sides. It is wider if sparse.
    binding : bool
        Whether the deviate is at that limit, so that the constraint shapes the answer.
    direction : dict or None
        For a joint test, the combination of its scores that is worst balanced, and to which the
        deviate belongs: the weight of each, once standardized, with the largest first.

    Examples
    --------
    >>> from toolkit import Analysis
    >>> from toolkit.simulation import PaperDesign
    >>> from toolkit_balance import Univariate
    >>> from toolkit_models import Rosenbaum
    >>> analysis = Analysis(PaperDesign()(rng=0), Rosenbaum(6), balance=Univariate("x1"))
    >>> (test,) = analysis.test().constraints
    >>> test.name, round(test.limit, 2), test.binding
    ('x1', 2.81, False)
    """

    name: str
    level: float
    deviate: float
    limit: float
    binding: bool
    direction: dict[str, float] | None = attrs.field(default=None, kw_only=True, hash=False)


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Result:
    """The worst case under one model. Its numbers are nan if the model is falsified.

    Attributes
    ----------
    pvalue : float
        The upper bound on the p-value, adjusted for the balance tests' level.
    conditional_pvalue : float
        The bound before any level or error rate is added.
    deviate : float
        A lower bound on the least deviate. One-sided, it is positive when the data lean towards
        the alternative; two-sided, it is never negative.
    gap : float
        How far the squared deviate at `probabilities` may lie from `squared_deviate`.
    status : Status
        Equal to "optimal", "approximate" or "falsified".
    probabilities : ndarray
        Each row's chance of treatment where the deviate is least; nan for a row left out.
    constraints : tuple of ConstraintResult
    joint : JointResult or None
        For a `JointNull`, its members' `deviates`, their `correlation` and the worst `direction`.
    notes : tuple of str
        The approximations made, in words.
    solver : str
        The algorithm that gave the answer.
    tail : str
        Where the p-value comes from. "normal" is the normal curve at `deviate`, with the weak
        null's correction if any; "exact" is the worst-case tail itself; "convolution" and
        "monte-carlo" approximate that as `notes` say; "custom" is a null's own. A joint null
        gives "chi-squared", "chi-bar-squared", "maximum" or, when that guards it, "bonferroni".
    iterates : tuple of float
        The squared deviate after each of its steps.
    parts : tuple of Result
        For a split analysis, each part's own result, with the p-value that it implies for the
        whole. The deviate above is that of the part with the smallest.

    Examples
    --------
    >>> import numpy as np
    >>> from toolkit import Analysis, Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
    >>> analysis = Analysis(study, Rosenbaum(2))
    >>> result = analysis.test()
    >>> round(result.pvalue, 3), result.tail, result.probabilities[:2].round(2).tolist()
    (0.003, 'normal', [0.67, 0.33])
    """

    pvalue: float = math.nan
    conditional_pvalue: float = math.nan
    deviate: float = math.nan
    gap: float = math.nan
    status: Status
    probabilities: Floats
    constraints: tuple[ConstraintResult, ...] = ()
    joint: JointResult | None = None
    notes: tuple[str, ...] = ()
    solver: str
    tail: str = "normal"
    iterates: tuple[float, ...] = ()
    parts: tuple[Result, ...] = ()

    @property
    def squared_deviate(self) -> float:
        """The square of `deviate`: d* for a two-sided test."""
        return self.deviate * self.deviate

    def __repr__(self) -> str:
        if self.status is Status.FALSIFIED:
            return "Result(status='falsified': no allocation in the model passes the balance test)"
        return (
            f"Result(pvalue={self.pvalue:.4g}, deviate={self.deviate:.4g}, status='{self.status}')"
        )

    def to_frame(self) -> Any:
        """The result's numbers and status, as a pandas data frame of one row."""
        return data_frame([as_row(self)])

    def _repr_html_(self) -> str:
        return html_table(self.to_frame())


def as_row(result: Result) -> dict[str, Any]:
    names = ("pvalue", "conditional_pvalue", "deviate", "squared_deviate", "gap")
    return {name: getattr(result, name) for name in names} | {"status": result.status.value}
