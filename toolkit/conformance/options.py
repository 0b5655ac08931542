"""What the options of a composite null must satisfy."""

from contextlib import suppress

import numpy as np

from toolkit.conformance.growth import moved
from toolkit.conformance.rewriting import arranged
from toolkit.conformance.verdicts import UNSEEDED, require
from toolkit.errors import DataError
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull
from toolkit.interfaces.parameters import field_names
from toolkit.program.options import Options
from toolkit.program.program import SIGNS
from toolkit.search.effect_line import EffectLine

_MOST, _FAR, _ERROR = 64, 1e3, 1e-9
_NEGATE = "For side -1, negate the scores, the spend and the budget of side 1."


def check_options(bound: BoundNull, model: SensitivityModel) -> None:
    """Check that the options are repeatable, face the side tested, and follow the effect."""
    null, sign = bound.null, SIGNS[bound.alternative]
    for side in (sign,) if sign else (1, -1):
        _least_excess(bound, model, side)  # This checks the shapes, and that the model suits.
        require(_same(bound, bound, side), f"The list of options of {null!r:.80} {UNSEEDED}")
        _check_sign(bound, moved(model, 0), side)
        if "effect" in field_names(null) and bound.study.sets.centre(bound.study.outcome).any():
            _check_effect(bound, model, side)


def _check_sign(bound: BoundNull, model: SensitivityModel, side: int) -> None:
    with suppress(DataError):  # The effect may be out of range once the outcomes have moved.
        studies = (arranged(bound.study, sign) for sign in (side, -side))
        best, worst = (
            _least_excess(bound.null.bind(study, bound.alternative), model, side)
            for study in studies
        )
        require(
            not best < -_ERROR < _ERROR < worst,
            f"The scores of {bound.null!r:.80} point away from side {side}. {_NEGATE}",
        )


def _check_effect(bound: BoundNull, model: SensitivityModel, side: int) -> None:
    line, (centre, step) = EffectLine(bound), bound.null.effect_scale(bound.study)
    # The null of this side goes from claiming much to claiming little.
    strong, weak = (line.at(centre + far * side * step) for far in (-_FAR, _FAR))
    if strong.null.effect == weak.null.effect:
        return
    require(
        not _same(strong, weak, side),
        f"{bound.null!r:.80} ignores its effect, so intervals would fail.",
    )
    first, second = (_least_excess(each, model, side) for each in (strong, weak))
    require(
        second <= max(first, 0) + _ERROR,
        f"On side {side}, {bound.null!r:.80} gains evidence as it claims less. {_NEGATE}",
    )


def _least_excess(bound: BoundNull, model: SensitivityModel, side: int) -> float:
    region = bound.region(model, bound.scores(model, side))
    return region.support(np.ones(1), np.zeros(1), 0.0)[1]


def _same(one: BoundNull, other: BoundNull, side: int) -> bool:
    lists: list[Options] = [each.null.options(each.study, side, _MOST) for each in (one, other)]
    first, second = lists
    return (
        first.budget == second.budget
        and np.array_equal(first.spend, second.spend)
        and np.array_equal(first.scores, second.scores, equal_nan=True)
    )
