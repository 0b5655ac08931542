"""The two comparisons that a study with two control groups holds."""

import attrs
import numpy as np

from toolkit.arrays import Booleans
from toolkit.errors import DataError, DataWarning, UnsupportedError, first_few, suggest, warn
from toolkit.reading.selection import in_two_armed_set
from toolkit.study.study import Study


def comparisons(study: Study, group: str, second: object) -> tuple[Study, Study]:
    """The treated against the first control group, and both of these against the second."""
    if not study.assignment_design.two_armed:
        raise UnsupportedError(
            f"Two control groups need units that were assigned one by one to arms, but this study "
            f"has the design {study.design}. Read each comparison as a study of its own."
        )
    is_second = _in_second_group(study, group, second)
    # The groups are treatments now, which no score may be built from.
    study = attrs.evolve(study, roles={**study._roles, group: "treatment"}, set_columns=())
    return (
        _comparison(study, study.treatment, ~is_second, "first"),
        _comparison(study, ~is_second, np.ones(len(study), dtype=bool), "second"),
    )


def _in_second_group(study: Study, group: str, second: object) -> Booleans:
    if not isinstance(group, str):
        raise TypeError(f"group must be the name of a column; got {group!r:.80}.")
    labels, is_control = study.labels(group), ~study.treatment
    missing = is_control & np.array([label is None for label in labels])
    if missing.any():
        raise DataError(
            f"Column {group!r} does not say which group every control is in: it is missing in "
            f"{study._table.name_rows(study.rows[missing])}."
        )
    found = list(dict.fromkeys(labels[is_control]))
    if len(found) != 2:
        raise DataError(
            f"Column {group!r} must put the controls in two groups, but it has {len(found)} among "
            f"them: {first_few(found)}."
        )
    if second not in found:
        raise DataError(f"No control has {second!r} in column {group!r}. {suggest(second, found)}")
    is_second = np.array([label == second for label in labels])
    if (both := is_second & study.treatment).any():
        raise DataError(
            f"Column {group!r} puts treated units in the control group {second!r}: "
            f"{study._table.name_rows(study.rows[both])}. Give the treated a label of their own, "
            "or none."
        )
    return is_second


def _comparison(study: Study, treatment: Booleans, eligible: Booleans, which: str) -> Study:
    """The study of the `eligible` units with this treatment, in the sets that keep both arms."""
    units = np.flatnonzero(eligible)
    units = units[in_two_armed_set(study.sets.index[units], treatment[units])]
    kept = attrs.evolve(study, treatment=treatment)._take(units)
    if lost := len(study.sets) - len(kept.sets):
        warn(
            f"The {which} factor leaves out {lost} of {len(study.sets)} sets, which have no "
            f"control from the {which} group.",
            DataWarning,
        )
    left_out = {**study.left_out, "outside this factor": len(study) - len(units)}
    return attrs.evolve(kept, left_out={why: count for why, count in left_out.items() if count})
