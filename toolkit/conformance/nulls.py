"""What the scores of a null hypothesis must satisfy."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from toolkit.arrays import Floats
from toolkit.conformance.rewriting import borrowed, reassigned, reordered
from toolkit.conformance.verdicts import POSITIONAL, UNSEEDED, require
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import NullHypothesis
from toolkit.interfaces.parameters import field_names, vary
from toolkit.nulls.joint import JointNull
from toolkit.program.statistics import one_per_unit, standardize
from toolkit.study.study import Study

_STEPS = (-1e6, -1e3, -1, 1, 1e3, 1e6)


def check_nulls(
    null: NullHypothesis, study: Study, model: SensitivityModel, *, no_effect: bool = False
) -> bool:
    """Check a settled null's scores, and say whether they could be checked against the assignment.

    That takes a version of the null that claims no effect. `no_effect` says that this is one.
    """
    is_fixed = True
    for own, member in _members(null, study):
        is_fixed &= _check_statistic(member, own, no_effect)
        if member._is_aimed:
            _check_aim(member, own, model)
    return is_fixed


def _members(null: NullHypothesis, study: Study) -> list[tuple[Study, NullHypothesis]]:
    """A joint null is checked null by null, each on a study of its own outcome."""
    if not isinstance(null, JointNull):
        return [(study, null)]
    return [member._settled(study, "two-sided")[:2] for member in null.nulls]


def _check_statistic(null: NullHypothesis, study: Study, no_effect: bool) -> bool:
    scores = _scores(null, study)
    require(_same(scores, _scores(null, study)), f"The statistic of {null!r:.80} {UNSEEDED}")
    shuffled, order = reordered(study)
    require(
        _same(scores[order], _scores(null, shuffled), 1e-3),
        f"The statistic of {null!r:.80} {POSITIONAL}",
    )
    has_effect = "effect" in field_names(null)
    versions = [null] if no_effect else _without_effect(null)
    neutral = next((version for version in versions if _is_fixed(version, study, scores)), None)
    if neutral is None:
        # Huber's scores, for one, may not exist for a rare outcome once the effect is 0.
        proven = no_effect or (has_effect and _is_fixed(_at(null, 0.0), study, scores) is False)
        require(
            not proven,
            f"The scores of {null!r:.80} changed with the assignment although no outcome did, "
            "even with no effect. Under the null they must be fixed: see the treatment only to "
            "take the effect away.",
        )
    else:
        _check_sign(neutral, study)
    if has_effect and not null._dose_column:  # A dose may fall with the instrument.
        _check_effect(null, study)
    return neutral is not None


def _check_aim(null: NullHypothesis, study: Study, model: SensitivityModel) -> None:
    """Aimed scores must ignore who was treated, and count a large effect towards its own side."""
    rows, studies = null._raw_rows(study), (study, study, reassigned(study))
    for side in (1, -1):
        aimed, again, other = (
            standardize(study, null._aimed_rows(rows, each, model, side)[0]) for each in studies
        )
        require(_same(aimed, again), f"The aim of {null!r:.80} {UNSEEDED}")
        require(
            _same(aimed, other),
            f"The aim of {null!r:.80} changed with the assignment, so its test is invalid. Use the "
            "model and the sets, but never who was treated.",
        )
        require(
            aimed @ standardize(study, side * rows[0]) >= 0,
            f"The aim of {null!r:.80} points away from side {side}. Its large scores must be "
            "evidence for the side that it is given.",
        )


def _without_effect(null: NullHypothesis) -> Iterator[NullHypothesis | None]:
    """The versions of a null that might claim no effect: a shift of 0, or a ratio of 1."""
    yield from (null, _at(null, 0.0), _at(null, 1.0))
    numbers = [n for n in field_names(null) if type(getattr(null, n, None)) in (int, float)]
    for names in (numbers, *([name] for name in numbers)):
        yield _at(null, 0.0, names)


def _at(null: NullHypothesis, value: float, others: Sequence[str] = ()) -> NullHypothesis | None:
    """With its effect and these other fields at this value, and no effect model; if it can be."""
    changes = dict.fromkeys(["effect", *others], value) | {"effect_model": None}
    with suppress(ValueError):
        return vary(null, **{name: changes[name] for name in changes.keys() & field_names(null)})
    return None


def _is_fixed(version: NullHypothesis | None, study: Study, given: Floats) -> bool | None:
    """Whether the scores ignore the assignment, or None if this version gives none to judge."""
    if version is not None:
        with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
            scores = _scores(version, study)
            # A field at 0 may wipe the scores out, which proves nothing.
            if scores.any() or not (given.any() and _varies(study)):
                return _same(scores, _scores(version, reassigned(study)))
    return None


def _check_sign(null: NullHypothesis, study: Study) -> None:
    study = reassigned(study)  # Covariates that predict treatment could absorb the difference.
    best, worst = _arranged(study, 1), _arranged(study, -1)
    gain = (_scores(null, best) - _scores(null, worst)) @ study.treatment
    if null._dose_column and getattr(null, "direction", None) == "falls":
        gain = -gain  # A positive effect of a dose that falls lowers the outcome.
    plain = (standardize(study, best.outcome) - standardize(study, worst.outcome)) @ study.treatment
    require(
        gain >= -plain / 2 - 1e-6,  # Scores of spread may lean either way a little.
        f"{null!r:.80} counts a large positive effect against 'greater'. Reverse the scores' sign.",
    )


def _check_effect(null: NullHypothesis, study: Study) -> None:
    found = _along_effects(null, study)
    if len(found) < 2:
        return
    require(
        not found[0] @ study.treatment < 0 < found[-1] @ study.treatment,
        f"The deviate of {null!r:.80} does not fall as effect rises, so intervals would fail.",
    )
    # A ratio has nothing to act on where the treated all have an outcome of 0.
    require(
        not (
            _all_same(found)
            and _varies(study)
            and all(_all_same(_along_effects(null, _arranged(study, sign))) for sign in (1, -1))
        ),
        f"{null!r:.80} ignores its effect, so intervals would fail.",
    )


def _along_effects(null: NullHypothesis, study: Study) -> list[Floats]:
    """The scores at effects from far below the estimate to far above, where they exist."""
    centre, step = null.effect_scale(study)
    found = []
    for steps in _STEPS:
        with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
            found.append(_scores(vary(null, effect=centre + steps * step), study))
    return found


def _arranged(study: Study, sign: int) -> Study:
    """Give the treated each set's highest outcomes or, with a sign of -1, its lowest."""
    index, donors = study.sets.index, np.empty(len(study), dtype=np.intp)
    donors[np.lexsort([study.treatment, index])] = np.lexsort([sign * study.outcome, index])
    return borrowed(study, "outcome", donors)


def _varies(study: Study) -> bool:
    return bool(standardize(study, study.outcome).any())


def _all_same(found: Sequence[Floats]) -> bool:
    return all(_same(found[0], scores) for scores in found[1:])


def _scores(null: NullHypothesis, study: Study) -> Floats:
    source = f"{type(null).__name__}.statistic"
    return standardize(study, one_per_unit(null.statistic(study), len(study), source))


def _same(first: Floats, second: Floats, error: float = 1e-6) -> bool:
    return bool(np.linalg.norm(first - second) <= error * np.linalg.norm(first))
