"""Reading a study from data that do not have one row a unit."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from toolkit.reading.columns.table import Table
from toolkit.reading.enrolment import Enrolment
from toolkit.reading.layouts import counts, matrices
from toolkit.reading.layouts.frames import FrameReaders
from toolkit.reading.layouts.matches import read_matches
from toolkit.validators import as_names


class ShapeReaders(FrameReaders):
    """The constructors of `Study` for differences, matrices, counts and lists of matches."""

    __slots__ = ()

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
        table = matrices.halve(differences, covariates, may_miss=bool(drop_missing))
        if drop_missing and drop_missing is not True:
            drop_missing = ["outcome" if n == "differences" else n for n in as_names(drop_missing)]
        pairs = np.arange(len(table) // 2)
        enrolment = Enrolment(table, "treatment", "outcome", drop_missing=drop_missing)
        return enrolment.build(cls, np.repeat(pairs, 2), pairs, may_repeat=True)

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
        table, codes, labels, filled = matrices.unfold(
            outcomes, covariates, treated_first, frequency, may_miss=bool(drop_missing)
        )
        enrolment = Enrolment(table, "treatment", "outcome", drop_missing=drop_missing)
        return enrolment.build(cls, codes, labels, filled=filled, may_repeat=frequency is not None)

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
        if table is None:
            frequency = counts.of_pairs(discordant, concordant)
            study: Any = cls.from_matrix(counts.PAIRS, frequency=frequency)
            return attrs.evolve(study, lacks_concordant_pairs=concordant is None)
        units, strata = counts.of_strata(table)
        enrolment = Enrolment(units, "treatment", "outcome")
        return enrolment.build(cls, strata, np.arange(strata.max(initial=0) + 1), may_repeat=True)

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
        return enrolment.build(
            cls, *read_matches(enrolment, matches, unmatched), no_set="in no match"
        )
