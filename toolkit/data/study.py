"""A matched or stratified observational study."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from toolkit.arrays import Booleans, Floats, Integers, read_only
from toolkit.data import selection
from toolkit.data.covariates import encode
from toolkit.data.sets import Sets
from toolkit.data.table import Column, Table, as_columns
from toolkit.errors import DataError, DataWarning, UnsupportedError, warn
from toolkit.validators import as_names

if TYPE_CHECKING:
    from toolkit.reports.summary import Summary


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Study:
    """Units with a treatment and an outcome, grouped into matched sets or strata.

    Build one with `from_frame`, `from_arrays` or `from_differences`. A *unit* is a row that the
    study uses. Every array here has one entry a unit, stored set by set, and is read-only.

    Attributes
    ----------
    treatment : ndarray of bool
    outcome : ndarray of float
    sets : Sets
    rows : ndarray of int
        Each unit's position in the frame.
    left_out : mapping
        How many rows were not used, by reason.
    """

    treatment: Booleans
    outcome: Floats
    sets: Sets
    rows: Integers
    left_out: Mapping[str, int]
    _table: Table
    _roles: Mapping[str, str]  # The columns that hold the treatment and the outcome.

    def __attrs_post_init__(self) -> None:
        for array in (self.treatment, self.outcome, self.rows):
            read_only(array)

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        treatment: str,
        outcome: str,
        sets: str | None,
        *,
        treated: object = None,
        unit: str | None = None,
        drop_missing: bool | str | Sequence[str] = False,
    ) -> Study:
        """Read a study from a table with one row a unit, in any order.

        Rows with no set label, and sets with one arm, are left out with one `DataWarning`.

        Parameters
        ----------
        frame : pandas or polars data frame, or dict of arrays
            Copied, never changed. Its other columns can serve as scores and covariates.
        treatment, outcome, sets : str
            Column names. With ``sets=None`` all rows form one stratum, as unmatched data do.
        treated : optional
            The label of the treated arm, unless the column holds 0/1 or booleans.
        unit : str, optional
            A column that identifies units, so that matching with replacement is refused.
        drop_missing : bool or list of str
            True leaves out rows that miss the treatment or the outcome. A list also leaves out
            those that miss any of these columns, such as a balance score.
        """
        table = Table.read(frame)
        for name in (treatment, outcome):
            table.series(name)
        codes, labels = selection.read_sets(table, sets)
        rows = np.flatnonzero(codes >= 0)
        left_out = {"with no set label": len(table) - len(rows)}
        if drop_missing:
            required = (
                treatment,
                outcome,
                *(() if drop_missing is True else as_names(drop_missing)),
            )
            absent = np.any([table.missing(name, rows) for name in required], axis=0)
            rows, left_out["with a missing value"] = rows[~absent], int(absent.sum())
        is_treated = selection.read_treatment(
            table, treatment, rows, treated, remedy="leave such rows out with drop_missing=True"
        )
        usable = selection.in_two_armed_set(codes[rows], is_treated)
        left_out["in sets with one arm"] = int((~usable).sum())
        left_out = {reason: count for reason, count in left_out.items() if count}
        reasons = "; ".join(f"{count} {reason}" for reason, count in left_out.items())
        if not usable.any():
            raise DataError(
                "No set has both a treated unit and a control, so nothing remains to analyse "
                f"({len(table)} rows: {reasons or 'the table is empty'})."
            )
        if unit is not None:
            selection.refuse_repeated_units(table, unit, rows)
        order = np.flatnonzero(usable)[np.argsort(codes[rows[usable]], kind="stable")]
        sizes = np.bincount(codes[rows[order]], minlength=len(labels))
        study = cls(
            treatment=is_treated[order],
            outcome=table.numbers(outcome, rows[order]),
            sets=Sets(sizes[sizes > 0], labels[sizes > 0]),
            rows=rows[order],
            left_out=left_out,
            table=table,
            roles={treatment: "treatment", outcome: "outcome"},
        )
        if left_out:
            warn(
                f"Left out {len(table) - len(study)} of {len(table)} rows: {reasons}.", DataWarning
            )
        return study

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
    ) -> Study:
        """Read a study from equally long arrays. The options are those of `from_frame`."""
        columns = {"treatment": treatment, "outcome": outcome, "sets": sets}
        if unit is not None:
            columns["unit"] = unit
        others = {} if covariates is None else as_columns(covariates)
        if clashes := sorted(columns.keys() & others.keys()):
            raise DataError(f"covariates cannot use the names {clashes}. Rename them.")
        return cls.from_frame(
            columns | others,
            "treatment",
            "outcome",
            "sets",
            treated=treated,
            unit=None if unit is None else "unit",
            drop_missing=drop_missing,
        )

    @classmethod
    def from_differences(
        cls,
        differences: ArrayLike,
        *,
        covariates: Mapping[str, ArrayLike] | None = None,
        drop_missing: bool | str | Sequence[str] = False,
    ) -> Study:
        """Read pairs from their treated-minus-control differences, of covariates too.

        Pair ``i`` becomes rows ``2i`` (treated) and ``2i + 1`` (control), holding plus and
        minus half the difference: unlike a control fixed at zero, that does not mark the arm.
        """
        others = {} if covariates is None else as_columns(covariates)
        table = Table.read({**others, "differences": differences})
        pairs = np.arange(len(table))

        def halves(name: str) -> Floats:
            may_miss = drop_missing or name != "differences"
            present = pairs[~table.missing(name, pairs)] if may_miss else pairs
            values = np.full(len(pairs), np.nan)
            values[present] = table.numbers(name, present)
            return np.outer(values, [0.5, -0.5]).ravel()

        return cls.from_arrays(
            np.tile([True, False], len(pairs)),
            halves("differences"),
            np.repeat(pairs, 2),
            covariates={name: halves(name) for name in others},
            drop_missing=drop_missing,
        )

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"Study({len(self):,} units, {len(self.sets):,} sets, {self.design})"

    @cached_property
    def treated_counts(self) -> Integers:
        """The number of treated units in each set."""
        return read_only(self.sets.sum(self.treatment).astype(np.intp))

    @cached_property
    def is_matched(self) -> Booleans:
        """For each set, whether it has a single treated unit or a single control."""
        return read_only((self.treated_counts == 1) | (self.treated_counts == self.sets.sizes - 1))

    @cached_property
    def signs(self) -> Floats:
        """+1 for the units of a set with one treated unit, and -1 where several are treated.

        A matched set *singles out* one unit: the treated one in the first case, and the control
        in the second. Multiplied by these signs, scores look alike in both.
        """
        return read_only(np.where(self.treated_counts == 1, 1.0, -1.0)[self.sets.index])

    @cached_property
    def singled_out(self) -> Booleans:
        """Whether each unit is the one that its matched set singled out; see `signs`."""
        return read_only(self.treatment == (self.signs > 0))

    def chance_of_treatment(self, p: Floats) -> Floats:
        """Convert each unit's chance of being singled out to its chance of treatment, or back."""
        return np.where(self.signs > 0, p, 1 - p)

    @property
    def design(self) -> str:
        """One of "pairs", "one-to-many", "full matching" and "strata"."""
        if not self.is_matched.all():
            return "strata"
        if (self.treated_counts > 1).any():
            return "full matching"
        return "pairs" if (self.sets.sizes == 2).all() else "one-to-many"

    def column(self, column: Column) -> Floats:
        """A column as finite numbers, one a unit. Takes a name, or one value for each row."""
        return self._table.numbers(column, self.rows)

    def labels(self, column: Column) -> NDArray[Any]:
        """A column of any type, one value a unit, with None where it is missing."""
        codes, labels = self._table.labels(column, self.rows)
        return np.append(labels.astype(object), np.array([None]))[codes]

    def covariates(self, names: Sequence[str]) -> Floats:
        """Columns of any type as a matrix for a learner, one row a unit.

        Text and categories become indicators; a missing number takes the median and gains an
        indicator.
        """
        return encode(self._covariate_names(names), (self._table, self.rows))[0]

    def covariates_with(self, other: Study, names: Sequence[str]) -> tuple[Floats, Floats]:
        """The `covariates` of this study and of another, encoded alike."""
        both = encode(
            self._covariate_names(names), (self._table, self.rows), (other._table, other.rows)
        )[0]
        return both[: len(self)], both[len(self) :]

    def _covariate_names(self, names: Sequence[str]) -> tuple[str, ...]:
        names = as_names(names)
        for name in self._roles.keys() & names:
            raise DataError(
                f"Column {name!r} is the {self._roles[name]}, and a score built from it would "
                "make the test invalid. Use only covariates measured before treatment."
            )
        return names

    def to_rows(self, values: NDArray[Any]) -> Floats:
        """Put one value a unit back in the frame's order, with nan in the rows left out."""
        result = np.full(len(self._table), np.nan)
        result[self.rows] = values
        return result

    def with_outcome(self, outcome: Column) -> Study:
        """The same units and sets with another column, or array of rows, as the outcome."""
        return attrs.evolve(self, outcome=self.column(outcome))

    def with_columns(self, columns: Mapping[str, ArrayLike]) -> Study:
        """The same study with more columns, each with one value for each row of the frame."""
        added = {name: self._table.series(values).array for name, values in columns.items()}
        return attrs.evolve(self, table=Table.read(self._table.frame.assign(**added)))

    def subset(self, keep: Booleans) -> Study:
        """The study of the sets for which `keep`, one flag a set, is true."""
        keep = np.asarray(keep)
        if keep.dtype != bool or keep.shape != (len(self.sets),) or not keep.any():
            raise ValueError(f"keep must be {len(self.sets)} booleans, at least one of them true.")
        units = keep[self.sets.index]
        reason = "outside this subset"
        return attrs.evolve(
            self,
            treatment=self.treatment[units],
            outcome=self.outcome[units],
            sets=Sets(self.sets.sizes[keep], self.sets.labels[keep]),
            rows=self.rows[units],
            left_out={**self.left_out, reason: self.left_out.get(reason, 0) + int((~units).sum())},
        )

    def require_matched(self, user: str, remedy: str, *, pairs: bool = False) -> None:
        """Raise `UnsupportedError` on behalf of `user` unless all sets are matched, or `pairs`."""
        fits = self.sets.sizes == 2 if pairs else self.is_matched
        if not fits.all():
            first = int(np.argmin(fits))
            treated = self.treated_counts[first]
            needs = "pairs" if pairs else "matched sets, with one treated unit or one control each"
            raise UnsupportedError(
                f"{user} needs {needs}, but set {self.sets.labels.tolist()[first]!r} has {treated} "
                f"treated and {self.sets.sizes[first] - treated} control units. {remedy}"
            )

    def summary(self) -> Summary:
        """Describe the rows used and left out, and the sizes of the sets."""
        from toolkit.reports.narrative import summarize_study

        return summarize_study(self)
