"""Results over a range of a model's parameter."""

from __future__ import annotations

from typing import TYPE_CHECKING

import attrs

from toolkit.reports import plots
from toolkit.rounding import DOWN
from toolkit.tables import Style, Tabular, as_given, style_of
from toolkit.validators import check_choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def parameter_style(name: str) -> Style:
    """A model's parameter keeps the name that its author gave it."""
    return style_of(name) if name in ("gamma", "gamma_bar") else Style(name, figure=as_given)


@attrs.frozen(eq=False, repr=False)
class Curve(Tabular):
    """The test at each value of a parameter, from `Analysis.curve`.

    The columns are the parameter and those of `Result.to_frame`, then ``low`` and ``high`` if
    intervals were asked for. Those that start with ``unconstrained_`` describe the analysis of
    all sets with no constraint.

    Examples
    --------
    >>> import numpy as np
    >>> from toolkit import Analysis, Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
    >>> analysis = Analysis(study, Rosenbaum(2))
    >>> curve = analysis.curve([1, 2, 3], confidence_level=0.95)
    >>> curve["low"].round(2).tolist()
    [0.38, 0.09, -0.08]
    >>> curve.plot().get_ylabel()
    'Worst-case p-value'
    """

    _parameter: str
    _confidence_level: float | None

    def plot(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Axes:
        """Plot the p-value against the parameter, shading the values that are falsified."""
        return plots.plot_pvalues(self.to_frame(), self._parameter, alpha, ax)

    def plot_intervals(self, ax: Axes | None = None) -> Axes:
        """Plot the confidence intervals against the parameter."""
        if self._confidence_level is None:
            raise ValueError("This curve has no intervals. Pass confidence_level=0.95 to curve.")
        return plots.plot_intervals(self.to_frame(), self._parameter, self._confidence_level, ax)

    def _style(self, column: str) -> Style:
        style = parameter_style(column) if column == self._parameter else style_of(column)
        if self._confidence_level and column.endswith(("low", "high")) and not style.figure:
            level = f"{100 * self._confidence_level:g}% limit"
            return style._replace(heading=str(style.heading).replace("limit", level))
        return style


@attrs.frozen(eq=False, repr=False)
class Frontier(Tabular):
    """Where rejection ends in two parameters, from `Analysis.frontier`.

    The second column is infinite where every value of it rejects, and nan where none does.

    Examples
    --------
    >>> import numpy as np
    >>> from toolkit import Analysis, Study
    >>> from toolkit_models import FogartyHasegawa
    >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
    >>> frontier = Analysis(study, FogartyHasegawa(3, 1.5)).frontier([3, 10])
    >>> frontier["gamma_bar"].round(1).tolist()
    [1.6, 1.4]
    """

    _parameter: str
    _alpha: float
    _least: float = 1.0

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the frontier."""
        return plots.plot_frontier(self.to_frame(), self._parameter, self._alpha, self._least, ax)

    def _style(self, column: str) -> Style:
        style = parameter_style(column)
        return Style(style.heading, DOWN) if column == self._parameter else style


@attrs.frozen(eq=False, repr=False)
class QuantileBand(Tabular):
    """Simultaneous limits for quantiles of the effects, from `Analysis.effect_quantiles`.

    The columns are ``rank``, ``quantile``, ``low`` and ``high``. A limit is infinite where the
    data set none, and nan if the model is falsified.

    Examples
    --------
    >>> import numpy as np
    >>> from toolkit import Analysis, EffectQuantile, Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences(np.random.default_rng(0).normal(2, 1, 200))
    >>> analysis = Analysis(study, Rosenbaum(1.5), null=EffectQuantile())
    >>> analysis.effect_quantiles(ranks=[1, 40, 360, 400]).plot().get_ylabel()
    'Effect: 95% simultaneous limits'
    """

    _confidence_level: float

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the limits against the quantiles, and shade the effects that they allow."""
        return plots.plot_quantiles(self.to_frame(), self._confidence_level, ax)


@attrs.frozen(eq=False, repr=False)
class PowerCurve(Tabular):
    """Each analysis's power at each size and value of a parameter, from `power_curve`."""

    _parameter: str

    def plot(self, ax: Axes | None = None, *, against: str | None = None) -> Axes:
        """Plot power against the parameter or, with ``against="size"``, against the size.

        Bars reach two standard errors each way. A hollow point is falsified in over a tenth of
        the runs.
        """
        table = self.to_frame()
        axes = tuple(name for name in (self._parameter, "size") if name in table)
        against = self._parameter if against is None else against
        check_choice("against", against, axes)
        return plots.plot_power(table, against, next((n for n in axes if n != against), None), ax)

    def _style(self, column: str) -> Style:
        return parameter_style(column) if column == self._parameter else style_of(column)
