"""The conformance checks: one for each of the three interfaces."""

import warnings
from collections.abc import Callable
from contextlib import suppress

import attrs
import numpy as np
from hypothesis import HealthCheck, Phase, given, settings

from toolkit.analysis import Analysis
from toolkit.data.study import Study
from toolkit.errors import ToolkitWarning, UnsupportedError
from toolkit.inference.result import Result
from toolkit.interfaces.balance import BalanceConstraint, BalanceScore
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import NullHypothesis
from toolkit.program.statistics import standardize
from toolkit.testing import properties
from toolkit.testing.properties import require
from toolkit.testing.strategies import gammas, reassigned, rewrite, studies

ModelFactory = Callable[[float], SensitivityModel]


def check_model(model: ModelFactory, *, design: str = "full matching", examples: int = 20) -> None:
    """Raise `ConformanceError` unless a sensitivity model behaves as one must.

    The deviate must not rise with gamma, fall under a constraint, or change with the order of the
    rows or the outcome's units. Worst cases must be probabilities, `probability_range` must hold
    them, and an oracle must agree with the constraints.

    Parameters
    ----------
    model : callable
        From gamma to the model: often the class itself.
    design : str
        The most general design that it handles; see `studies`.
    examples : int
        How many seeded random studies to try.
    """

    def check(study: Study, gamma: float) -> None:
        _check_oracle(model(gamma), study)
        _check_range(model(gamma), study)
        plain = Analysis(study, model(gamma))
        constrained = attrs.evolve(plain, balance=_FirstCovariate())
        sharpened = constrained.test()
        properties.check_sharpening(constrained, sharpened)
        for analysis, result in [(plain, plain.test()), (constrained, sharpened)]:
            _check_analysis(analysis, result, model(1.5 * gamma))
            properties.check_units(analysis, result)

    _for_all(check, design, examples)


def check_constraint(
    constraint: BalanceConstraint,
    model: ModelFactory,
    *,
    design: str = "full matching",
    examples: int = 20,
) -> None:
    """Raise `ConformanceError` unless a balance constraint behaves as one must.

    Above all, no score may depend on the treatments that it tests, nor on the outcomes that they
    affect. The constraint may use the covariates of `studies`. The other parameters are those of
    `check_model`.
    """

    def check(study: Study, gamma: float) -> None:
        _check_blind(constraint, study)
        analysis = Analysis(study, model(gamma), balance=constraint)
        result = analysis.test()
        properties.check_sharpening(analysis, result)
        _check_analysis(analysis, result, model(1.5 * gamma))

    _for_all(check, design, examples)


def check_null(
    null: NullHypothesis, model: ModelFactory, *, design: str = "full matching", examples: int = 20
) -> None:
    """Raise `ConformanceError` unless a null hypothesis behaves as one must.

    Pass the null of no effect: its scores must not change with the assignment, and must count a
    positive effect as evidence for "greater". The other parameters are those of `check_model`.
    """

    def check(study: Study, gamma: float) -> None:
        analysis = Analysis(study, model(gamma), null=null)
        result = analysis.test()
        before, after = (
            null.statistic(s) for s in (study, rewrite(study, treatment=reassigned(study)))
        )
        require(
            np.allclose(before, after),
            f"The scores of {null} changed with the assignment although no outcome did. Under "
            "the null they must be fixed: see the treatment only to take the effect away.",
        )
        raised = rewrite(study, outcome=study.outcome + 10 * study.treatment)
        shifted = Analysis(raised, model(1.0), null=null, alternative="greater")
        deviate = shifted.test().deviate
        require(
            deviate > 0,
            f"{null} counts a large positive effect against 'greater'. Reverse the scores' sign.",
        )
        if hasattr(null, "effect"):
            require(
                shifted.at(effect=20.0).test().deviate < deviate,
                f"The deviate of {null} does not fall as effect rises, so intervals would fail.",
            )
        _check_analysis(analysis, result, model(1.5 * gamma))
        with suppress(UnsupportedError):  # A null may refuse constraints.
            constrained = attrs.evolve(analysis, balance=_FirstCovariate())
            properties.check_sharpening(constrained, constrained.test())

    _for_all(check, design, examples)


def _for_all(check: Callable[[Study, float], None], design: str, examples: int) -> None:
    # No shrinking: the studies are small already, and each costs several solves.
    @settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    @given(studies(design), gammas())
    def run(study: Study, gamma: float) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ToolkitWarning)
            check(study, gamma)

    run()


@attrs.frozen
class _FirstCovariate(BalanceConstraint):
    def statistics(self, study: Study) -> list[BalanceScore]:
        return [BalanceScore("x1", study.column("x1"), 0.1)]


def _check_analysis(analysis: Analysis, result: Result, larger: SensitivityModel) -> None:
    properties.check_probabilities(analysis.study, result)
    properties.check_monotone(analysis, result, larger)
    properties.check_row_order(analysis, result)


def _check_oracle(model: SensitivityModel, study: Study) -> None:
    import cvxpy as cp

    scores = np.array([standardize(study, x) for x in (study.outcome, study.column("x1"))])
    region = model.region(study, scores)
    if not (region.has_oracle and region.has_constraints):
        return
    a, b = np.array([1.0, -0.5]), np.array([0.8, 0.3])
    found, bound = region.support(a, b, 1e-9)
    stated = region.formulate()
    objective = a @ stated.excess - sum(w * v for w, v in zip(b, stated.variance, strict=True))
    least = cp.Problem(cp.Minimize(objective), stated.constraints).solve("CLARABEL")
    require(
        bound <= least + 1e-5,
        f"The oracle of {model} misses allocations that its constraints allow (least value "
        f"{bound:.6f} against {least:.6f}), so p-values would be too small.",
    )
    distance = cp.Problem(cp.Minimize(cp.norm_inf(stated.point - found.point)), stated.constraints)
    require(
        bound >= least - 1e-5 and distance.solve("CLARABEL") <= 1e-5,
        f"The oracle of {model} returns probabilities that its constraints forbid.",
    )


def _check_range(model: SensitivityModel, study: Study) -> None:
    if not study.is_matched.all():
        return
    try:
        least, greatest = model.probability_range(study)
    except UnsupportedError:
        return
    for alternative in ("greater", "less"):
        chances = Analysis(study, model, alternative=alternative).test().probabilities[study.rows]
        seen = study.chance_of_treatment(chances)[study.singled_out]
        require(
            np.all((least - 1e-5 <= seen) & (seen <= greatest + 1e-5)),
            f"probability_range of {model} leaves out probabilities that the model allows, so "
            "the weak null's p-values would be too small.",
        )


def _check_blind(constraint: BalanceConstraint, study: Study) -> None:
    for i, part in enumerate(constraint.parts(study)):
        for k, score in enumerate(part.scores):
            tested = np.ones(len(study.sets), dtype=bool) if part.sets is None else part.sets
            if score.learned:
                tested = tested & study.sets.max(np.asarray(score.values) != 0)
            units, treatment = tested[study.sets.index], reassigned(study, tested)
            for what, changes in [
                ("treatments that it tests", {"treatment": treatment}),
                (
                    "outcomes, which treatment affects",
                    {"outcome": study.outcome + units * treatment},
                ),
            ]:
                again = constraint.parts(rewrite(study, **changes))[i].scores[k]
                require(
                    np.allclose(again.values[units], score.values[units]),
                    f"The score {score.name!r} depends on the {what}, so its balance test is "
                    "invalid. Learn it on other sets, as CrossFit does.",
                )
