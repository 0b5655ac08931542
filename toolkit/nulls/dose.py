"""The dose that an instrument encourages: reading it, and finding which way it moves."""

import math
from typing import Any

import numpy as np

from toolkit import validators
from toolkit.arrays import Floats
from toolkit.errors import DataError, UnsupportedError
from toolkit.interfaces.parameters import vary
from toolkit.nulls.weak.clusters import arm_differences
from toolkit.references.studentized import student_tail
from toolkit.study.designs.clusters import assigned, totalled
from toolkit.study.study import Study

# A direction is read from the data only if the wrong one would be this unlikely.
_WRONG_DIRECTION = 0.0005


def check_column(null: Any, attribute: Any, column: Any) -> None:
    if not (column is None or isinstance(column, str)):
        raise TypeError(
            f"{attribute.name} must be a column's name; got {type(column).__name__}. Add values to "
            f'a study with study.with_columns({{"{attribute.name}": values}}).'
        )


def check_direction(null: Any, attribute: Any, direction: Any) -> None:
    validators.check_choice("direction", direction, ("auto", "rises", "falls"))
    if direction != "auto" and null.dose is None:
        raise ValueError("direction says how a dose moves with the instrument, so it needs dose=.")


def settle_dose(study: Study, null: Any, alternative: str) -> tuple[Study, Any]:
    """Check the dose and fix its direction, once for all the parts of a study.

    The study that is returned refuses the dose as a covariate, since the instrument affects it.
    """
    if null.dose is None:
        return study, null
    if null.direction != "auto" and null.dose in study.affected:  # It is settled already.
        return study, null
    dose = study.column(null.dose)
    if np.array_equal(dose, study.treatment) and null.direction != "falls":
        return study, vary(null, dose=None, direction="auto")
    if study.role_of(null.dose) == "outcome":
        raise DataError(
            f"Column {null.dose!r} is the outcome, so it cannot be the dose. Name the column that "
            "holds how much treatment each unit took."
        )
    if (study.sets.max(dose)[study.sets.index] == dose).all():
        raise DataError(
            f"The dose {null.dose!r} is constant within every set, so the data say nothing about "
            "its effect. Name the treatment that each unit took, and do not match on it."
        )
    if null.direction == "auto":
        differences = _differences(study, dose)
        if alternative != "two-sided" and not _is_clear(differences):
            raise UnsupportedError(
                f"A one-sided test needs to know whether the instrument raises or lowers "
                f"{null.dose!r}, and the data leave that in doubt. If the design tells you, give "
                'the null direction="rises" or "falls". Otherwise use alternative="two-sided".'
            )
        null = vary(null, direction="falls" if differences.sum() < 0 else "rises")
    return study.with_affected(null.dose, "dose"), null


def dose_allowance(study: Study, null: Any) -> list[Floats | float]:
    """What other doses could add to each set's difference in mean scores, at either extreme.

    The instrument may fix the dose. If not, any unit could take any dose within the range seen.
    """
    if getattr(null, "dose", None) is None:
        return [0.0]
    dose = study.column(null.dose)
    if np.ptp(dose[study.treatment]) == np.ptp(dose[~study.treatment]) == 0:
        return [0.0]
    slope = -null.effect if getattr(null, "direction", None) == "falls" else null.effect
    seen = arm_differences(study, dose)
    return [slope * (seen - other) for other in (-np.ptp(dose), np.ptp(dose))]


def _differences(study: Study, dose: Floats) -> Floats:
    """Independent terms whose sum is the treated units' total dose, less its mean.

    There is one for each matched set, and one for each unit of a larger stratum.
    """
    study, dose = assigned(study), totalled(study, dose)
    sets = study.sets
    terms = sets.centre(dose) * sets.centre(study.treatment.astype(float))
    return np.append(sets.sum(terms)[study.is_matched], terms[~study.is_matched[sets.index]])


def _is_clear(differences: Floats) -> bool:
    total, spread = abs(differences.sum()), differences.std()
    t = total / (spread * math.sqrt(len(differences))) if spread else math.inf
    return bool(total) and student_tail(len(differences))(t) < _WRONG_DIRECTION
