"""What the scores of a null hypothesis must satisfy."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from numbers import Real

import attrs
import numpy as np

from toolkit.arrays import Floats, read_only
from toolkit.conformance.counterfactuals import changes_with_assignment
from toolkit.conformance.growth import moved
from toolkit.conformance.options import check_options
from toolkit.conformance.overrides import check_overrides
from toolkit.conformance.reach import LINEAR, Probe, Reach
from toolkit.conformance.rewriting import arranged, reassigned, reordered
from toolkit.conformance.verdicts import POSITIONAL, UNSEEDED, require
from toolkit.errors import SolverError, UnsupportedError
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull, NullHypothesis
from toolkit.interfaces.parameters import field_names, vary
from toolkit.program.statistics import one_per_unit, standardize
from toolkit.search.effect_line import EffectLine
from toolkit.study.study import Study

# What a null may raise at values that the check chose, and its author never meant.
_BREAKDOWNS = (ValueError, ArithmeticError, TypeError, LookupError)
_STEPS = (-1e6, -1e3, -1, 1, 1e3, 1e6)


def check_nulls(bound: BoundNull, model: SensitivityModel, *, no_effect: bool = False) -> bool:
    """Check a null's scores, and say whether they could be checked against the assignment.

    That takes a version of the null that claims no effect. `no_effect` says that this is one.
    """
    if bound.null.is_composite:
        check_options(bound, model)
        return True
    is_fixed = True
    check_overrides(
        bound.null, lambda spy: spy.bind(bound.study, bound.alternative).scores(model, 1)
    )
    for member in bound.members().values() or [bound]:
        is_fixed &= _check_statistic(member, no_effect)
        if member.is_aimed:
            _check_aim(member, model)
    if not bound.null.is_sharp:
        _check_use_of_model(bound, model)
    return is_fixed


def _check_statistic(bound: BoundNull, no_effect: bool) -> bool:
    null, study = bound.null, bound.study
    scores = _scores(null, study)
    require(_same(scores, _scores(null, study)), f"The statistic of {null!r:.80} {UNSEEDED}")
    shuffled, order = reordered(study)
    require(
        _same(scores[order], _scores(null, shuffled), 1e-3),
        f"The statistic of {null!r:.80} {POSITIONAL}",
    )
    has_effect = isinstance(getattr(null, "effect", None), Real) and "effect" in field_names(null)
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
        _check_sign(
            neutral,
            study,
            is_reversed=getattr(null, "direction", None) == "falls" and bool(bound.dose),
        )
    if has_effect and not bound.dose:  # A dose may fall with the instrument.
        with suppress(UnsupportedError):  # A null may refuse any effect but its own.
            _check_effect(bound)
    if null.is_sharp and not bound.dose:
        _check_fixed(bound, has_effect and neutral is null)
    return neutral is not None


def _check_fixed(bound: BoundNull, claims_no_effect: bool) -> None:
    """Intervals try other effects, so a null of no effect is checked at a typical one."""
    if claims_no_effect:
        with suppress(UnsupportedError):
            bound = EffectLine(bound).typical
    require(
        not changes_with_assignment(bound.null, bound.study),
        f"The scores of {bound.null!r:.80} change with the assignment even if it is true: had two "
        "units traded arms, no outcomes could have given the same scores. Take the effect away "
        "first, and only then cap, rank or adjust what is left.",
    )


def _check_use_of_model(bound: BoundNull, model: SensitivityModel) -> None:
    """Where the model grows, so must the region of a null that has its own."""
    probe, least = Probe.of(bound.study), moved(model, 0)
    own = Probe.along(bound.study, bound.scores(model, 1)[0], probe.scores[1])
    for larger in (model, moved(model, 2)):
        with suppress(UnsupportedError, SolverError):
            if own.scores[0].any() and own.reach(larger).exceeds(own.reach(least)):
                regions = (
                    bound.region(each, read_only(own.scores.copy())) for each in (larger, least)
                )
                require(
                    Reach.differs(*(own.reach_of(region, LINEAR) for region in regions)),
                    f"{bound.null!r:.80} ignores the model: its region is the same under "
                    f"{larger!r:.80} as under {least!r:.80}. Build it from the model "
                    "that it is given.",
                )
                return


def _check_aim(bound: BoundNull, model: SensitivityModel) -> None:
    """Aimed scores must ignore who was treated, and count a large effect towards its own side."""
    null, study, elsewhere = (
        bound.null,
        bound.study,
        attrs.evolve(bound, study=reassigned(bound.study)),
    )
    # The outcomes have not moved with the treatments, so the copy keeps the first one's scores.
    vars(elsewhere).update(statistic=bound.statistic, responses=bound.responses)
    for side in (1, -1):
        aimed, again, other = (
            standardize(study, each.scores(model, side)[0]) for each in (bound, bound, elsewhere)
        )
        require(_same(aimed, again), f"The aim of {null!r:.80} {UNSEEDED}")
        require(
            _same(aimed, other),
            f"The aim of {null!r:.80} changed with the assignment, so its test is invalid. Use the "
            "model and the sets, but never who was treated.",
        )
        require(
            aimed @ standardize(study, side * bound.statistic) >= 0,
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
    changes: dict[str, object] = {"effect_model": None}
    for name in ("effect", *others):  # A whole number stays one, as the null may need it to be.
        changes[name] = int(value) if isinstance(getattr(null, name, None), int) else value
    with suppress(ValueError, TypeError):
        return vary(null, **{name: changes[name] for name in changes.keys() & field_names(null)})
    return None


def _is_fixed(version: NullHypothesis | None, study: Study, given: Floats) -> bool | None:
    """Whether the scores ignore the assignment, or None if this version gives none to judge."""
    if version is not None:
        with suppress(*_BREAKDOWNS), np.errstate(all="ignore"):
            scores = _scores(version, study)
            # A field at 0 may wipe the scores out, which proves nothing.
            if scores.any() or not (given.any() and _varies(study)):
                return _same(scores, _scores(version, reassigned(study)))
    return None


def _check_sign(null: NullHypothesis, study: Study, *, is_reversed: bool) -> None:
    study = reassigned(study)  # Covariates that predict treatment could absorb the difference.
    best, worst = arranged(study, 1), arranged(study, -1)
    gain = (_scores(null, best) - _scores(null, worst)) @ study.treatment
    if is_reversed:
        gain = -gain  # A positive effect of a dose that falls lowers the outcome.
    plain = (standardize(study, best.outcome) - standardize(study, worst.outcome)) @ study.treatment
    require(
        gain >= -plain / 2 - 1e-6,  # Scores of spread may lean either way a little.
        f"{null!r:.80} counts a large positive effect against 'greater'. Reverse the scores' sign.",
    )


def _check_effect(bound: BoundNull) -> None:
    null, study = bound.null, bound.study
    found = _along_effects(bound, study)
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
            and all(_all_same(_along_effects(bound, arranged(study, sign))) for sign in (1, -1))
        ),
        f"{null!r:.80} ignores its effect, so intervals would fail.",
    )


def _along_effects(bound: BoundNull, study: Study) -> list[Floats]:
    """The scores at effects from far below the estimate to far above, where they exist."""
    (centre, step), (low, high, integer) = bound.null.effect_scale(study), bound.domain
    effects = {centre + steps * step for steps in _STEPS}
    effects |= {low + 1e-3, low + 1, low + 1e3, high - 1e3, high - 1, high - 1e-3}
    found = []
    for effect in sorted(effect for effect in effects if low < effect < high):
        with suppress(*_BREAKDOWNS), np.errstate(all="ignore"):
            there = vary(bound.null, effect=round(effect) if integer else effect)
            found.append(_scores(there, study))
    return found


def _varies(study: Study) -> bool:
    return bool(standardize(study, study.outcome).any())


def _all_same(found: Sequence[Floats]) -> bool:
    return all(_same(found[0], scores) for scores in found[1:])


def _scores(null: NullHypothesis, study: Study) -> Floats:
    source = f"{type(null).__name__}.statistic"
    return standardize(study, one_per_unit(null.statistic(study), len(study), source))


def _same(first: Floats, second: Floats, error: float = 1e-6) -> bool:
    return bool(np.linalg.norm(first - second) <= error * np.linalg.norm(first))
