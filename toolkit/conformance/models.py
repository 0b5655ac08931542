"""What a sensitivity model must satisfy at one value of its parameters."""

from contextlib import suppress
from functools import partial

import attrs
import numpy as np

from toolkit.arrays import read_only
from toolkit.conformance.growth import moved
from toolkit.conformance.overrides import check_overrides
from toolkit.conformance.reach import CURVED, LINEAR, Probe, Reach, minimum
from toolkit.conformance.rewriting import dependence, redrawn, reordered
from toolkit.conformance.verdicts import POSITIONAL, UNSEEDED, require
from toolkit.errors import SolverError, UnsupportedError
from toolkit.interfaces.descriptions import (
    TWINS,
    checked_oracle,
    defines,
    has_current_oracle,
    set_region,
)
from toolkit.interfaces.inheritance import replaced_since
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.probing import is_coupled
from toolkit.study.study import Study

_PROBABILITY_ERROR, _MOMENT_ERROR, _ROUGH_SHARE = 1e-4, 2e-3, 0.6


def check_region(model: SensitivityModel, probe: Probe) -> None:
    """Check the model as given, and with larger parameters: at gamma 1 no mistake shows."""
    check_overrides(model, probe.reach)
    _check_at(model, probe)
    if (larger := moved(model, 2)) is not model:
        with suppress(SolverError, UnsupportedError):
            _check_at(larger, probe)


def _check_at(model: SensitivityModel, probe: Probe) -> None:
    _check_separate(model, probe)
    reaches = probe.reaches(model)
    _check_blind(model, probe, reaches)
    _check_order(model, probe, reaches)
    region = probe.region(model)
    if region.has_oracle and region.has_constraints:
        _check_oracle(model, probe, reaches)
    _check_moments(model, probe, reaches)
    _check_one_model(model, probe, reaches)
    if type(model).probability_range is not SensitivityModel.probability_range:
        with suppress(UnsupportedError):  # The model may refuse the weak null.
            _check_range(model, probe)


def _check_separate(model: SensitivityModel, probe: Probe) -> None:
    study, weights = probe.study, read_only(probe.scores[0].copy())
    if has_current_oracle(type(model)) and study.is_matched.all() and not model.is_coupled(study):
        oracle = partial(checked_oracle, model, study)
        # A random oracle would look coupled.
        first, second = weights @ oracle(weights), weights @ oracle(weights)
        require(np.isclose(first, second), f"{model!r:.80} {UNSEEDED}")
        require(
            not is_coupled(oracle, study.sets, _PROBABILITY_ERROR),
            f"{model!r:.80} says that couples_sets is False, but its oracle's answer in one set "
            "depends on the others. Set it to True, or leave it out.",
        )


def _check_blind(model: SensitivityModel, probe: Probe, reaches: list[Reach]) -> None:
    def is_unchanged(study: Study) -> bool:
        if model.uses_outcomes:  # It is shown responses that the null fixes.
            study = attrs.evolve(study, outcome=probe.study.outcome)
        return not any(map(Reach.differs, reaches, Probe(study, probe.scores).reaches(model)))

    cause = dependence(is_unchanged, probe.study)
    require(cause != "chance", f"{model!r:.80} {UNSEEDED}")
    require(
        cause is None,
        f"{model!r:.80} depends on the {cause}: it allows other probabilities when they change, "
        "so its p-values are invalid. A model describes the study before assignment. Use the "
        "covariates, the sets and study.signs, and not study.treatment, singled_out or outcome, "
        "nor their columns. A model that needs the outcomes must declare uses_outcomes = True.",
    )


def _check_order(model: SensitivityModel, probe: Probe, reaches: list[Reach]) -> None:
    shuffled, order = reordered(probe.study)
    again = Probe(shuffled, probe.scores[:, order]).reaches(model)
    require(not any(map(Reach.differs, reaches, again)), f"{model!r:.80} {POSITIONAL}")


def _check_oracle(model: SensitivityModel, probe: Probe, reaches: list[Reach]) -> None:
    import cvxpy as cp

    forbidden = f"The oracle of {model!r:.80} returns probabilities that its constraints forbid."
    for direction, answered in zip((LINEAR, CURVED), reaches, strict=True):
        stated = probe.reach(model, direction, stated=True)
        require(
            not stated.exceeds(answered),
            f"The oracle of {model!r:.80} misses allocations that its constraints allow (it "
            f"reaches {answered.high:.5g}, and they {stated.low:.5g}), so p-values would be too "
            "small. It must return the p that maximises weights @ p.",
        )
        require(not answered.exceeds(stated), forbidden)
    # Too much in some sets could cancel too little in others.
    form = probe.region(model).formulate()
    assert reaches[0].allocation is not None
    with suppress(SolverError):
        gap = form.point - reaches[0].allocation.point
        distance, accurate = minimum(cp.norm_inf(gap), form.constraints)
        require(distance <= _PROBABILITY_ERROR or not accurate, forbidden)


def _check_moments(model: SensitivityModel, probe: Probe, reaches: list[Reach]) -> None:
    """A larger variance than independent sets give is conservative, and passes."""
    study, region = probe.study, probe.region(model)
    # Outside matched sets, chances fix the variance only roughly, and only for independent units.
    share = 1.0 if study.is_matched.all() else _ROUGH_SHARE * region.unit_odds
    for _, _, found, chances in reaches:
        if found is not None and chances is not None:
            due = study.assignment_design.moments(study, probe.scores, chances)
            least = share * np.diag(due.covariance) - _MOMENT_ERROR
            for name, holds, claimed, wanted in [
                (
                    "excess",
                    np.allclose(found.excess, due.excess, _MOMENT_ERROR, _MOMENT_ERROR),
                    found.excess,
                    due.excess,
                ),
                (
                    "variance",
                    np.all(found.variance >= least),
                    found.variance,
                    np.diag(due.covariance),
                ),
            ]:
                require(
                    holds,
                    f"The moments of the region of {model!r:.80} do not follow from its "
                    f"probabilities: it claims the {name} {claimed.round(3)} where they give "
                    f"{wanted.round(3)}. Its p-values rest on those moments.",
                )


def _check_one_model(model: SensitivityModel, probe: Probe, reaches: list[Reach]) -> None:
    """A class that writes both a region and a twin of it must mean the same by them."""
    kind = type(model)
    for name in TWINS if probe.study.is_matched.all() and defines(kind, "region") else ():
        if defines(kind, name) and not replaced_since(kind, name, "region"):
            region = set_region(model, probe.study, probe.scores)
            other = probe.reach_of(region, LINEAR, stated=name == "constraints")
            require(
                not other.differs(reaches[0]),
                f"The region of {model!r:.80} does not use its {name}, which describes another "
                "model. Some analyses would use the one, and some the other.",
            )


def _check_range(model: SensitivityModel, probe: Probe) -> None:
    study = probe.study
    if not study.is_matched.all():
        return
    least, greatest = model.probability_range(study)
    require(
        all(map(np.allclose, (least, greatest), model.probability_range(redrawn(study)))),
        f"probability_range of {model!r:.80} depends on the outcomes, so the weak null's "
        "p-values are invalid.",
    )
    observed = study.signs * study.singled_out
    # One set alone goes further than all together, if they share a budget.
    for scores in (observed, observed * (study.sets.index == 0)):
        for sign in (1, -1):
            chances = Probe.along(study, sign * scores, probe.scores[1]).reach(model).chances
            if chances is not None:
                seen = study.chance_of_treatment(chances)[study.singled_out]
                require(
                    np.maximum(least - seen, seen - greatest).max() <= _PROBABILITY_ERROR,
                    f"probability_range of {model!r:.80} leaves out probabilities that the model "
                    "allows, so the weak null's p-values would be too small.",
                )
