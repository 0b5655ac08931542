"""The design in which a set's doses could have gone to its units in any order."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from itertools import permutations
from typing import Any

import attrs
import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.errors import DataError, DataWarning, UnsupportedError, warn
from toolkit.study.designs.design import MOST_ASSIGNMENTS, Alternatives, AssignmentDesign, Units
from toolkit.study.sets import Sets

LARGEST_SET = 7
_NARROW = 0.2  # At the largest gamma that is searched, doses this far apart have odds of only 16.


@attrs.frozen
class Doses(AssignmentDesign):
    """Each set's doses are fixed, and go to its units in any order.

    Orders that differ only in tied doses are listed apart, which changes no distribution. With a
    `transform`, a unit's exposure is that function of its dose, and bias still follows the dose.
    """

    column: str
    transform: Callable[[Floats], Any] | None = None

    advice = (
        "Doses take SharpNull or JointNull, with the model DoseOdds, and with scores such as "
        '"mean", "huber" or "aligned_rank".'
    )

    def doses(self, study: Units) -> Floats:
        # A new draw leaves the column as it was, but that still holds each set's doses.
        doses = study.column(self.column)
        return doses[np.lexsort([doses, study.sets.index])]

    def exposures(self, study: Units) -> Floats:
        """Give each unit's exposure, and warn if the doses' scale does not suit gamma."""
        doses, sets = study.column(self.column), study.sets
        if (spread := np.median(sets.max(doses) + sets.max(-doses))) < _NARROW:
            warn(
                f"Within a set, column {self.column!r} typically spans only {spread:.2g}. Gamma is "
                "per unit of dose, so a sensitivity value can be huge, or infinite, for a fragile "
                "finding. Give the dose in smaller units, so that it spans about 1.",
                DataWarning,
            )
        if self.transform is None:
            return doses
        # Only the distinct doses are transformed, so that equal doses get equal exposures.
        distinct, codes = np.unique(doses, return_inverse=True)
        values = np.asarray(self.transform(distinct.copy()), dtype=float)
        if values.shape != distinct.shape or not np.isfinite(values).all():
            raise DataError(
                f"transform must give a finite number for each dose in column {self.column!r}; "
                f"they run from {distinct[0]:g} to {distinct[-1]:g}."
            )
        if (np.diff(values) < 0).any() or not sets.centre(values[codes]).any():
            raise DataError(
                f"transform must rise with the dose in column {self.column!r}: it may never fall, "
                "and must tell some set's doses apart."
            )
        return values[codes]

    def assignments(self, study: Units, units: slice) -> Iterator[tuple[float, ...]]:
        return permutations(np.sort(study.exposure[units]))

    def alternatives(self, study: Units, most: int = MOST_ASSIGNMENTS) -> Alternatives:
        sets, orders = study.sets, Sets(_count_orders(study.sets, most), study.sets.labels)
        # Sets of one size are dealt together, by one product of matrices.
        groups = []
        for n in np.unique(sets.sizes).tolist():
            chosen = sets.sizes == n
            units = sets.edges[:-1][chosen, None] + np.arange(n)
            places = slice(None) if chosen.all() else chosen[orders.index]
            groups.append((units, np.sort(study.exposure[units]), places, _deals(n)))

        def totals(rows: Floats) -> Floats:
            found = np.empty((len(rows), orders.edges[-1]))
            for row, out in zip(rows, found, strict=True):
                for units, doses, places, deals in groups:
                    products = row[units][:, :, None] * doses[:, None, :]
                    out[places] = (products.reshape(len(units), -1) @ deals.T).ravel()
            return found

        def exposures(p: Floats) -> Floats:
            means = np.empty(sets.edges[-1])
            for units, doses, places, deals in groups:
                chances = (p[places].reshape(len(units), -1) @ deals).reshape(*units.shape, -1)
                means[units] = np.einsum("ijl,il->ij", chances, doses)
            return means

        return Alternatives(orders, totals, exposures)

    def redraw(self, study: Units, rng: np.random.Generator, odds: Floats) -> Floats:
        """The odds are per unit of dose, whatever the transform."""
        dosed = attrs.evolve(study, exposure=self.doses(study))  # type: ignore[misc]
        sets, totals, _ = self.alternatives(dosed)
        keys = totals(np.log(odds)[None])[0] + rng.gumbel(size=sets.edges[-1])
        return self.alternatives(study).exposures(1.0 * (keys == sets.max(keys)[sets.index]))


@cache
def _deals(n: int) -> Floats:
    """For each order, a flattened matrix whose entry (j, l) says whether unit j gets dose l."""
    return np.eye(n)[list(permutations(range(n)))].reshape(-1, n * n)


def _count_orders(sets: Sets, most: int) -> Integers:
    if sets.sizes.max() > LARGEST_SET:
        largest = sets.sizes.argmax()
        raise UnsupportedError(
            f"A set of doses can have at most {LARGEST_SET} units, but set "
            f"{sets.labels.tolist()[largest]!r} has {sets.sizes[largest]:,}. Form smaller sets "
            "without looking at the doses, as toolkit.matching.block(..., size=4) does."
        )
    counts = np.array([math.factorial(n) for n in range(LARGEST_SET + 1)])[sets.sizes]
    if counts.sum() > most:
        raise UnsupportedError(
            f"The sets' doses can be dealt in {counts.sum():,} orders in all, and the limit is "
            f"{most:,}. A set of n units has n! of them, so form smaller sets, as "
            "toolkit.matching.block(..., size=4) does."
        )
    return counts
