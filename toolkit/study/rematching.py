"""The study that a table would have given with other treatments, had it been matched again."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from toolkit.arrays import Booleans, Integers
from toolkit.errors import DataError, DataWarning, PluginError, UnsupportedError, silenced
from toolkit.reading.columns.set_labels import read_sets
from toolkit.reading.columns.table import Table
from toolkit.reading.enrolment import Enrolment
from toolkit.reading.selection import read_treatment
from toolkit.study.study import Study

Match = Callable[[Any], Any]
"""From a pandas data frame to each row's set label, which is missing for an unmatched row."""


def rematch(study: Study, treatment: Booleans, match: Match) -> Study:
    """Give each row of the study's frame this treatment, and read the sets that `match` forms."""
    name, outcome = _role_columns(study)
    treated_row, control_row = _row_of_each_arm(study, name)
    frame, treated = study.to_frame(), study._table.series(name).iloc[treated_row]
    cells = frame[name].array
    frame[name] = cells.take(np.where(treatment, treated_row, control_row))
    table, drops = Table(frame), "with a missing value" in study.left_out
    # Rows go unmatched in draw after draw. `left_out` counts them.
    with silenced(DataWarning):
        codes, labels = _read_labels(table, match(frame.copy()))
        if study.is_matched.all() and "in sets with one arm" not in study.left_out:
            _require_matched(codes, labels, treatment, name)
        if not drops:
            _require_outcomes(table, outcome, np.flatnonzero(codes >= 0))
        enrolment = Enrolment(table, name, outcome, treated, drop_missing=drops)
        drawn = Study._of(enrolment.build(codes, labels, may_repeat=True))
    return attrs.evolve(drawn, roles=study._roles)


def _role_columns(study: Study) -> tuple[str, str]:
    """The names of the treatment and of the outcome."""
    if not study.assignment_design.two_armed:
        raise UnsupportedError(
            f"Matching again treats units one by one, unlike the design {study.design}. "
            "Use lambda rng: study.redrawn(rng, odds) as the generator."
        )
    if np.bincount(study.rows).max() > 1:
        raise UnsupportedError(
            "Matching again needs one row a unit, and this study was read with frequency=. Repeat "
            "each row that often, and read it without."
        )
    names = {role: name for name, role in study._roles.items()}
    if "outcome" not in names:
        raise UnsupportedError(
            "Matching again needs the outcome as a column, for the unmatched rows too. Use "
            'study.with_columns({"name": values}).with_outcome("name").'
        )
    return names["treatment"], names["outcome"]


def _row_of_each_arm(study: Study, name: str) -> tuple[int, int]:
    """A treated row and a control row, whose cells spell the arms as `match` expects them."""
    table, rows = study._table, study.rows
    label = table.series(name).iloc[rows[study.treatment.argmax()]]
    arms = read_treatment(table, name, rows, label, remedy="")
    if (arms != study.treatment).any():  # NullDraws leaves the column as it was.
        arms = read_treatment(table, name, rows, None, remedy="")
    return rows[arms.argmax()], rows[arms.argmin()]


def _read_labels(table: Table, returned: Any) -> tuple[Integers, NDArray[Any]]:
    wanted = "match must return one set label for each row of the frame, and nan if it has none"
    if np.ndim(returned) != 1:
        raise PluginError(f"{wanted}; got {type(returned).__name__} of shape {np.shape(returned)}.")
    try:
        return read_sets(table, table.series(returned).array)
    except DataError as error:
        raise PluginError(f"{wanted}. {error}") from error


def _require_matched(codes: Integers, labels: NDArray[Any], treatment: Booleans, name: str) -> None:
    """A function that ignored the new treatments would hide all that matching does."""
    inside = codes >= 0
    treated, controls = (np.bincount(codes[inside], arm[inside]) for arm in (treatment, ~treatment))
    wrong = (np.minimum(treated, controls) != 1) & (treated + controls > 1)
    if wrong.any():
        first = wrong.argmax()
        raise PluginError(
            f"The study has matched sets, but match put {treated[first]:.0f} treated and "
            f"{controls[first]:.0f} control units in set {labels.tolist()[first]!r}. It must match "
            f"the frame that it is given, whose column {name!r} holds the new treatments, and "
            "give unmatched rows nan."
        )


def _require_outcomes(table: Table, outcome: str, rows: Integers) -> None:
    if (absent := table.missing(outcome, rows)).any():
        raise DataError(
            f"Column {outcome!r} is missing in {table.name_rows(rows[absent])}, which other "
            "treatments bring into a set. Fill it in. For Calibrated any value will do, unless a "
            "score is learned from the outcome."
        )
