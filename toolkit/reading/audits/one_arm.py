"""Signs that a covariate was recorded for one arm only, as a day on which treatment began is."""

import math

import numpy as np

from toolkit.arrays import Booleans, Integers
from toolkit.reading.columns.cells import distinct_cells
from toolkit.reading.columns.table import Column, Table, describe

_FEWEST = 20  # Units an arm. With fewer, a fair covariate may divide the arms by chance.
_RARE = 0.02


def suspect_one_arm(
    table: Table, column: Column, rows: Integers, treatment: Booleans
) -> str | None:
    """Say so if a column is empty or constant in one arm, and seldom like that in the other."""
    if not _FEWEST <= np.count_nonzero(treatment) <= len(treatment) - _FEWEST:
        return None
    series = table.series(column)
    if series.dtype.kind in "biuf":
        cells = table.parse(column, rows)
        glance = list(zip(treatment[:_FEWEST].tolist(), cells[:_FEWEST].tolist(), strict=True))
        if all(
            len({x for z, x in glance if z == arm and not math.isnan(x)}) > 1
            for arm in (True, False)
        ):
            return None  # Most columns vary in both arms from the start.
        absent = np.isnan(cells)
    else:
        cells, absent = (
            distinct_cells(series.iloc[rows])[0].astype(float),
            table.missing(column, rows),
        )
    for arm, name in ((treatment, "treated unit"), (~treatment, "control")):
        if absent[arm].all() and (~absent).sum() >= _FEWEST:
            state = "is missing"
        elif (same := (cells == cells[arm][0]) & ~absent)[arm].all() and same[~arm].mean() <= _RARE:
            state = "has the same value"
        else:
            continue
        return (
            f"{describe(column)} {state} for every {name}, but not in the other arm, so it gives "
            "the treatment away. Leave it out, unless it was measured in both arms before "
            "treatment."
        )
    return None
