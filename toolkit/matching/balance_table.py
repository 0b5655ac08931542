"""Covariate balance before and after matching."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.data.covariates import encode
from toolkit.data.selection import in_two_armed_set, read_sets
from toolkit.data.table import Column, Table
from toolkit.errors import DataError
from toolkit.matching.match import read_arms
from toolkit.reports.plots import plot_balance
from toolkit.tables import Tabular
from toolkit.validators import as_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@attrs.frozen(eq=False, repr=False)
class BalanceTable(Tabular):
    """Standardized differences, in the columns ``covariate``, ``before`` and ``after``."""

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot their absolute values, with a line at 0.1."""
        return plot_balance(self.to_frame(), ax)


def standardized_differences(
    frame: Any, treatment: str, covariates: Sequence[str], sets: Column, *, treated: object = None
) -> BalanceTable:
    """Treated-minus-control differences in means, among all rows and among the matched ones.

    After matching, a set's controls together weigh as much as its treated units. Both differences
    are divided by the root of the two arms' average variance before matching.

    Parameters
    ----------
    frame, treatment, covariates, treated
        As in `full_match`.
    sets : str or array
        Each row's set, missing where it is unmatched.
    """
    table = Table.read(frame)
    arm = read_arms(table, treatment, treated)
    x, names = encode(as_names(covariates), (table, np.arange(len(table))))
    codes = read_sets(table, sets)[0]
    rows = np.flatnonzero(codes >= 0)
    rows = rows[in_two_armed_set(codes[rows], arm[rows])]
    if not len(rows):
        raise DataError(
            "No set has both a treated unit and a control. Give each row's set, as full_match "
            "returns it."
        )
    codes, in_arm = codes[rows], arm[rows]
    treated_in_set = np.bincount(codes, in_arm)[codes]
    weights = np.where(in_arm, 1, -treated_in_set / (np.bincount(codes)[codes] - treated_in_set))

    spread = np.sqrt((_variance(x[arm]) + _variance(x[~arm])) / 2)
    constant = np.ptp(x, axis=0) == 0
    with np.errstate(divide="ignore", invalid="ignore"):  # A covariate may separate the arms.
        before = np.where(constant, 0, (x[arm].mean(axis=0) - x[~arm].mean(axis=0)) / spread)
        after = np.where(constant, 0, weights @ x[rows] / in_arm.sum() / spread)
    cells = zip(names, before.tolist(), after.tolist(), strict=True)
    return BalanceTable([{"covariate": name, "before": b, "after": a} for name, b, a in cells])


def _variance(x: Floats) -> Floats:
    return x.var(axis=0, ddof=min(1, len(x) - 1))
