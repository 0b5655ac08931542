"""Finding the lattice on which some numbers lie."""

from fractions import Fraction

import numpy as np

from toolkit.arrays import Floats

_MOST_STEPS = 200_000
_TOLERANCE = 1e-6  # In steps.


def lattice_step(values: Floats) -> float | None:
    """The largest number of which these, none negative and some positive, are all multiples."""
    largest, steps = float(values.max()), 1
    while True:
        multiples = values * (steps / largest)
        errors = np.abs(multiples - np.rint(multiples))
        if errors.max() <= _TOLERANCE:
            # Beside an outlier, real differences could pass for rounding error.
            vanished = (multiples < 0.5) & (values > 1e-13 * largest)
            return None if vanished.any() else largest / steps
        worst = Fraction(float(multiples[errors.argmax()]))
        nearest = worst.limit_denominator(max(_MOST_STEPS // steps, 1))
        if nearest.denominator == 1 or abs(worst - nearest) * nearest.denominator > _TOLERANCE:
            return None
        steps *= nearest.denominator
