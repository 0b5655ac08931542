"""What a sensitivity model must satisfy at one value of its parameters."""

from contextlib import suppress

import numpy as np

from toolkit.arrays import read_only
from toolkit.conformance.growth import moved
from toolkit.conformance.reach import CURVED, LINEAR, Probe, Reach, minimum
from toolkit.conformance.rewriting import dependence, redrawn, reordered
from toolkit.conformance.verdicts import POSITIONAL, UNSEEDED, require
from toolkit.errors import SolverError, UnsupportedError
from toolkit.interfaces.intersection import Intersection
from toolkit.interfaces.model import SensitivityModel, defines
from toolkit.interfaces.probing import is_coupled
from toolkit.study.study import Study

_PROBABILITY_ERROR = 1e-4


def members(model: SensitivityModel) -> tuple[SensitivityModel, ...]:
    """An intersection is checked model by model, since one can mask another's mistakes."""
    return model.parts if isinstance(model, Intersection) else (model,)


def check_region(model: SensitivityModel, probe: Probe) -> None:
    """Check the model as given, and with larger parameters: at gamma 1 no mistake shows."""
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
    if type(model).probability_range is not SensitivityModel.probability_range:
        with suppress(UnsupportedError):  # The model may refuse the weak null.
            _check_range(model, probe)


def _check_separate(model: SensitivityModel, probe: Probe) -> None:
    study, weights = probe.study, read_only(probe.scores[0].copy())
    if defines(type(model), "oracle") and study.is_matched.all() and not model._is_coupled(study):
        oracle = model._checked_oracle(study)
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
        return not any(map(Reach.differs, reaches, Probe(study, probe.scores).reaches(model)))

    cause = dependence(is_unchanged, probe.study)
    require(cause != "chance", f"{model!r:.80} {UNSEEDED}")
    require(
        cause is None,
        f"{model!r:.80} depends on the {cause}: it allows other probabilities when they change, "
        "so its p-values are invalid. A model describes the study before assignment. Use the "
        "covariates, the sets and study.signs, and not study.treatment, singled_out or outcome, "
        "nor their columns.",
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
    with suppress(SolverError):
        distance, accurate = minimum(cp.norm_inf(form.point - reaches[0].point), form.constraints)
        require(distance <= _PROBABILITY_ERROR or not accurate, forbidden)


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
