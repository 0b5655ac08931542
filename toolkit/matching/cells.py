"""Splitting units into the cells of an exact match, in an order that owes nothing to the rows'."""

from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from toolkit.arrays import Booleans, Floats, Integers
from toolkit.errors import DataError, DataWarning, first_few, warn
from toolkit.matching.distances import in_caliper_widths, logistic_log_odds, whitened_ranks
from toolkit.matching.graph import Graph
from toolkit.matching.profiles import Profiles
from toolkit.reading.columns.table import Table
from toolkit.reading.selection import smaller_arms

_MOST_DISTANCES = 2_500_000_000


@attrs.frozen(eq=False)
class Cell:
    """One matching problem, and the table's row for each unit of its graph."""

    graph: Graph
    treated: Integers
    controls: Integers


def number_cells(table: Table, exact: Sequence[str]) -> tuple[Integers, Callable[[int], str]]:
    """Number each row's cell in the order of the labels, and give a way to name a row's cell."""
    cells, texts = np.zeros(len(table), np.intp), []
    for name in exact:
        if doubt := table.doubt_digits(name):
            warn(doubt, DataWarning)
        codes, labels = table.labels(name, np.arange(len(table)))
        spelled = np.array([*map(str, labels), "(missing)"])
        ranks = np.argsort(np.argsort(spelled, kind="stable"))
        cells = np.unique(cells * len(spelled) + ranks[codes], return_inverse=True)[1]
        texts.append((spelled, codes))
    return cells, lambda row: ", ".join(spelled[codes[row]] for spelled, codes in texts)


def read_cells(table: Table, exact: Sequence[str], arm: Booleans) -> Integers:
    """Each row's cell, or -1 if the cell has only one arm."""
    cells, name_cell = number_cells(table, exact)
    one_arm = smaller_arms(cells, arm) == 0
    if one_arm.all():
        raise DataError(
            f"No cell of exact={list(exact)} has both a treated unit and a control. Name fewer or "
            "coarser columns there, and the others among the covariates."
        )
    if one_arm.any():
        examples = np.unique(cells, return_index=True)[1][one_arm]
        names = map(name_cell, examples)
        lost = one_arm[cells]
        warn(
            f"Only one arm is in {one_arm.sum()} of the {len(one_arm)} cells of "
            f"exact={list(exact)}: {first_few(names)}. Their {(lost & arm).sum()} treated units "
            f"and {(lost & ~arm).sum()} controls are unmatched. To keep them, merge those cells "
            "with others.",
            DataWarning,
        )
    return np.where(one_arm[cells], -1, cells)


def split(
    x: Floats,
    arm: Booleans,
    cells: Integers,
    *,
    caliper: float | None,
    log_odds: Floats | None,
    seed: int,
) -> Iterator[Cell]:
    """The two-armed cells, with ranks and propensities taken over all rows.

    Rows are sorted by all that the matcher sees, and then shuffled. The table's order therefore
    reaches neither the rounding nor the breaking of ties.
    """
    seen = np.column_stack([cells, arm, x, *([] if log_odds is None else [log_odds])])
    rows = np.lexsort(seen.T)
    x, arm, cells, seen = x[rows], arm[rows], cells[rows], seen[rows]
    is_first = np.append(True, (seen[1:] != seen[:-1]).any(axis=1))
    _check_size(cells[is_first], arm[is_first])

    points, widths = whitened_ranks(x) if x.size else x, np.zeros(len(x))
    if caliper is not None:
        log_odds = logistic_log_odds(x, arm) if log_odds is None else log_odds[rows]
        widths = in_caliper_widths(log_odds, caliper)
    first = np.flatnonzero(is_first)[np.cumsum(is_first) - 1]  # Each unit's stand-in.
    among_profiles, among_units = (np.random.default_rng(seed).random((2, len(x)))).argsort()
    order = np.lexsort([among_units, among_profiles[first], widths[first], cells])
    order = order[cells[order] >= 0]

    def profiles(units: Integers) -> Profiles:
        starts = np.flatnonzero(np.diff(first[units], prepend=-1))
        shown = first[units[starts]]
        return Profiles(points[shown], widths[shown], np.diff(starts, append=len(units)))

    for units in np.split(order, np.flatnonzero(np.diff(cells[order])) + 1):
        treated, controls = units[arm[units]], units[~arm[units]]
        graph = Graph.between(profiles(treated), profiles(controls))
        yield Cell(graph, rows[treated], rows[controls])


def _check_size(cells: Integers, arm: Booleans) -> None:
    treated, controls = (np.bincount(cells + 1, (cells >= 0) & side) for side in (arm, ~arm))
    largest = np.argmax(treated * controls)
    if (distances := treated[largest] * controls[largest]) > _MOST_DISTANCES:
        raise DataError(
            f"Matching {treated[largest]:,.0f} distinct treated units to {controls[largest]:,.0f} "
            f"distinct controls takes {distances:,.0f} distances, and the limit is "
            f"{_MOST_DISTANCES:,} in one cell. Split them by naming columns, or more columns, in "
            'exact=, as in exact=["site"]. Do so in one call: separate calls each number their '
            "sets from 1."
        )
