"""Numbers that have lost digits, as Stata's do in its default single precision."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toolkit.arrays import Floats

_GLANCE = 64  # Most columns are told from their first values.
_ROUNDED = re.compile(r"\d\.\d+[eE]\+\d\d")  # As a spreadsheet saves a long number.


def rounded_label(labels: NDArray[Any]) -> object | None:
    """A label that has too many digits for its type, so that its neighbours would equal it."""
    if labels.dtype.kind == "f":
        found = labels[np.abs(labels) >= 2.0 ** (np.finfo(labels.dtype).nmant + 1)]
        return found[0] if len(found) else None
    for label in labels if labels.dtype.kind == "O" else ():
        if isinstance(label, str):
            if "+" in label and _ROUNDED.fullmatch(label):
                return label
        elif isinstance(label, float) and abs(label) >= 2**53:
            return label
    return None


def is_single(values: Floats) -> bool:
    """Whether these finite numbers all fit single precision, and are not just whole numbers."""
    with np.errstate(over="ignore"):
        fit = all((part.astype(np.float32) == part).all() for part in (values[:_GLANCE], values))
    return fit and bool((values != np.rint(values)).any())


def restore_decimals(values: Floats) -> Floats:
    """Give back the decimals that single precision blurred: 0.1 for 0.10000000149.

    Values stay as they are unless one number of decimals explains them all.
    """
    if not is_single(values):
        return values
    spacing = np.spacing(np.abs(values).astype(np.float32)).astype(float)
    # A difference of two such numbers keeps their spacing, which its last nonzero bit shows.
    digits = (np.abs(values) / spacing).astype(np.int64)
    inherited = spacing * (digits & -digits)
    most = int(-np.log10(8 * np.median(spacing[values != 0])))
    for decimals in range(max(1, most - 6), min(most, 22) + 1):
        rounded = values.round(decimals)
        blur = np.maximum(2 * spacing, np.minimum(2 * inherited, 10.0 ** -(decimals + 3)))
        if (np.abs(values - rounded) <= blur).all():
            # Single precision holds halves and the like exactly, so it did not blur those.
            return values if (rounded.astype(np.float32) == rounded).all() else rounded
    return values
