"""Optimal pair and full matching."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from toolkit.arrays import Booleans, Floats, Integers
from toolkit.errors import DataError, DataWarning, warn
from toolkit.matching.cells import Cell, read_cells, split
from toolkit.matching.cover import best_cover, best_shares
from toolkit.matching.shortfalls import report_shortfall, report_unmatched
from toolkit.progress_bars import progress
from toolkit.reading.audits.one_arm import suspect_one_arm
from toolkit.reading.columns.covariates import encode
from toolkit.reading.columns.table import Table
from toolkit.reading.selection import read_treatment
from toolkit.validators import as_names, as_seed, check_count, check_number


def pair_match(
    frame: Any,
    treatment: str,
    covariates: Sequence[str],
    *,
    treated: object = None,
    caliper: float | None = None,
    propensity: str | None = None,
    exact: str | Sequence[str] | None = None,
    rng: int | np.random.Generator | None = 0,
    controls: int = 1,
) -> Floats:
    r"""Give each treated unit a control of its own, or several, at the least total distance.

    It forms as many pairs as it can, and among such matches minimises $\sum_{(t, c)} d_{tc}$, the
    sum over the pairs of the distance that `full_match` defines. Unlike taking each unit's nearest
    free control in turn, this never lets an early choice spoil a later one.

    With several controls, each is in a pair with its treated unit. Where controls run short, as
    many treated units as possible get one, then as many as possible get a second, and so on.

    Parameters
    ----------
    frame, treatment, covariates, treated, caliper, propensity, exact, rng
        As in `full_match`.
    controls : int
        The number of controls for each treated unit. No control serves twice.

    Returns
    -------
    ndarray
        Each row's set, numbered from 1, or nan where it is unmatched. A `DataWarning` counts the
        treated units that have too few controls, or none.

    References
    ----------
    Rosenbaum (1989), "Optimal matching for observational studies", Journal of the American
    Statistical Association 84.

    Examples
    --------
    >>> from toolkit.matching import pair_match
    >>> frame = {"z": [1, 0, 0, 1, 0], "age": [30, 31, 45, 60, 58]}
    >>> pair_match(frame, "z", ["age"]).tolist()
    [1.0, 1.0, nan, 2.0, 2.0]
    >>> frame = {"z": [1, 0, 0, 1, 0, 0, 0], "age": [30, 31, 28, 60, 58, 63, 90]}
    >>> pair_match(frame, "z", ["age"], controls=2).tolist()
    [1.0, 1.0, 1.0, 2.0, 2.0, 2.0, nan]
    """
    check_count("controls", controls)
    options = treated, caliper, propensity, exact, rng
    return _match(frame, treatment, covariates, *options, max_set_size=2, controls=int(controls))


def full_match(
    frame: Any,
    treatment: str,
    covariates: Sequence[str],
    *,
    treated: object = None,
    caliper: float | None = None,
    propensity: str | None = None,
    max_set_size: int | None = None,
    exact: str | Sequence[str] | None = None,
    rng: int | np.random.Generator | None = 0,
) -> Floats:
    r"""Put units in sets with one treated unit or one control, at the least total distance.

    A full match can use every unit: a treated unit takes several controls where those abound, and
    the reverse. The distance from treated unit $t$ to control $c$ is the squared rank Mahalanobis
    distance,

    $$
    d_{tc} = (r_t - r_c)^\top C^{+} (r_t - r_c).
    $$

    Here $r$ holds a unit's ranks on the covariates, and $C^{+}$ is the pseudo-inverse of their
    covariance matrix, rescaled so that each has the variance of untied ranks. Ranks limit the
    weight of an outlier, and the rescaling that of a rare category.

    The match leaves out as few units as it can, and then minimises the sum of $d_{tc}$ over the
    treated-control pairs within sets. Among equals it takes one with the most sets, as even in size
    as they can be. It is optimal at every size. A cell of `exact`, or else the whole table, may
    have 2.5 billion distances: distinct treated units times distinct controls.

    Parameters
    ----------
    frame : pandas or polars data frame, Arrow table, or dict of arrays
        One row a unit.
    treatment : str
        The column of the arms.
    covariates : list of str
        Of any type, and with missing values if need be. May be empty if `exact` is given.
    treated : optional
        The label of the treated arm, unless the column holds 0/1 or booleans.
    caliper : float, optional
        Forbid matches whose propensity log odds differ by more than this many standard deviations.
    propensity : str, optional
        A column of propensity scores for the caliper; by default, from logistic regression.
    max_set_size : int, optional
        The most units in a set, of both arms together.
    exact : list of str, optional
        Match only units that agree in all these columns; a missing value agrees with another.
        Ranks and propensities still come from the whole table. Cells with one arm are left
        unmatched, and a `DataWarning` names them.
    rng : int or Generator
        Breaks ties at random. The order of the rows never does.

    Returns
    -------
    ndarray
        Each row's set, numbered from 1 across all cells, or nan where it is unmatched. A
        `DataWarning` counts the units that the caliper or the cap leaves out.

    References
    ----------
    Rosenbaum (1991), "A characterization of optimal designs for observational studies", Journal of
    the Royal Statistical Society B 53, for the design. Hansen and Klopfer (2006), "Optimal full
    matching and related designs via network flows", Journal of Computational and Graphical
    Statistics 15, for caps on the sets. Rosenbaum (2010), "Design of Observational Studies",
    Springer, for the distance.

    Examples
    --------
    >>> from toolkit.matching import full_match
    >>> frame = {"z": [1, 0, 0, 1, 0], "age": [30, 31, 59, 60, 32], "site": list("aaabb")}
    >>> full_match(frame, "z", ["age"]).tolist()
    [1.0, 1.0, 2.0, 2.0, 1.0]

    Within sites, the units aged 59 and 60 can no longer meet:

    >>> full_match(frame, "z", ["age"], exact=["site"]).tolist()
    [1.0, 1.0, 1.0, 2.0, 2.0]
    """
    if max_set_size is not None:
        check_count("max_set_size", max_set_size, least=2)
    options = treated, caliper, propensity, exact, rng
    return _match(frame, treatment, covariates, *options, max_set_size=max_set_size)


def _match(
    frame: Any,
    treatment: str,
    covariates: Sequence[str],
    treated: object,
    caliper: float | None,
    propensity: str | None,
    exact: str | Sequence[str] | None,
    rng: int | np.random.Generator | None,
    *,
    max_set_size: int | None,
    controls: int = 1,
) -> Floats:
    if caliper is not None:
        check_number("caliper", caliper, lambda x: 0 < x < math.inf, "a positive number")
    elif propensity is not None:
        raise ValueError("propensity serves only the caliper. Give a caliper too, such as 0.2.")
    table, seed = Table.read(frame), as_seed(rng)
    arm = read_arms(table, treatment, treated)
    # Sorted, because the order of the names must not break ties either.
    covariates, exact = (sorted(as_names(names), key=str) for names in (covariates, exact))
    if np.isscalar(treatment) and treatment in (*covariates, *exact):
        raise DataError(
            f"Column {treatment!r} is the treatment, in which matched units must differ. Take it "
            "out of the covariates and of exact=."
        )
    if exact and not covariates and (caliper is None or propensity is not None):
        x = np.zeros((len(table), 0))
    else:
        x = encode(covariates, (table, np.arange(len(table))))[0]
    warn_of_one_arm(table, covariates, arm)
    log_odds = None if propensity is None else _log_odds(table, propensity)
    cells = read_cells(table, exact, arm)

    degree = len(table) if max_set_size is None else max_set_size - 1
    with progress("Matching", total=int((cells >= 0).sum())) as advance:
        edges = [
            _edges(cell, degree, controls, advance)
            for cell in split(x, arm, cells, caliper=caliper, log_odds=log_odds, seed=seed)
        ]
    sets = _label(np.hstack(edges), len(table))
    if controls > 1:
        report_shortfall(sets, arm, cells, caliper, controls)
    else:
        report_unmatched(sets, arm, cells, caliper, max_set_size)
    return sets


def read_arms(table: Table, treatment: str, treated: object) -> Booleans:
    arm = read_treatment(
        table, treatment, np.arange(len(table)), treated, remedy="remove such rows"
    )
    if arm.all() or not arm.any():
        raise DataError(f"Column {treatment!r} must have both treated units and controls.")
    return arm


def warn_of_one_arm(table: Table, covariates: Sequence[str], arm: Booleans) -> None:
    for name in covariates:
        if doubt := suspect_one_arm(table, name, np.arange(len(table)), arm):
            warn(doubt, DataWarning)


def _log_odds(table: Table, column: str) -> Floats:
    rows = np.arange(len(table))
    table.require_filled(column, rows, "Fill it in, or remove such rows.")
    propensity = table.numbers(column, rows)
    if propensity.min() <= 0 or propensity.max() >= 1:
        raise DataError(
            f"Column {column!r} must lie strictly between 0 and 1 to give a caliper. Give "
            "probabilities, not log odds, or leave propensity= out to have them fitted."
        )
    return np.log(propensity / (1 - propensity))


def _edges(cell: Cell, degree: int, share: int, advance: Callable[[int], object]) -> Integers:
    """The table's rows at the treated end and the control end of each edge."""
    units, counted = len(cell.treated) + len(cell.controls), 0

    def report(settled: float) -> None:
        nonlocal counted
        steps = max(int(settled * (units - 1)) - counted, 0)
        counted += steps
        advance(steps)

    if share > 1:
        treated, controls = best_shares(cell.graph, share, report)
    else:
        treated, controls = best_cover(cell.graph, degree, report)
    advance(units - counted)
    return np.array([cell.treated[treated], cell.controls[controls]])


def _label(edges: Integers, rows: int) -> Floats:
    """Name each star after its centre, then number the stars from 1."""
    treated, controls = edges
    centres = np.where(np.bincount(controls)[controls] > 1, controls, treated)
    sets = np.full(rows, np.nan)
    sets[treated] = sets[controls] = np.unique(centres, return_inverse=True)[1] + 1
    return sets
