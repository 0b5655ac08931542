"""Pairs from their treated-minus-control differences."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from toolkit.arrays import Floats
from toolkit.reading.columns.table import Table, with_covariates
from toolkit.reading.enrolment import Enrolment
from toolkit.reading.roster import Roster
from toolkit.validators import as_names


def read_differences(
    differences: Any, covariates: Mapping[str, Any] | None, drop_missing: bool | str | Sequence[str]
) -> Roster:
    """Make two rows for each pair, with plus and minus half of each of its differences."""
    table = Table.read(with_covariates({"differences": differences}, covariates))
    pairs = np.arange(len(table))

    def halves(name: str) -> Floats:
        complete = name == "differences" and not drop_missing
        present = pairs if complete else pairs[~table.missing(name, pairs)]
        values = np.full(len(pairs), np.nan)
        values[present] = table.numbers(name, present)
        return np.outer(values, [0.5, -0.5]).ravel()

    columns = {name: halves(name) for name in table.frame.columns}
    own = {
        "treatment": np.tile([True, False], len(pairs)),
        "outcome": columns.pop("differences"),
        "sets": np.repeat(pairs, 2),
    }
    if drop_missing and drop_missing is not True:
        drop_missing = ["outcome" if n == "differences" else n for n in as_names(drop_missing)]
    units = Table.read(with_covariates(own, columns))
    enrolment = Enrolment(units, "treatment", "outcome", drop_missing=drop_missing)
    return enrolment.build(np.repeat(pairs, 2), pairs, may_repeat=True)
