"""Warnings of the units that a match could not serve. A row in no cell was reported already."""

import numpy as np

from toolkit.arrays import Booleans, Floats, Integers
from toolkit.errors import DataWarning, warn


def report_unmatched(
    sets: Floats, arm: Booleans, cells: Integers, caliper: float | None, max_set_size: int | None
) -> None:
    pairs = max_set_size == 2
    expected = (cells >= 0) & (arm | (not pairs))
    if unmatched := int(np.isnan(sets[expected]).sum()):
        remedies = [] if caliper is None else ["widen the caliper"]
        if max_set_size is not None:
            remedies.append("use full_match with no cap" if pairs else "raise max_set_size")
        warn(
            f"{unmatched} of {expected.sum()} {'treated ' * pairs}units could not be matched. "
            f"To keep more, {' or '.join(remedies)}.",
            DataWarning,
        )


def report_shortfall(
    sets: Floats, arm: Booleans, cells: Integers, caliper: float | None, controls: int
) -> None:
    """Count the treated units that have fewer than this many controls, and name the cause."""
    labels, treated = np.nan_to_num(sets).astype(np.intp), arm & (cells >= 0)
    found = np.bincount(labels, ~arm & (labels > 0))[labels[treated]]
    if (found == controls).all():
        return
    needed, held = (np.bincount(cells + 1, side)[1:] for side in (controls * treated, ~arm))
    causes, remedies = [], []
    if scarce := int((needed > held).sum()):
        where = f"{scarce:,} of the cells of exact= cannot supply so many"
        whole = f"that takes {needed[0]:,.0f} in all, and there are {held[0]:,.0f}"
        causes.append(where if cells.any() else whole)
        remedies.append("use full_match")
    if caliper is not None and found.sum() < np.minimum(needed, held).sum():
        causes.append("too few controls lie within the caliper")
        remedies.append("widen the caliper")
    lone = int((found == 0).sum())
    warn(
        f"{(found < controls).sum():,} of {len(found):,} treated units have fewer than {controls} "
        f"controls: {', and '.join(causes)}. "
        + (f"Of those, {lone:,} have none and are unmatched. " if lone else "")
        + "A study can use the smaller sets as they are. "
        + f"Otherwise {' and '.join(remedies)}, or lower controls=.",
        DataWarning,
    )
