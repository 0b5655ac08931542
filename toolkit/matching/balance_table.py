"""Covariate balance before and after matching."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.errors import DataError, DataWarning, warn
from toolkit.matching.balance_plot import plot_balance
from toolkit.matching.match import read_arms
from toolkit.progress_bars import with_progress
from toolkit.reading.columns.covariates import encode
from toolkit.reading.columns.set_labels import read_sets, set_columns
from toolkit.reading.columns.table import Column, Table
from toolkit.reading.selection import in_two_armed_set
from toolkit.tables import Tabular
from toolkit.validators import as_names, check_choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SET_WEIGHTS: dict[str, Callable[[Integers, Integers], Any]] = {
    "treated": lambda m, c: m,
    "controls": lambda m, c: c,
    "units": lambda m, c: m + c,
    "sets": lambda m, c: 1.0,
    "overlap": lambda m, c: m * c / (m + c),
}


@attrs.frozen(eq=False, repr=False)
class BalanceTable(Tabular):
    """What `standardized_differences` returns: the columns ``covariate``, ``before`` and ``after``.

    It prints as a table. ``table["after"]`` gives a column, and iterating gives the rows.

    Examples
    --------
    >>> from toolkit.matching import standardized_differences
    >>> frame = {"z": [1, 0, 0, 1, 0], "age": [30, 31, 15, 60, 58], "set": [1, 1, None, 2, 2]}
    >>> table = standardized_differences(frame, "z", ["age"], "set")
    >>> [row["covariate"] for row in table if abs(row["before"]) > 0.1 > abs(row["after"])]
    ['age']
    """

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the absolute differences before and after matching, with a line at 0.1.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default, in a new figure. It is returned.

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> from toolkit.matching import standardized_differences
        >>> frame = {"z": [1, 0, 0, 1, 0], "age": [30, 31, 15, 60, 58], "set": [1, 1, None, 2, 2]}
        >>> ax = standardized_differences(frame, "z", ["age"], "set").plot(Figure().subplots())
        >>> [label.get_text() for label in ax.get_yticklabels()]
        ['age']
        """
        return plot_balance(self.to_frame(), ax)


@with_progress("Comparing the arms")
def standardized_differences(
    frame: Any,
    treatment: str,
    covariates: Sequence[str],
    sets: Column,
    *,
    treated: object = None,
    weights: str = "treated",
) -> BalanceTable:
    r"""Measure how far matching or blocking has brought the two arms together on each covariate.

    The standardized difference is

    $$
    \frac{\bar x_T - \bar x_C}{\sqrt{(s_T^2 + s_C^2) / 2}},
    $$

    where $\bar x_T$ and $\bar x_C$ are the means of the treated and of the controls, and $s_T^2$
    and $s_C^2$ their variances. Before matching, the means are over all rows. After it,
    $\bar x_T - \bar x_C$ is a weighted mean of the differences within the sets that have both arms.
    The variances are always those before matching, so that the two differences share one scale.

    Means and variances are those of the observed values, and the share that is missing has a row of
    its own. A difference is nan if an arm has no observed value.

    Parameters
    ----------
    frame, treatment, covariates, treated
        As in `full_match`. Text gives a row for each label, and missing values one of their own.
    sets : str or array
        Each row's set or block, missing where it is unmatched.
    weights : {"treated", "controls", "units", "sets", "overlap"}
        A set with $m$ treated units and $c$ controls weighs $m$, $c$, $m + c$, 1 or
        $m c / (m + c)$. The last is its weight in a test of the sharp null with mean scores.

    Returns
    -------
    BalanceTable

    References
    ----------
    Rosenbaum and Rubin (1985), "Constructing a control group using multivariate matched sampling
    methods that incorporate the propensity score", The American Statistician 39.

    Examples
    --------
    >>> from toolkit.matching import pair_match, standardized_differences
    >>> frame = {"z": [1, 0, 0, 1, 0], "age": [30, 31, 15, 60, 58]}
    >>> pairs = pair_match(frame, "z", ["age"])
    >>> standardized_differences(frame, "z", ["age"], pairs).to_frame().round(2)
      covariate  before  after
    0       age    0.48   0.02
    """
    check_choice("weights", weights, tuple(_SET_WEIGHTS))
    table = Table.read(frame)
    arm = read_arms(table, treatment, treated)
    x, names = encode(as_names(covariates), (table, np.arange(len(table))), fill=False)
    codes = read_sets(table, sets)[0]
    for column in () if sets is None else set_columns(table, sets):
        if doubt := table.doubt_digits(column):
            warn(doubt, DataWarning)
    rows = np.flatnonzero(codes >= 0)
    rows = rows[in_two_armed_set(codes[rows], arm[rows])]
    if not len(rows):
        raise DataError(
            "No set has both a treated unit and a control. Give each row's set, as full_match "
            "returns it, or its block."
        )
    codes, in_arm = codes[rows], arm[rows]
    m, c = (np.bincount(codes, side)[codes] for side in (in_arm, ~in_arm))
    shares = _SET_WEIGHTS[weights](m, c) / np.where(in_arm, m, c)

    constant = np.fmax.reduce(x) == np.fmin.reduce(x)
    # A covariate may separate the arms, or be missing throughout one.
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = np.sqrt((_variance(x[arm]) + _variance(x[~arm])) / 2)
        gaps = [
            _mean(x, arm.astype(float)) - _mean(x, (~arm).astype(float)),
            _mean(x[rows], shares * in_arm) - _mean(x[rows], shares * ~in_arm),
        ]
        before, after = (np.where(constant & ~np.isnan(gap), 0, gap / spread) for gap in gaps)
    cells = zip(names, before.tolist(), after.tolist(), strict=True)
    return BalanceTable([{"covariate": name, "before": b, "after": a} for name, b, a in cells])


def _mean(x: Floats, weights: Floats) -> Floats:
    """Each column's weighted mean over the rows in which it is observed."""
    seen = ~np.isnan(x)
    return weights @ np.where(seen, x, 0) / (weights @ seen)


def _variance(x: Floats) -> Floats:
    squares = np.nansum((x - _mean(x, np.ones(len(x)))) ** 2, axis=0)
    return squares / np.maximum((~np.isnan(x)).sum(axis=0) - 1, 1)
