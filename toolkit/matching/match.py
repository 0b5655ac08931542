"""Optimal pair and full matching."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from toolkit.arrays import Booleans, Floats
from toolkit.data.covariates import encode
from toolkit.data.selection import read_treatment
from toolkit.data.table import Table
from toolkit.errors import DataError, DataWarning, warn
from toolkit.matching.cover import Edges, capped_cover, free_cover
from toolkit.matching.distances import logistic_log_odds, rank_mahalanobis, within_caliper
from toolkit.validators import as_names, check_count, check_number

_MOST_CELLS = 25_000_000


def pair_match(
    frame: Any,
    treatment: str,
    covariates: Sequence[str],
    *,
    treated: object = None,
    caliper: float | None = None,
    propensity: str | None = None,
) -> Floats:
    """Form as many pairs as possible, with the least total rank Mahalanobis distance.

    The parameters and the result are those of `full_match`.
    """
    return full_match(
        frame,
        treatment,
        covariates,
        treated=treated,
        caliper=caliper,
        propensity=propensity,
        max_set_size=2,
    )


def full_match(
    frame: Any,
    treatment: str,
    covariates: Sequence[str],
    *,
    treated: object = None,
    caliper: float | None = None,
    propensity: str | None = None,
    max_set_size: int | None = None,
) -> Floats:
    """Put units in sets with one treated unit or one control, at the least total distance.

    The distance is the squared rank Mahalanobis distance, summed over each set's treated-control
    pairs. The problem may have 25 million cells: treated times controls, and times
    ``(max_set_size - 1) ** 2`` if that cap binds.

    Parameters
    ----------
    frame : pandas or polars data frame, or dict of arrays
    treatment : str
    covariates : list of str
        Of any type, and with missing values if need be.
    treated : optional
        The label of the treated arm, unless the column holds 0/1 or booleans.
    caliper : float, optional
        Forbid matches whose propensity log odds differ by more than this many standard deviations.
    propensity : str, optional
        A column of propensity scores for the caliper; by default, from logistic regression.
    max_set_size : int, optional

    Returns
    -------
    ndarray
        Each row's set number, or nan where the caliper or the cap leaves it unmatched. As many
        units as possible are matched, and a `DataWarning` counts the rest; spare controls in
        pair matching are expected and draw none.
    """
    if max_set_size is not None:
        check_count("max_set_size", max_set_size, least=2)
    if caliper is not None:
        check_number("caliper", caliper, lambda x: 0 < x < math.inf, "a positive number")
    elif propensity is not None:
        raise ValueError("propensity serves only the caliper. Give a caliper too, such as 0.2.")
    table = Table.read(frame)
    rows, arm = np.arange(len(table)), read_arms(table, treatment, treated)
    _check_size(arm, 1)
    x = encode(as_names(covariates), (table, rows))[0]
    costs = rank_mahalanobis(x, arm)
    if caliper is not None:
        log_odds = logistic_log_odds(x, arm) if propensity is None else _log_odds(table, propensity)
        costs[~within_caliper(log_odds, arm, caliper)] = np.inf

    sets = _label(_cover(costs, arm, max_set_size), arm)
    expected = arm if max_set_size == 2 else np.ones_like(arm)
    if unmatched := int(np.isnan(sets[expected]).sum()):
        who = "treated units" if max_set_size == 2 else "units"
        warn(f"{unmatched} of {expected.sum()} {who} could not be matched.", DataWarning)
    return sets


def read_arms(table: Table, treatment: str, treated: object) -> Booleans:
    arm = read_treatment(
        table, treatment, np.arange(len(table)), treated, remedy="remove such rows"
    )
    if arm.all() or not arm.any():
        raise DataError(f"Column {treatment!r} must have both treated units and controls.")
    return arm


def _log_odds(table: Table, column: str) -> Floats:
    propensity = table.numbers(column, np.arange(len(table)))
    if propensity.min() <= 0 or propensity.max() >= 1:
        raise DataError(f"Column {column!r} must lie strictly between 0 and 1 to give a caliper.")
    return np.log(propensity / (1 - propensity))


def _check_size(arm: Booleans, degree: int) -> None:
    treated, controls = int(arm.sum()), int((~arm).sum())
    cells = treated * controls * min(degree, treated) * min(degree, controls)
    if cells > _MOST_CELLS:
        capped = f" in sets of up to {degree + 1}" * (degree > 1)
        raise DataError(
            f"Matching {treated:,} treated units to {controls:,} controls{capped} takes {cells:,} "
            f"cells, and the limit is {_MOST_CELLS:,}. Match within exact strata, one at a time."
        )


def _cover(costs: Floats, arm: Booleans, max_set_size: int | None) -> Edges:
    if max_set_size == 2:
        return capped_cover(costs, 1)
    edges = free_cover(costs)
    if (
        max_set_size is None
        or max(np.bincount(ends).max(initial=0) for ends in edges) < max_set_size
    ):
        return edges
    _check_size(arm, max_set_size - 1)
    return capped_cover(costs, max_set_size - 1)


def _label(edges: Edges, arm: Booleans) -> Floats:
    """Name each star after its centre, then number the stars from 1."""
    treated, controls = np.flatnonzero(arm)[edges[0]], np.flatnonzero(~arm)[edges[1]]
    centres = np.where(np.bincount(controls)[controls] > 1, controls, treated)
    sets = np.full(len(arm), np.nan)
    sets[treated] = sets[controls] = np.unique(centres, return_inverse=True)[1] + 1
    return sets
