"""Blocks of similar units, formed without a look at the treatment."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.errors import DataError, DataWarning, warn
from toolkit.matching.cells import number_cells
from toolkit.matching.distances import whitened_ranks
from toolkit.matching.partition import ROUNDS, partition
from toolkit.matching.pilot import learn_scores, read_targets
from toolkit.progress_bars import progress
from toolkit.reading.columns.covariates import encode
from toolkit.reading.columns.table import Table
from toolkit.validators import as_names, as_seed, check_count, check_number

_STREAM = 7919  # Data that were simulated from the same seed must not share our random numbers.


def block(
    frame: Any,
    covariates: Sequence[str],
    *,
    size: int = 16,
    exact: str | Sequence[str] | None = None,
    rng: int | np.random.Generator | None = 0,
) -> Floats:
    r"""Put similar units in blocks of even size, without looking at the treatment.

    Blocks that depend on the covariates alone are fixed before the treatments are drawn. So if
    units are treated independently, the blocks are independent too, as a sensitivity analysis
    assumes. A matcher's sets are not. The search makes

    $$
    \sum_b \sum_{j \in b} (r_j - \bar r_b)^\top C^{+} (r_j - \bar r_b)
    $$

    small, where $r_j$ holds unit $j$'s ranks, $\bar r_b$ is their mean in block $b$, and $C^{+}$ is
    as in `full_match`. It halves the table repeatedly, and then swaps units between nearby blocks.
    The result is tight, but not proved optimal.

    Blocks are coarser than matches and leave more overt bias, so adjust for the covariates in the
    analysis too.

    Parameters
    ----------
    frame : pandas or polars data frame, Arrow table, or dict of arrays
        One row a unit.
    covariates : list of str
        Of any type, and with missing values if need be. May be empty if `exact` is given. Name
        nothing that was computed from these units' treatments or outcomes, such as a fitted
        propensity, even a cross-fitted one: use `block_on_score`.
    size : int
        The units in a block. A cell of `exact`, or else the whole table, is cut into the nearest
        whole number of blocks, whose sizes differ by one at most.
    exact : list of str, optional
        Block only units that agree in all these columns; a missing value agrees with another.
        Ranks still come from the whole table.
    rng : int or Generator
        Starts the search and breaks ties at random. The order of the rows never does.

    Returns
    -------
    ndarray
        Each row's block, numbered from 1 across all cells. A row that is alone in its cell gets
        nan, and a `DataWarning` counts such rows.

    Examples
    --------
    >>> from toolkit.matching import block
    >>> frame = {"age": [30, 61, 33, 58, 31, 60], "site": list("aaabbb")}
    >>> block(frame, ["age"], size=3).tolist()
    [1.0, 2.0, 1.0, 2.0, 1.0, 2.0]
    >>> block(frame, ["age"], size=3, exact=["site"]).tolist()
    [1.0, 1.0, 1.0, 2.0, 2.0, 2.0]
    """
    check_count("size", size, least=2)
    table, generator = Table.read(frame), np.random.default_rng([as_seed(rng), _STREAM])
    rows, x, cells = _shuffled(table, covariates, exact, generator)
    return _label(len(table), rows, x, cells, size, generator)


def block_on_score(
    frame: Any,
    covariates: Sequence[str],
    *,
    predict: str | Sequence[str],
    share: float = 0.2,
    learner: Any = None,
    size: int = 16,
    exact: str | Sequence[str] | None = None,
    rng: int | np.random.Generator | None = 0,
) -> Floats:
    r"""Learn a score from a random sample that is then set aside, and block the rest on it.

    No block can be tight in many covariates, but it can in one or two scores. For each column $v$
    of `predict`, the sample gives the score

    $$
    s(x) = \hat E(v \mid x),
    $$

    and `block` groups the other rows by their scores. Only their covariates are used, so their
    blocks are blind to their treatments, however good or bad the scores are. The sample's own
    rows get no block, and must stay out of the analysis.

    Parameters
    ----------
    frame, covariates, size, exact
        As in `block`.
    predict : str or list of str
        The treatment's column for a propensity score, the outcome's for a prognostic score, or
        both. Each holds numbers or two labels.
    share : float
        The share of the rows to set aside.
    learner : scikit-learn estimator, optional
        By default, the regression that ``regressor="flexible"`` names in `SharpNull`. A classifier
        gives its probabilities, and serves only for columns with two values.
    rng : int or Generator
        Draws the sample, seeds the learner and breaks ties. Fix it beforehand: to choose among
        seeds by their balance is to look at the treatments.

    Returns
    -------
    ndarray
        Each row's block, numbered from 1, or nan if the row was set aside or is alone in its cell.

    Examples
    --------
    >>> import numpy as np
    >>> from toolkit.matching import block_on_score
    >>> from toolkit.simulation import PaperDesign
    >>> frame = PaperDesign(units=500).unmatched(rng=0)
    >>> blocks = block_on_score(frame, PaperDesign.covariates, predict=["z", "y"])
    >>> int(np.isnan(blocks).sum()), int(np.nanmax(blocks))
    (100, 25)
    """
    check_count("size", size, least=2)
    check_number("share", share, lambda x: 0 < x < 1, "a number between 0 and 1")
    covariates, seed = as_names(covariates), as_seed(rng)
    if not covariates:
        raise ValueError("Name at least one covariate.")
    table, generator = Table.read(frame), np.random.default_rng([seed, _STREAM])
    targets = read_targets(table, as_names(predict), (*covariates, *as_names(exact)))
    rows, x, cells = _shuffled(table, covariates, exact, generator)
    aside = round(share * len(rows))
    if not 2 <= aside <= len(rows) - 2:
        raise DataError(
            f"share={share} sets aside {aside} of {len(rows)} rows, but both parts need at least "
            "two. Change share, or use block, which sets none aside."
        )
    sample = {name: values[rows[:aside]] for name, values in targets.items()}
    scores = learn_scores(learner, x[:aside], sample, x[aside:], seed)
    return _label(len(table), rows[aside:], scores, cells[aside:], size, generator)


def _shuffled(
    table: Table,
    covariates: Sequence[str],
    exact: str | Sequence[str] | None,
    rng: np.random.Generator,
) -> tuple[Integers, Floats, Integers]:
    """The rows in a random order, with their covariates and cells.

    They are first sorted by those, so the table's order reaches neither the rounding nor the ties.
    """
    if len(table) < 2:
        raise DataError(f"A block needs at least two rows, and the table has {len(table)}.")
    # Sorted, because the order of the names must not break ties either.
    covariates, exact = (sorted(as_names(names), key=str) for names in (covariates, exact))
    if exact and not covariates:
        x = np.zeros((len(table), 0))
    else:
        x = encode(covariates, (table, np.arange(len(table))))[0]
    cells = number_cells(table, exact)[0]
    rows = rng.permutation(np.lexsort([cells, *x.T]))
    return rows, x[rows], cells[rows]


def _label(
    length: int, rows: Integers, x: Floats, cells: Integers, size: int, rng: np.random.Generator
) -> Floats:
    """Block these rows within their cells, and number the blocks in the order of the table."""
    alone = np.bincount(cells)[cells] == 1
    remedy = "Name fewer or coarser columns there, and the others among the covariates."
    if alone.all():
        raise DataError(f"No two rows agree in the columns of exact=. {remedy}")
    if alone.any():
        warn(
            f"{alone.sum():,} of {len(rows):,} rows agree with no other in the columns of exact=, "
            f"and get no block. {remedy}",
            DataWarning,
        )
    points = whitened_ranks(x) if x.size else x
    order = np.flatnonzero(~alone)[np.argsort(cells[~alone], kind="stable")]
    first, labels = np.empty(length, np.intp), np.full(length, np.nan)
    with progress("Blocking", total=ROUNDS * len(order)) as advance:
        for cell in np.split(order, np.flatnonzero(np.diff(cells[order])) + 1):
            for units in partition(points[cell], size, rng, advance):
                members = rows[cell[units]]
                first[members] = members.min()
    labels[rows[order]] = np.unique(first[rows[order]], return_inverse=True)[1] + 1
    return labels
