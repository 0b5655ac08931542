"""From a table and each row's set to the units of a study. Every constructor ends here."""

from collections.abc import Sequence
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import NDArray

from toolkit.arrays import Booleans, Integers
from toolkit.errors import DataError, DataWarning, warn
from toolkit.progress_bars import with_progress
from toolkit.reading import selection
from toolkit.reading.audits.mislabelling import suspect_labels
from toolkit.reading.audits.repeats import suspect_reuse
from toolkit.reading.audits.stacks import suspect_stack
from toolkit.reading.clusters import check_clusters, suspect_clusters
from toolkit.reading.columns.frequencies import read_frequencies
from toolkit.reading.columns.set_labels import read_sets, set_columns
from toolkit.reading.columns.table import Table
from toolkit.reading.roster import Roster
from toolkit.validators import as_names

NO_LABEL = "with no set label"


@attrs.frozen(eq=False)
class Enrolment:
    """A table, and the arguments of `Study.from_frame` that say how to read its rows."""

    table: Table
    treatment: str
    outcome: str
    treated: object = None
    unit: str | None = None
    drop_missing: bool | str | Sequence[str] = False
    frequency: str | None = None
    cluster: str | None = None

    has_arms: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        for name in (self.treatment, self.outcome):
            self.table.series(name)
        if not (self.cluster is None or np.isscalar(self.cluster)):
            raise TypeError(f"cluster must be the name of one column; got {self.cluster!r:.80}.")
        if self.unit is not None and self.frequency is not None:
            raise ValueError("With frequency a row is several units, so leave out unit.")

    def by_labels(self, sets: str | Sequence[str] | None, unmatched: object) -> Roster:
        """List the units of a table that has its set labels in these columns."""
        names = () if sets is None else set_columns(self.table, sets)
        return self.build(
            *read_sets(self.table, sets, unmatched=unmatched),
            set_columns=tuple(name for name in names if np.ndim(name) == 0),
        )

    @with_progress("Reading the study")
    def build(
        self,
        codes: Integers,
        labels: NDArray[Any],
        *,
        set_columns: tuple[str, ...] = (),
        filled: Booleans | None = None,
        no_set: str = NO_LABEL,
        may_repeat: bool = False,
    ) -> Roster:
        """List the units, and warn of what was left out and of what looks wrong.

        Parameters
        ----------
        codes, labels : ndarray
            Each row's set, or -1, and the sets' names.
        set_columns : tuple of str
            The columns that these came from. Labels that the user did not give are not doubted.
        filled : ndarray of bool, optional
            Which rows hold a unit, if some only fill a gap.
        no_set : str
            What to say of the rows that have no set.
        may_repeat : bool
            Whether rows are expected to recur, as when they were made from counts.
        """
        table = self.table
        rows = np.flatnonzero(codes >= 0 if filled is None else filled & (codes >= 0))
        left_out = {no_set: int((codes < 0).sum())}
        counts = np.ones(len(table), dtype=np.intp)
        if self.frequency is not None:
            counts[rows] = read_frequencies(table, self.frequency, rows)
            rows = rows[counts[rows] > 0]
        if self.drop_missing:
            absent = np.any([table.missing(name, rows) for name in self._required()], axis=0)
            rows, left_out["with a missing value"] = rows[~absent], int(absent.sum())
        is_treated = self.arms_in_sets(rows, codes[rows])
        if self.cluster is not None:
            check_clusters(table, self.cluster, rows, codes[rows], is_treated)
        usable = selection.in_two_armed_set(codes[rows], is_treated)
        left_out[f"in sets with one {'arm' if self.has_arms else 'dose'}"] = int((~usable).sum())
        left_out = {reason: count for reason, count in left_out.items() if count}
        reasons = "; ".join(f"{count} {reason}" for reason, count in left_out.items())
        if not usable.any():
            wanted = "both a treated unit and a control" if self.has_arms else "two different doses"
            raise DataError(
                f"No set has {wanted}, so nothing remains to analyse "
                f"({len(table)} rows: {reasons or 'the table is empty'})."
            )
        lost = _lost_arms(counts[rows], is_treated, usable) if self.has_arms else ""
        if self.unit is not None:
            selection.refuse_repeated_units(table, self.unit, rows)
        order = np.flatnonzero(usable)[np.argsort(codes[rows[usable]], kind="stable")]
        total = len(order) + sum(left_out.values())
        roles = {self.treatment: "treatment", self.outcome: "outcome"}
        if self.frequency is not None:
            if self.cluster is None:
                selection.refuse_counts_of_sets(
                    codes[rows[order]], is_treated[order], counts[rows[order]]
                )
            order = np.repeat(order, counts[rows[order]])
            roles[self.frequency] = "count of treatments and outcomes"
        rows = rows[order]
        sizes = np.bincount(codes[rows], minlength=len(labels))
        roster = Roster(
            treatment=is_treated[order],
            outcome=table.numbers(self.outcome, rows),
            sizes=sizes[sizes > 0],
            labels=labels[sizes > 0],
            rows=rows,
            left_out=left_out,
            table=table,
            roles=roles,
            set_columns=set_columns,
        )
        if left_out:
            warn(
                f"Left out {sum(left_out.values())} of {total} rows: {reasons}.{lost}", DataWarning
            )
        # Copies of a study pass for sites or for reuse, whose remedies would be wrong.
        if not may_repeat and (doubt := suspect_stack(roster)):
            warn(doubt, DataWarning)
            return roster
        if set_columns and (doubt := suspect_labels(roster)):
            warn(f"{doubt} Otherwise confounding can pass for an effect.", DataWarning)
        unchecked = not may_repeat and self.unit is None and self.frequency is None
        if unchecked and (doubt := suspect_reuse(roster)):
            warn(doubt, DataWarning)
        elif self.has_arms and self.cluster is None and (doubt := suspect_clusters(roster)):
            warn(f"{doubt} Otherwise p-values can be far too small.", DataWarning)
        return roster

    def arms_in_sets(self, rows: Integers, codes: Integers) -> Booleans:
        return self.arms(rows)

    def arms(self, rows: Integers) -> Booleans:
        """Whether each of these rows is treated."""
        remedy = "leave such rows out with drop_missing=True"
        return selection.read_treatment(
            self.table, self.treatment, rows, self.treated, remedy=remedy
        )

    def _required(self) -> tuple[str, ...]:
        others = () if self.drop_missing is True else as_names(self.drop_missing)
        return (self.treatment, self.outcome, *others)


class DoseEnrolment(Enrolment):
    """The same where the treatment is a dose. Doses above their set's mean stand for an arm."""

    has_arms = False

    def arms_in_sets(self, rows: Integers, codes: Integers) -> Booleans:
        return selection.above_set_mean(codes, self.table.numbers(self.treatment, rows))


def _lost_arms(counts: Integers, is_treated: Booleans, usable: Booleans) -> str:
    """Say what each arm loses to sets with one arm. A few rows can be much of the smaller arm."""
    if usable.all():
        return ""
    treated, controls = (
        f"{counts[arm & ~usable].sum()} of the {counts[arm].sum()}"
        for arm in (is_treated, ~is_treated)
    )
    return (
        f" The sets with one arm hold {treated} treated units and {controls} controls, of whom "
        "the results say nothing."
    )
