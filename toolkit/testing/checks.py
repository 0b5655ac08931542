"""The conformance checks on random studies: one for each of the three interfaces."""

from collections.abc import Callable
from contextlib import suppress

import attrs
from hypothesis import HealthCheck, Phase, given, settings

from toolkit.analysis import Analysis
from toolkit.conformance import growth
from toolkit.conformance.constraints import check_scores
from toolkit.conformance.models import check_region
from toolkit.conformance.nulls import check_nulls
from toolkit.conformance.reach import Probe
from toolkit.conformance.results import check_monotone, check_result
from toolkit.conformance.verdicts import checking
from toolkit.errors import UnsupportedError
from toolkit.inference.preparation import prepare
from toolkit.inference.tester import Tester
from toolkit.interfaces.balance import BalanceConstraint, BalanceScore
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull, NullHypothesis
from toolkit.interfaces.parameters import Range, declared
from toolkit.nulls.sharp import SharpNull
from toolkit.solvers.auto import Auto
from toolkit.study.study import Study
from toolkit.testing.strategies import gammas, studies

Model = SensitivityModel | Callable[..., SensitivityModel]


def check_model(
    model: Model, *, design: str = "full matching", examples: int = 20, study: Study | None = None
) -> None:
    r"""Raise `ConformanceError` unless a sensitivity model behaves as one must.

    What it allows must not depend on the treatments, the outcomes or the order of the rows, and
    must grow with each parameter. An oracle must agree with the constraints, and
    `probability_range` must hold all that they allow.

    Two models, or two forms of one, are compared by their *reach*: the largest value that they
    allow of a statistic's mean, $\sum_{ij} p_{ij} x_{ij}$, and of a mix of means and variances.
    Here $p_{ij}$ is the chance that set $i$ singles out unit $j$, and $x_{ij}$ is a random score.

    Parameters
    ----------
    model : SensitivityModel, its class, or a function from gamma to one
        A class is tried at several values of the parameters that it declares.
    design : {"pairs", "one-to-many", "full matching", "strata"}
        The most general design that it handles.
    examples : int
        How many of `studies` to try. They are the same in every run.
    study : Study, optional
        A study to use in their place, for a model that reads columns of its own.

    Examples
    --------
    >>> from toolkit.testing import check_model
    >>> from toolkit_models import Rosenbaum
    >>> check_model(Rosenbaum, examples=1)

    A model that reads a column needs a study that has it:

    >>> from toolkit import Study
    >>> from toolkit_models import CovariateAdaptive
    >>> frame = {"z": [1, 0, 0, 1], "y": [4, 2, 1, 5], "set": [1, 1, 2, 2]}
    >>> study = Study.from_frame(frame | {"e": [0.6, 0.4, 0.5, 0.3]}, "z", "y", "set")
    >>> check_model(CovariateAdaptive(2, propensity="e"), study=study)
    """
    family = _family(model)
    if study is not None:
        if not isinstance(study, Study):
            raise TypeError(f"study must be a Study; got {type(study).__name__}.")
        Analysis(study, family(2.0)).check()
    # A parameter is idle only if it has no force on any of the studies.
    idle: list[set[tuple[int, str]]] = []

    def check_function(probe: Probe, gamma: float) -> set[tuple[int, str]]:
        """A function's argument may be masked by what it fixes, which is then checked instead."""
        if isinstance(model, SensitivityModel):
            return set()
        grows = growth.grows(family, "gamma", growth.ladder(Range(), gamma), probe)
        return set() if grows or declared(family(gamma)) else {(0, "gamma")}

    def check(study: Study, gamma: float) -> None:
        probe, found = Probe.of(study), set()
        for position, member in enumerate(family(gamma).component_models()):
            check_region(member, probe)
            found |= {(position, name) for name in growth.idle_parameters(member, probe)}
        idle.append(found | check_function(probe, gamma))
        check_result(
            _testers(study, _FirstCovariate()), family(gamma), BoundNull(SharpNull(), study)
        )

    if study is None:
        _for_all(check, design, examples)
    else:
        with checking():
            idle.append(check_function(Probe.of(study), 2.0))
    for position, name in sorted(set.intersection(*idle)):
        growth.refuse_idle(family(2.0).component_models()[position], [name])


def check_constraint(
    constraint: BalanceConstraint,
    model: Model,
    *,
    design: str = "full matching",
    examples: int = 20,
) -> None:
    """Raise `ConformanceError` unless a balance constraint behaves as one must.

    Above all, no score may depend on the treatments that it tests, nor on the outcomes that they
    affect. Neither may the side of a one-sided test. The worst case must pass the balance tests,
    and its deviate must be no smaller than without them.

    Parameters
    ----------
    constraint : BalanceConstraint
        It may use the covariates of `studies`. For other columns, use `Analysis.check`.
    model, design, examples
        As in `check_model`.

    Examples
    --------
    >>> from toolkit.testing import ConformanceError, check_constraint
    >>> from toolkit_balance import Univariate
    >>> from toolkit_models import Rosenbaum
    >>> check_constraint(Univariate("x1"), Rosenbaum, examples=2)

    A score that is built from the outcome fails:

    >>> def leaky(study):
    ...     return study.column("x1") + study.outcome
    >>> try:
    ...     check_constraint(Univariate(leaky), Rosenbaum)
    ... except ConformanceError as error:
    ...     print(str(error).split(",")[0])
    The score 'leaky' depends on the outcomes
    """
    family = _family(model)

    def check(study: Study, gamma: float) -> None:
        check_scores(constraint, study)
        posed = _testers(study, constraint), family(gamma), BoundNull(SharpNull(), study)
        check_result(*posed)
        check_monotone(*posed, family(1.5 * gamma))

    _for_all(check, design, examples)


def check_null(
    null: NullHypothesis, model: Model, *, design: str = "full matching", examples: int = 20
) -> None:
    """Raise `ConformanceError` unless a null hypothesis, or its score, behaves as one must.

    The scores must not change with the assignment or the order of the rows, and must count a
    positive effect as evidence for "greater". The deviate must fall as the field ``effect`` rises.
    Scores that are aimed, by `toolkit.scores.Score.aim`, must ignore the assignment too, and point
    towards the side that they are given. A `JointNull` is checked null by null.

    Parameters
    ----------
    null : NullHypothesis
        Its version that claims no effect. To check a score, give ``SharpNull(scores=score)``.
    model, design, examples
        As in `check_model`.

    Examples
    --------
    >>> import numpy as np
    >>> from toolkit import SharpNull
    >>> from toolkit.testing import check_null
    >>> from toolkit_models import Rosenbaum
    >>> check_null(SharpNull(scores=np.arcsinh), Rosenbaum, examples=2)
    """
    family = _family(model)

    def check(study: Study, gamma: float) -> None:
        bound = null.bind(study, "two-sided")
        check_nulls(bound, family(gamma), no_effect=True)
        check_result(_testers(bound.study), family(gamma), bound)
        check_monotone(_testers(bound.study), family(gamma), bound, family(1.5 * gamma))
        with suppress(UnsupportedError):  # A null may refuse constraints.
            check_result(_testers(bound.study, _FirstCovariate()), family(gamma), bound)

    _for_all(check, design, examples)


def _testers(study: Study, *constraints: BalanceConstraint) -> list[Tester]:
    return [Tester(part, Auto(), adjust=True) for part in prepare(study, constraints)]


def _family(model: Model) -> growth.Family:
    """From one of `gammas` to a model, whatever its parameters are."""
    if isinstance(model, SensitivityModel):
        return lambda gamma: model
    if not callable(model):
        raise TypeError(
            "model must be a SensitivityModel, its class, or a function from gamma to one; got "
            f"{model!r:.80}."
        )
    if not (isinstance(model, type) and (ranges := declared(model))):
        return model
    return lambda gamma: model(**{name: _value(span, gamma) for name, span in ranges.items()})


def _value(allowed: Range, gamma: float) -> float:
    """Gamma itself, or a value in another range. Most are small, where a model has most force."""
    if allowed == Range():
        return gamma
    value = allowed.low + min(allowed.high - allowed.low, 5) * min((gamma - 1) / 5, 1) ** 2
    return round(value) if allowed.integer else min(value, allowed.high)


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
        with checking():
            check(study, gamma)

    run()


@attrs.frozen
class _FirstCovariate(BalanceConstraint):
    def statistics(self, study: Study) -> list[BalanceScore]:
        return [BalanceScore("x1", study.column("x1"), 0.1)]
