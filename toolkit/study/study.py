"""A matched or stratified observational study."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from toolkit.arrays import Booleans, Floats, Integers, read_only
from toolkit.errors import DataError, UnsupportedError
from toolkit.reading.columns.covariates import as_scores, encode
from toolkit.reading.columns.table import Column, Table, describe, with_covariates
from toolkit.reading.enrolment import DoseEnrolment, Enrolment
from toolkit.reading.layouts.counts import read_pairs, read_strata
from toolkit.reading.layouts.differences import read_differences
from toolkit.reading.layouts.matches import read_matches
from toolkit.reading.layouts.matrices import read_outcomes
from toolkit.reading.roster import Roster
from toolkit.reading.selection import above_set_mean
from toolkit.study import roles
from toolkit.study.description import summarize_study
from toolkit.study.designs.clusters import Clusters, Grouping
from toolkit.study.designs.design import AssignmentDesign
from toolkit.study.designs.doses import Doses
from toolkit.study.designs.two_arms import MatchedSets, Strata
from toolkit.study.refusals import not_matched
from toolkit.study.sets import Sets
from toolkit.tables import Summary
from toolkit.validators import as_names


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Study:
    """Units with a treatment and an outcome, grouped into matched sets or strata.

    It holds the data of an `Analysis`, checked once and then fixed. Build one with the reader that
    suits your data:

    - `from_frame` or `from_arrays`, for one row a unit;
    - `from_differences`, for one number a pair, or `from_matrix`, for one row a set;
    - `from_counts`, for tables of a 0/1 outcome;
    - `from_matches`, for a list of who was matched to whom;
    - `from_doses`, if the treatment is a dose.

    A *unit* is a row that the study uses. Every array here has one entry a unit, stored set by set,
    and is read-only. `column` brings a column of the frame into that order, and `to_rows` goes
    back.

    Attributes
    ----------
    treatment : ndarray of bool
    outcome : ndarray of float
    sets : Sets
    rows : ndarray of int
        Each unit's position in the frame.
    left_out : mapping
        How many rows were not used, by reason.
    affected : tuple of str
        The columns that were given to `with_affected`.
    lacks_concordant_pairs : bool
        Whether it was read from counts of discordant pairs alone, and so is no sample of pairs.

    Examples
    --------
    >>> from toolkit import Study
    >>> frame = {"set": list("ababb"), "z": [1, 0, 0, 1, 0], "y": [5, 1, 3, 4, 2]}
    >>> study = Study.from_frame(frame, treatment="z", outcome="y", sets="set")
    >>> study
    Study(5 units, 2 sets, one-to-many)
    >>> study.rows.tolist(), study.outcome.tolist()
    ([0, 2, 1, 3, 4], [5.0, 3.0, 1.0, 4.0, 2.0])
    """

    treatment: Booleans
    outcome: Floats
    sets: Sets
    rows: Integers
    left_out: Mapping[str, int]
    _table: Table
    _roles: Mapping[Any, str]  # The columns that are no covariates, and what each one is.
    _set_columns: tuple[str, ...] = ()
    _design: AssignmentDesign | None = None
    _exposure: Floats | None = None
    affected: tuple[str, ...] = ()
    lacks_concordant_pairs: bool = False

    def __attrs_post_init__(self) -> None:
        for array in (self.treatment, self.outcome, self.rows):
            read_only(array)

    def __deepcopy__(self, memo: object) -> Study:
        return self  # Nothing in it can change, and a copy's arrays would lose their lock.

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"Study({len(self):,} units, {len(self.sets):,} sets, {self.design})"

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
        cluster: str | None = None,
    ) -> Self:
        """Read a study from a table with one row a unit, in any order.

        Rows with no set label, and sets with one arm, are left out with one `DataWarning`. Others
        say if rows seem to be reused or stacked, or if a label seems not to stand for one set.

        Parameters
        ----------
        frame : pandas or polars data frame, Arrow table, or dict of arrays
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
        cluster : str, optional
            A column that labels clusters, such as schools, if treatment was assigned to them whole.
            Each must lie in one set and one arm. Gamma then bounds the odds of clusters.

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
        options = treated, unit, drop_missing, frequency, cluster
        enrolment = Enrolment(Table.read(frame), treatment, outcome, *options)
        study = cls._of(enrolment.by_labels(sets, unmatched))
        return study if cluster is None else attrs.evolve(study, design=Clusters(cluster))

    @classmethod
    def from_doses(
        cls,
        frame: Any,
        dose: str,
        outcome: str,
        sets: str | Sequence[str],
        *,
        transform: Callable[[Floats], ArrayLike] | None = None,
        unit: str | None = None,
        drop_missing: bool | str | Sequence[str] = False,
        unmatched: object = None,
    ) -> Study:
        r"""Read sets of up to 7 units, in which every unit has a dose and there are no arms.

        A set's doses $x_j$ could have gone to its units in any order. The statistic of scores $q_j$
        is $\sum_j x_j q_j$, and an effect is that of one unit of dose. Use the model `DoseOdds`.

        Parameters
        ----------
        dose : str
            A column of numbers. Sets with only one dose are left out, with a `DataWarning`.
        transform : callable, optional
            A rising function of an array of doses, such as ``numpy.log`` or ``lambda x: x > 1``,
            to replace $x_j$ in the statistic and the effect. Gamma stays per unit of dose.
        frame, outcome, sets, unit, drop_missing, unmatched
            As in `from_frame`.

        Examples
        --------
        >>> from toolkit import Study
        >>> frame = {"set": list("aabbb"), "mg": [5, 20, 0, 10, 40], "y": [3, 4, 1, 2, 6]}
        >>> Study.from_doses(frame, "mg", "y", "set")
        Study(5 units, 2 sets, Doses)
        """
        enrolment = DoseEnrolment(Table.read(frame), dose, outcome, None, unit, drop_missing)
        study, design = cls._of(enrolment.by_labels(sets, unmatched)), Doses(dose, transform)
        return study.with_design(design, exposure=study.to_rows(design.exposures(study)))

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

    @classmethod
    def from_differences(
        cls,
        differences: ArrayLike,
        *,
        covariates: Mapping[str, ArrayLike] | None = None,
        drop_missing: bool | str | Sequence[str] = False,
    ) -> Self:
        r"""Read pairs from their treated-minus-control differences, of covariates too.

        Pair $i$, with difference $d_i$, becomes rows $2i$ (treated) and $2i + 1$ (control), which
        hold $d_i / 2$ and $-d_i / 2$. Unlike a control fixed at zero, that does not mark the arm.

        Parameters
        ----------
        differences : array
            The outcome's difference in each pair.
        covariates : dict or data frame, optional
            Other columns' differences, by name.
        drop_missing : bool or list of str
            True leaves out pairs whose difference is missing. A list also leaves out those that
            miss any of these covariates.

        Examples
        --------
        >>> from toolkit import Study
        >>> study = Study.from_differences([3, -1], covariates={"age": [2, 4]})
        >>> study.outcome.tolist(), study.column("age").tolist()
        ([1.5, -1.5, -0.5, 0.5], [1.0, -1.0, 2.0, -2.0])
        """
        return cls._of(read_differences(differences, covariates, drop_missing))

    @classmethod
    def from_matrix(
        cls,
        outcomes: Any,
        *,
        covariates: Mapping[str, Any] | None = None,
        treated_first: ArrayLike = True,
        frequency: ArrayLike | None = None,
        drop_missing: bool | str | Sequence[str] = False,
    ) -> Self:
        """Read matched sets from a matrix with one row a set, the treated unit first.

        The cells, row by row, become the rows of the study's frame, so that
        ``result.probabilities.reshape(outcomes.shape)`` lines up with the matrix.

        Parameters
        ----------
        outcomes : array, data frame or list of rows
            Outcomes and nothing else. A short set has missing cells, or a shorter row.
        covariates : dict, optional
            Matrices of the same shape, by name.
        treated_first : bool, or one for each set
            False for a set of a full match in which the first unit is the only control.
        frequency : array, optional
            How many sets each row stands for. The rows are first repeated that often.
        drop_missing : bool or list of str
            As in `from_frame`. A missing first cell is an error without it.

        Examples
        --------
        >>> from toolkit import Study
        >>> Study.from_matrix([[5.0, 3.1, 2.2], [4.4, 4.0, None]])
        Study(5 units, 2 sets, one-to-many)
        """
        return cls._of(read_outcomes(outcomes, covariates, treated_first, frequency, drop_missing))

    @classmethod
    def from_counts(
        cls,
        table: ArrayLike | None = None,
        *,
        discordant: ArrayLike | None = None,
        concordant: ArrayLike | None = None,
    ) -> Self:
        """Read a study with a 0/1 outcome from counts: of strata, or of pairs.

        For a column of counts, see the `frequency` of `from_frame` and of `from_matrix`.

        Parameters
        ----------
        table : array of shape (2, 2, K)
            Treatment by outcome by stratum, as in R. ``table[:, :, k]`` has the treated in its
            first row and the events in its first column.
        discordant : (int, int)
            The pairs in which only the treated unit had the event, and only the control.
        concordant : (int, int), optional
            The pairs in which both had it, and neither. The sharp null of no effect does not
            need them. An average effect does: it is the average over the pairs given.

        Examples
        --------
        >>> import numpy as np
        >>> from toolkit import Study
        >>> Study.from_counts(discordant=(30, 12))
        Study(84 units, 42 sets, pairs)
        >>> Study.from_counts(np.dstack([[[8, 2], [5, 5]], [[6, 4], [3, 7]]]))
        Study(40 units, 2 sets, strata)
        """
        if (table is None) == (discordant is None) or not (table is None or concordant is None):
            raise ValueError("Give either a table of strata or discordant=(...) pairs, not both.")
        if table is not None:
            return cls._of(read_strata(table))
        study = cls._of(read_pairs(discordant, concordant))
        return attrs.evolve(study, lacks_concordant_pairs=concordant is None)

    @classmethod
    def from_matches(
        cls,
        frame: Any,
        treatment: str,
        outcome: str,
        matches: Any,
        *,
        treated: object = None,
        unit: str | None = None,
        drop_missing: bool | str | Sequence[str] = False,
        unmatched: object = None,
    ) -> Self:
        """Read a study from the table that was matched, and a table of who was matched to whom.

        A control that is used twice is refused. Rows that are in no match are left out.

        Parameters
        ----------
        frame, treatment, outcome, treated, drop_missing
            As in `from_frame`. The treatment is checked against the matches.
        matches : array, data frame or list of rows
            Each row has a treated unit and then its controls, with missing cells if it is short.
            Rows for the same treated unit make one set, so (treated, control) rows will do.
        unit : str, optional
            The column of `frame` to which the entries refer. By default they are labels of a
            pandas frame's index, or positions from 0 in any other frame.
        unmatched : label or list of them, optional
            Entries, such as -1, that mean no control.

        Examples
        --------
        >>> from toolkit import Study
        >>> frame = {"id": list("abcde"), "z": [1, 1, 0, 0, 0], "y": [4, 6, 3, 5, 1]}
        >>> Study.from_matches(frame, "z", "y", [(0, 2), (0, 4), (1, 3)])
        Study(5 units, 2 sets, one-to-many)
        >>> Study.from_matches(frame, "z", "y", [["a", "c", "e"], ["b", "d"]], unit="id")
        Study(5 units, 2 sets, one-to-many)
        """
        enrolment = Enrolment(Table.read(frame), treatment, outcome, treated, unit, drop_missing)
        return cls._of(read_matches(enrolment, matches, unmatched))

    @classmethod
    def _of(cls, roster: Roster) -> Self:
        fields = attrs.asdict(roster, recurse=False)
        return cls(sets=Sets(fields.pop("sizes"), fields.pop("labels")), **fields)

    def _roster(self) -> Roster:
        return Roster(
            table=self._table,
            rows=self.rows,
            treatment=self.treatment,
            outcome=self.outcome,
            sizes=self.sets.sizes,
            labels=self.sets.labels,
            left_out=self.left_out,
            roles=self._roles,
            set_columns=self._set_columns,
        )

    @cached_property
    def assignment_design(self) -> AssignmentDesign:
        """What could have been assigned: `MatchedSets`, `Strata`, or that of `with_design`."""
        if self._design is not None:
            return self._design
        return MatchedSets() if self.is_matched.all() else Strata()

    @cached_property
    def clusters(self) -> Grouping | None:
        """The clusters that were assigned whole, if any were.

        It has each unit's cluster as ``index``, their ``sizes``, and the ``study`` that models see,
        with one unit a cluster. ``sum(x)`` and ``mean(x)`` go from units to clusters. ``scores(q)``
        gives the totals that a test of the units' scores uses, and ``to_units(totals)`` goes back.
        """
        labels = self._design.clusters(self) if self._design else None
        return None if labels is None else Grouping.of(self, labels)

    @cached_property
    def exposure(self) -> Floats:
        """What each unit was assigned: 0 or 1, unless `with_design` was given other exposures."""
        return read_only(self.treatment.astype(float) if self._exposure is None else self._exposure)

    @cached_property
    def treated_counts(self) -> Integers:
        """The number of treated units in each set. With `clusters` it is refused."""
        if self.clusters:
            raise UnsupportedError(
                "With clusters, a set's number of treated units depends on the assignment, so no "
                "score may use treated_counts or signs. Take them from study.clusters.study."
            )
        return read_only(self.sets.sum(self.treatment).astype(np.intp))

    @cached_property
    def is_matched(self) -> Booleans:
        """For each set, whether it has a single treated unit or a single control.

        It is false throughout if the design does not let any unit be that one.
        """
        if self._design is not None:
            return read_only(np.zeros(len(self.sets), dtype=bool))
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
        r"""Convert each unit's chance of being singled out to its chance of treatment, or back.

        If set $i$ singles out unit $j$ with chance $p_{ij}$, that unit is treated with chance
        $p_{ij}$ where the set has one treated unit, and $1 - p_{ij}$ where it has several.

        Examples
        --------
        >>> import numpy as np
        >>> from toolkit import Study
        >>> study = Study.from_arrays([1, 1, 0], [5, 4, 1], [1, 1, 1])
        >>> study.chance_of_treatment(np.array([0.25, 0.25, 0.5])).tolist()
        [0.75, 0.75, 0.5]
        """
        return np.where(self.signs > 0, p, 1 - p)

    @property
    def design(self) -> str:
        """One of "pairs", "one-to-many", "full matching" and "strata", or another design's name."""
        if self._design is not None:
            return type(self._design).__name__
        if not self.is_matched.all():
            return "strata"
        if (self.treated_counts > 1).any():
            return "full matching"
        return "pairs" if (self.sets.sizes == 2).all() else "one-to-many"

    def column(self, column: Column) -> Floats:
        """A column as finite numbers, one a unit. `DataError` names any row that has none.

        Parameters
        ----------
        column : str or array
            A name, or one value for each row of the frame. Times become days.

        Examples
        --------
        >>> from toolkit import Study
        >>> age = {"age": [30, 60, 31, 58]}
        >>> study = Study.from_arrays([1, 1, 0, 0], [4, 2, 5, 1], list("abab"), covariates=age)
        >>> study.column("age").tolist()
        [30.0, 31.0, 60.0, 58.0]
        """
        return self._table.numbers(column, self.rows)

    def labels(self, column: Column) -> NDArray[Any]:
        """A column of any type, one value a unit, with None where it is missing.

        Parameters
        ----------
        column : str or array
            As in `column`.

        Examples
        --------
        >>> from toolkit import Study
        >>> study = Study.from_arrays([1, 0], [4, 2], [1, 1], covariates={"sex": ["f", None]})
        >>> study.labels("sex").tolist()
        ['f', None]
        """
        codes, labels = self._table.labels(column, self.rows)
        return np.append(labels.astype(object), np.array([None]))[codes]

    def covariates(self, names: Sequence[str], *, as_frame: bool = False) -> Any:
        """Columns of any type as a matrix for a learner, one row a unit.

        Text and categories become indicators, and times days; a missing number takes the median
        and gains an indicator.

        Parameters
        ----------
        names : list of str
            The treatment's and the outcome's are refused.
        as_frame : bool
            Whether to give a pandas frame, whose column names `fit_learner` passes to a pipeline
            that selects by name. They are such as "age", "age missing" and "sex = f".

        Examples
        --------
        The columns are age, whether it was missing, female and male:

        >>> from toolkit import Study
        >>> columns = {"age": [30, None, 50], "sex": ["f", "m", "m"]}
        >>> study = Study.from_arrays([1, 0, 0], [4, 2, 1], [1, 1, 1], covariates=columns)
        >>> study.covariates(["age", "sex"]).tolist()
        [[30.0, 0.0, 1.0, 0.0], [40.0, 1.0, 0.0, 1.0], [50.0, 0.0, 0.0, 1.0]]
        """
        return self._encoded(names, as_frame)

    def covariates_with(
        self, other: Study, names: Sequence[str], *, as_frame: bool = False
    ) -> tuple[Any, Any]:
        """The `covariates` of this study and of another, encoded alike.

        A learner that is fitted to the one matrix can then predict from the other.

        Examples
        --------
        >>> from toolkit import Study
        >>> study = Study.from_arrays([1, 0], [4, 2], [1, 1], covariates={"site": ["a", "b"]})
        >>> other = Study.from_arrays([1, 0], [3, 3], [1, 1], covariates={"site": ["b", "c"]})
        >>> [x.tolist() for x in study.covariates_with(other, ["site"])]
        [[[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]], [[0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]]
        """
        both = self._encoded(names, as_frame, other)
        return both[: len(self)], both[len(self) :]

    def balance_scores(self, column: Column, *, fill: bool = False) -> dict[str | None, Floats]:
        """A column of any type as scores to test for balance, each with one number a unit.

        Numbers and times give one score, under the key None. Text gives an indicator for each
        label, or for one of two. The column must pass `require_covariate`.

        Parameters
        ----------
        column : str or array
            As in `column`.
        fill : bool
            Whether to accept missing values. A missing number then takes the median, and an
            indicator under the key "(missing)" marks the units that miss a value.

        Examples
        --------
        >>> from toolkit import Study
        >>> sex = {"sex": ["f", "m", "m", "m"]}
        >>> study = Study.from_arrays([1, 0, 1, 0], [4, 2, 5, 1], [1, 1, 2, 2], covariates=sex)
        >>> study.balance_scores("sex")
        {'m': array([0., 1., 1., 1.])}
        """
        self.require_covariate(column)
        return as_scores(self._table, column, self.rows, fill=fill)

    def require_covariate(self, column: Column, *, outcome_allowed: bool = False) -> None:
        """Raise `DataError` if a column is the treatment, the outcome or a dose, or a copy of one.

        A constraint calls this on the columns from which it computes its scores. The analysis
        checks the finished scores too, but cannot see a column that was mixed with others.

        A copy is a multiple plus a constant for each set, or a monotone function of a column that
        has at least 50 values. A column that only correlates with them passes. Whether a value
        is missing must be no copy either, and a column that only one arm has draws a `DataWarning`.

        Parameters
        ----------
        column : str or array
            As in `column`.
        outcome_allowed : bool
            Whether a copy of the outcome passes, as it may under a null of no effect.

        Examples
        --------
        >>> from toolkit import DataError, Study
        >>> kg = [1.9, -0.4, 1.6, 0.7, 2.3, -1.1, 0.2, 3.0]
        >>> study = Study.from_differences(kg, covariates={"grams": [1000 * x for x in kg]})
        >>> try:
        ...     study.require_covariate("grams")
        ... except DataError as error:
        ...     print(str(error).split(",")[0])
        Column 'grams' is the outcome in another form
        """
        roles.refuse_column(self, column, spared="outcome" if outcome_allowed else None)

    def role_of(self, column: str | None) -> str | None:
        """Say what a column is, such as "treatment" or "outcome"; None for a mere covariate.

        Examples
        --------
        >>> from toolkit import Study
        >>> frame = {"z": [1, 0], "y": [4, 2], "set": [1, 1]}
        >>> Study.from_frame(frame, "z", "y", "set").role_of("y")
        'outcome'
        """
        return self._roles.get(column)

    def with_affected(self, column: str, role: str) -> Study:
        """The same study, which refuses as a covariate a column that treatment affects.

        A null calls this in `bind`, for every column that it reads besides the outcome.

        Parameters
        ----------
        column : str
            If it is the treatment or the outcome already, it stays so.
        role : str
            What the column is, as error messages should call it.

        Examples
        --------
        >>> from toolkit import DataError, Study
        >>> study = Study.from_differences([4, 1], covariates={"stay": [1, 0]})
        >>> try:
        ...     study.with_affected("stay", "length of follow-up").covariates(["stay"])
        ... except DataError as error:
        ...     print(str(error).split(",")[0])
        Column 'stay' is the length of follow-up
        """
        self._table.series(column)
        if self._roles.get(column, roles.FORMER_OUTCOME) != roles.FORMER_OUTCOME:
            return self
        named = {**self._roles, column: role}
        return attrs.evolve(self, roles=named, affected=(*self.affected, column))

    def _encoded(self, names: Sequence[str], as_frame: bool, *others: Study) -> Any:
        import pandas as pd

        names = as_names(names)
        for name in self._roles.keys() & names:
            raise roles.role_error(describe(name), self._roles[name])
        x, columns = encode(names, *((study._table, study.rows) for study in (self, *others)))
        return pd.DataFrame(x, columns=columns) if as_frame else x

    def _guarded(self) -> Iterator[tuple[str, NDArray[Any]]]:
        """The treatment and all that it affects, each with its role."""
        yield "treatment", self.treatment
        if not self.assignment_design.two_armed:
            yield "treatment", self.exposure
        yield "outcome", self.outcome
        for name in self.affected:
            yield self._roles[name], self.column(name)

    def to_rows(self, values: NDArray[Any]) -> Floats:
        """Put one value a unit back in the frame's order, with nan in the rows left out.

        A row that stands for several units gets their mean.

        Examples
        --------
        Each outcome less its set's mean, ready to be a column of the frame:

        >>> from toolkit import Study
        >>> study = Study.from_arrays([1, 1, 0, 0], [4, 2, 6, 1], list("abab"))
        >>> study.to_rows(study.sets.centre(study.outcome)).tolist()
        [-1.0, 0.5, 1.0, -0.5]
        """
        result = np.full(len(self._table), np.nan)
        result[self.rows] = values
        units = np.bincount(self.rows, minlength=len(result))
        if units.max() > 1:
            # Deviations from one unit's value keep the mean of equal values exact.
            deviations = values - result[self.rows]
            result += np.bincount(self.rows, deviations, len(result)) / np.maximum(units, 1)
        return result

    def to_frame(self) -> Any:
        """A pandas copy of the table that the study was read from, with the rows left out too.

        `rows` gives each unit's position in it.

        Examples
        --------
        >>> from toolkit import Study
        >>> Study.from_arrays([1, 0], [4, 2], ["a", "a"]).to_frame()
           treatment  outcome sets
        0          1        4    a
        1          0        2    a
        """
        return self._table.frame.copy()

    def with_outcome(self, outcome: Column) -> Study:
        """The same units and sets with another outcome.

        The former outcome can then be a negative control, but not a covariate of a learner.

        Parameters
        ----------
        outcome : str or array
            A column's name, or one value for each row of the frame.

        Examples
        --------
        >>> from toolkit import Study
        >>> study = Study.from_arrays([1, 0], [4, 2], [1, 1], covariates={"later": [7, 3]})
        >>> study.with_outcome("later").outcome.tolist()
        [7.0, 3.0]
        """
        named = {n: roles.FORMER_OUTCOME if r == "outcome" else r for n, r in self._roles.items()}
        if isinstance(outcome, str) and named.get(outcome) != "treatment":
            named[outcome] = "outcome"
        return attrs.evolve(self, outcome=self.column(outcome), roles=named)

    def with_columns(self, columns: Mapping[str, ArrayLike]) -> Study:
        """The same study with more columns. Its treatment, outcome and sets stay as they are.

        Parameters
        ----------
        columns : dict
            By name, each with one value for each row of the frame; see `to_rows`.

        Examples
        --------
        >>> from toolkit import Study
        >>> study = Study.from_arrays([1, 0], [4, 2], [1, 1])
        >>> study.with_columns({"age": [30, 31]}).column("age").tolist()
        [30.0, 31.0]
        """
        if (own := getattr(self._design, "column", None)) in columns:
            raise DataError(f"Column {own!r} defines the study's design. Use another name.")
        added = {name: self._table.series(values).array for name, values in columns.items()}
        return attrs.evolve(self, table=Table.read(self._table.frame.assign(**added)))

    def with_design(self, design: AssignmentDesign, *, exposure: Column | None = None) -> Study:
        """The same study, with another account of what could have been assigned in each set.

        Parameters
        ----------
        design : AssignmentDesign
            It must allow the assignment that was observed.
        exposure : str or array, optional
            What was assigned to each unit, such as a dose, if that is not just the treatment.
            `treatment` then marks the units whose exposure is above their set's mean.

        Examples
        --------
        >>> from itertools import permutations
        >>> from toolkit import AssignmentDesign, Study
        >>> class Doses(AssignmentDesign):
        ...     def assignments(self, study, units):
        ...         return permutations(study.exposure[units])
        >>> study = Study.from_matrix([[5, 3, 2]], covariates={"mg": [[40, 10, 0]]})
        >>> study.with_design(Doses(), exposure="mg")
        Study(3 units, 1 sets, Doses)
        """
        if not isinstance(design, AssignmentDesign):
            raise TypeError(f"design must be an AssignmentDesign; got {design!r:.80}.")
        if design.two_armed:
            raise ValueError(
                f"{type(design).__name__} is a design that a study finds from its own sets. "
                "Leave with_design out."
            )
        study = attrs.evolve(self, design=design)
        if exposure is not None:
            if isinstance(exposure, str):
                if self.role_of(exposure) == "outcome":
                    raise DataError(f"Column {exposure!r} is the outcome, so it is no exposure.")
                study = attrs.evolve(study, roles={**self._roles, exposure: "treatment"})
            values = self.column(exposure)
            study = attrs.evolve(
                study, exposure=values, treatment=above_set_mean(self.sets.index, values)
            )
        design.draws(study, np.zeros(len(study)))  # This refuses an assignment that it lacks.
        return study

    def redrawn(self, rng: int | np.random.Generator, odds: ArrayLike = 1.0) -> Study:
        r"""The same study with a new assignment from its design, which has no effect on anyone.

        An assignment $z$ has a chance in proportion to $\prod_j o_j^{z_j}$. The new one is in
        `treatment` and `exposure`, and no column of the frame changes.

        Parameters
        ----------
        rng : int or Generator
        odds : array, optional
            The odds $o_j$, one a unit. By default there is no bias.

        Examples
        --------
        >>> from toolkit import Study
        >>> Study.from_matrix([[5, 3, 2]]).redrawn(0, odds=[1, 1, 1e9]).treatment.tolist()
        [False, False, True]
        """
        odds = np.asarray(odds, dtype=float)
        if odds.shape not in ((), (len(self),)) or not np.all((odds > 0) & (odds < np.inf)):
            raise ValueError(f"odds must be {len(self)} positive, finite numbers, one a unit.")
        odds = np.broadcast_to(odds, len(self))
        drawn = self.assignment_design.redraw(self, np.random.default_rng(rng), odds)
        if self._exposure is None:
            return attrs.evolve(self, treatment=drawn > 0.5)
        return attrs.evolve(self, exposure=drawn, treatment=above_set_mean(self.sets.index, drawn))

    def subset(self, keep: Booleans) -> Study:
        """The study of some of the sets. Its frame is the same, with the other rows left out.

        Parameters
        ----------
        keep : array of bool
            One flag a set. Choose by covariates: a choice by treatments or outcomes makes tests
            invalid.

        Examples
        --------
        >>> from toolkit import Study
        >>> study = Study.from_matrix([[5, 3, 2], [4, 1], [2, 6]])
        >>> study.subset(study.sets.sizes == 2)
        Study(4 units, 2 sets, pairs)
        """
        keep = np.asarray(keep)
        if keep.dtype != bool or keep.shape != (len(self.sets),) or not keep.any():
            raise ValueError(f"keep must be {len(self.sets)} booleans, at least one of them true.")
        units = keep[self.sets.index]
        reason = "outside this subset"
        left_out = {**self.left_out, reason: self.left_out.get(reason, 0) + int((~units).sum())}
        return attrs.evolve(self._take(np.flatnonzero(units)), left_out=left_out)

    def _take(self, units: Integers) -> Study:
        """The study of these units in this order, which must keep each set's together."""
        index = self.sets.index[units]
        starts = np.flatnonzero(np.diff(index, prepend=-1))
        return attrs.evolve(
            self,
            treatment=self.treatment[units],
            outcome=self.outcome[units],
            exposure=None if self._exposure is None else self._exposure[units],
            sets=Sets(np.diff(starts, append=len(units)), self.sets.labels[index[starts]]),
            rows=self.rows[units],
        )

    def require_matched(self, user: str, remedy: str, *, pairs: bool = False) -> None:
        """Raise `UnsupportedError` unless every set has one treated unit or one control.

        A plug-in calls this to refuse a design in the same words as the built-in ones.

        Parameters
        ----------
        user : str
            The plug-in's name.
        remedy : str
            A sentence that says what to use instead.
        pairs : bool
            Whether the sets must be pairs.

        Examples
        --------
        >>> from toolkit import Study, UnsupportedError
        >>> try:
        ...     Study.from_matrix([[5, 3, 2]]).require_matched("Mine", "Use Rosenbaum.", pairs=True)
        ... except UnsupportedError as error:
        ...     print(error)
        Mine needs pairs, but set 0 has 1 treated and 2 control units. Use Rosenbaum.
        """
        if self._design is not None:
            raise UnsupportedError(
                f"{user} needs matched sets, but this study has the design {self.design}. "
                f"{self._design.advice}"
            )
        if not (self.sets.sizes == 2 if pairs else self.is_matched).all():
            raise UnsupportedError(not_matched(self._roster(), user, remedy, pairs))

    def summary(self) -> Summary:
        """Describe the rows used and left out, and the sizes of the sets.

        Examples
        --------
        >>> from toolkit import Study
        >>> Study.from_matrix([[5, 3, 2], [4, 1], [2, 6]]).summary().to_frame()
           treated  controls  sets
        0        1         1     2
        1        1         2     1
        """
        return summarize_study(self)
