"""Reading a study from a table with one row a unit."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from toolkit.reading.columns.table import Table, with_covariates
from toolkit.reading.enrolment import Enrolment
from toolkit.reading.layouts.set_labels import read_sets, set_columns


class FrameReaders:
    """The constructors of `Study` for data with one row a unit."""

    __slots__ = ()

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        treatment: str,
        outcome: str,
        sets: str | Sequence[str] | None,
        *,
        treated: object = None,
        unit: str | None = None,
        drop_missing: bool | str | Sequence[str] = False,
        unmatched: object = None,
        frequency: str | None = None,
    ) -> Self:
        """Read a study from a table with one row a unit, in any order.

        Rows with no set label, and sets with one arm, are left out with one `DataWarning`. Others
        say if rows seem to be reused, or if a label seems not to stand for one set.

        Parameters
        ----------
        frame : pandas or polars data frame, or dict of arrays
            Copied, never changed. Its other columns can serve as scores and covariates.
        treatment, outcome : str
            Column names. The outcome must hold numbers, booleans or times, which become days.
        sets : str, list of str or None
            The column of set labels, or several, as in ``["site", "set"]`` for labels that are
            unique only within a site. With None all rows form one stratum, as unmatched data do.
        treated : optional
            The label of the treated arm, unless the column holds 0/1 or booleans.
        unit : str, optional
            A column that identifies units, so that matching with replacement is refused.
        drop_missing : bool or list of str
            True leaves out rows that miss the treatment or the outcome. A list also leaves out
            those that miss any of these columns, such as a balance score.
        unmatched : label or list of them, optional
            Set labels, such as 0 or -1, that mean no set. They refer to the last of `sets`.
        frequency : str, optional
            A column that says how many units of its stratum each row stands for.

        Examples
        --------
        Two pairs, whose labels begin again in each site:

        >>> from toolkit import Study
        >>> frame = {"site": list("aabb"), "set": [1] * 4, "z": [1, 0, 0, 1], "y": [3, 1, 0, 2]}
        >>> Study.from_frame(frame, "z", "y", ["site", "set"])
        Study(4 units, 2 sets, pairs)

        The sites as strata, with each row standing for several units:

        >>> Study.from_frame(frame | {"n": [2, 5, 1, 3]}, "z", "y", "site", frequency="n")
        Study(11 units, 2 sets, strata)
        """
        table = Table.read(frame)
        enrolment = Enrolment(table, treatment, outcome, treated, unit, drop_missing, frequency)
        names = () if sets is None else set_columns(table, sets)
        return enrolment.build(
            cls,
            *read_sets(table, sets, unmatched=unmatched),
            set_columns=tuple(name for name in names if np.ndim(name) == 0),
        )

    @classmethod
    def from_arrays(
        cls,
        treatment: ArrayLike,
        outcome: ArrayLike,
        sets: ArrayLike,
        *,
        covariates: Mapping[str, ArrayLike] | None = None,
        treated: object = None,
        unit: ArrayLike | None = None,
        drop_missing: bool | str | Sequence[str] = False,
        unmatched: object = None,
    ) -> Self:
        """Read a study from equally long arrays, with one entry a unit.

        They become the columns "treatment", "outcome" and "sets" of the study's frame.

        Parameters
        ----------
        treatment, outcome, sets : array
            Each unit's arm, its outcome and the label of its set.
        covariates : dict or data frame, optional
            More columns, by name.
        unit : array, optional
            What identifies each unit, so that matching with replacement is refused.
        treated, drop_missing, unmatched
            As in `from_frame`.

        Examples
        --------
        >>> from toolkit import Study
        >>> z, y, sets = [1, 0, 0, 1, 0], [5.0, 3.1, 2.2, 4.4, 4.0], [1, 1, 1, 2, 2]
        >>> Study.from_arrays(z, y, sets, covariates={"age": [61, 60, 63, 45, 44]})
        Study(5 units, 2 sets, one-to-many)
        """
        columns = {"treatment": treatment, "outcome": outcome, "sets": sets}
        if unit is not None:
            columns["unit"] = unit
        return cls.from_frame(
            with_covariates(columns, covariates),
            "treatment",
            "outcome",
            "sets",
            treated=treated,
            unit=None if unit is None else "unit",
            drop_missing=drop_missing,
            unmatched=unmatched,
        )
