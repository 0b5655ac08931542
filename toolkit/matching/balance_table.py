"""Covariate balance before and after matching."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from toolkit.arrays import Booleans, Floats, Integers
from toolkit.errors import DataError, DataWarning, warn
from toolkit.markup import Markup
from toolkit.matching.balance_layout import in_words, written
from toolkit.matching.balance_plot import plot_balance
from toolkit.matching.match import read_arms
from toolkit.progress_bars import with_progress
from toolkit.reading.columns.covariates import encode
from toolkit.reading.columns.set_labels import read_sets, set_columns
from toolkit.reading.columns.table import Column, Table
from toolkit.reading.selection import in_two_armed_set
from toolkit.tables import Document, Tabular, data_frame
from toolkit.validators import as_names, check_choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Arms = Sequence[tuple[Floats, Floats]]  # Each arm's covariates and weights, the treated first.

_SET_WEIGHTS: dict[str, Callable[[Integers, Integers], Any]] = {
    "treated": lambda m, c: m,
    "controls": lambda m, c: c,
    "units": lambda m, c: m + c,
    "sets": lambda m, c: 1.0,
    "overlap": lambda m, c: m * c / (m + c),
}


@attrs.frozen(eq=False, repr=False)
class BalanceTable(Document, Tabular):
    """What `standardized_differences` returns: a row for each covariate.

    It prints as a rounded table, and has ``to_frame``, ``to_markdown`` and ``to_latex``.
    ``table["after"]`` gives a column, and iterating gives the rows. The columns are:

    - ``covariate``, the row's name;
    - ``before`` and ``after``, the standardized differences, and ``sd``, their denominator;
    - ``treated_before``, ``control_before``, ``treated_after`` and ``control_after``, the means;
    - ``variance_ratio_before`` and ``variance_ratio_after``.

    Attributes
    ----------
    effective_size : dict
        The effective sample size after matching, as numbers of ``"treated"`` units, of
        ``"controls"`` and of ``"pairs"``.

    Examples
    --------
    >>> from toolkit.matching import standardized_differences
    >>> frame = {"z": [1, 0, 0, 1, 0], "age": [30, 31, 15, 60, 58], "set": [1, 1, None, 2, 2]}
    >>> table = standardized_differences(frame, "z", ["age"], "set")
    >>> [row["covariate"] for row in table if abs(row["before"]) > 0.1 > abs(row["after"])]
    ['age']
    >>> table.effective_size
    {'treated': 2.0, 'controls': 2.0, 'pairs': 2.0}
    """

    effective_size: Mapping[str, float] = attrs.field(factory=dict, kw_only=True)
    _notes: Sequence[str] = attrs.field(default=(), kw_only=True)

    def to_frame(self, *, full: bool = False) -> Any:
        """The table as a pandas data frame.

        Parameters
        ----------
        full : bool
            Give every column, and not only ``covariate``, ``before`` and ``after``.

        Examples
        --------
        >>> from toolkit.matching import standardized_differences
        >>> frame = {"z": [1, 0, 0, 1, 0], "age": [30, 31, 15, 60, 58], "set": [1, 1, None, 2, 2]}
        >>> table = standardized_differences(frame, "z", ["age"], "set").to_frame(full=True)
        >>> table[["treated_after", "control_after", "variance_ratio_after"]].round(2)
           treated_after  control_after  variance_ratio_after
        0           45.0           44.5                  1.23
        """
        frame = data_frame(self._rows)
        return frame if full else frame[["covariate", "before", "after"]].copy()

    def __getitem__(self, column: str) -> Any:
        return self.to_frame(full=True)[column].to_numpy()

    def _blocks(self, markup: Markup) -> list[str]:
        return [*written(self._rows, markup), *map(markup.paragraph, self._notes)]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the absolute differences before and after matching, with a line at 0.1.

        Beside them stand the means and the variance ratio after matching, and the title gives the
        effective sample size.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default, in a new figure that is sized to the rows. It is returned.

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> from toolkit.matching import standardized_differences
        >>> frame = {"z": [1, 0, 0, 1, 0], "age": [30, 31, 15, 60, 58], "set": [1, 1, None, 2, 2]}
        >>> ax = standardized_differences(frame, "z", ["age"], "set").plot(Figure().subplots())
        >>> [label.get_text() for label in ax.get_yticklabels()]
        ['age']
        """
        return plot_balance(self._rows, self.effective_size, ax)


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

    Each set's weight is shared equally among its treated units, and again among its controls.
    Before matching, all units weigh the same. If an arm's weights $w_j$ sum to 1, its mean,
    variance and effective sample size are

    $$
    \bar x = \sum_j w_j x_j, \qquad
    v = \frac{\sum_j w_j (x_j - \bar x)^2}{1 - \sum_j w_j^2}, \qquad
    n = \frac{1}{\sum_j w_j^2}.
    $$

    The variance ratio is $v_T / v_C$. If outcomes are independent and equally variable, the
    weighted difference is as precise as that of $2 / (1 / n_T + 1 / n_C)$ pairs.

    Means and variances are those of the observed values, and the share that is missing has a row of
    its own. A difference is nan if an arm has no observed value. A ratio is nan if an arm has fewer
    than two, or if neither arm varies.

    Parameters
    ----------
    frame, treatment, covariates, treated
        As in `full_match`. Text gives a row for each label, and times are read as days.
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

    whole = [(x[side], np.ones(side.sum())) for side in (arm, ~arm)]
    matched = [(x[rows[side]], shares[side]) for side in (in_arm, ~in_arm)]
    treated_size, control_size = (float(w.sum() ** 2 / (w @ w)) for _, w in matched)
    pairs = 2 / (1 / treated_size + 1 / control_size)
    sizes = {"treated": treated_size, "controls": control_size, "pairs": pairs}
    used = (
        f"Sets with both arms hold {in_arm.sum():,} of {arm.sum():,} treated units and "
        f'{(~in_arm).sum():,} of {(~arm).sum():,} controls. With weights="{weights}", the '
        f"effective sample size is {in_words(sizes)}."
    )
    columns = _compared(whole, matched, constant=np.fmax.reduce(x) == np.fmin.reduce(x))
    cells = [
        {"covariate": name, **{key: float(values[j]) for key, values in columns.items()}}
        for j, name in enumerate(names)
    ]
    return BalanceTable(cells, effective_size=sizes, notes=[used])


def _compared(whole: _Arms, matched: _Arms, constant: Booleans) -> dict[str, Floats]:
    """The table's columns of numbers."""
    # A covariate may separate the arms, or be missing throughout one.
    with np.errstate(divide="ignore", invalid="ignore"):
        before, after = (np.array([_moments(*arm) for arm in arms]) for arms in (whole, matched))
        sd = np.sqrt(np.nan_to_num(before[:, 1]).mean(axis=0))
        differences, others = {}, {}
        for when, (treated, control) in {"before": before, "after": after}.items():
            gap = treated[0] - control[0]
            differences[when] = np.where(constant & ~np.isnan(gap), 0, gap / sd)
            others[f"treated_{when}"], others[f"control_{when}"] = treated[0], control[0]
            others[f"variance_ratio_{when}"] = treated[1] / control[1]
    return {**differences, "sd": sd, **others}


def _moments(x: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each column's weighted mean and variance, over the rows in which it is observed."""
    seen, top = ~np.isnan(x), np.fmax.reduce(x)
    x, total = np.where(seen, x - top, 0), weights @ seen  # Equal values then vary by exactly 0.
    mean = weights @ x / total
    variance = weights @ (seen * (x - mean) ** 2) / (total - weights**2 @ seen / total)
    return top + mean, np.where(seen.sum(axis=0) > 1, variance, np.nan)
