"""A sensitivity analysis: the object that users hold."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypeVar

import attrs

from toolkit import validators
from toolkit.data.study import Study
from toolkit.errors import UnsupportedError, suggest
from toolkit.inference.diagnostics import check_shift
from toolkit.inference.result import Interval, Result, as_row, evaluate
from toolkit.inference.sample import Sample, prepare
from toolkit.inference.search import interval_end, last_gamma
from toolkit.inference.tester import SIGNS, Decision, Tester
from toolkit.interfaces.balance import BalanceConstraint
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import NullHypothesis
from toolkit.nulls.sharp import SharpNull
from toolkit.progress_bars import counted, tracked
from toolkit.reports.curves import Curve, Frontier
from toolkit.solvers.auto import Auto, as_solver
from toolkit.solvers.solver import Solver

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from toolkit.reports.summary import Summary

_Settings = TypeVar("_Settings")


def _as_constraints(balance: Any) -> tuple[BalanceConstraint, ...]:
    if balance is None:
        return ()
    return tuple(balance) if isinstance(balance, list | tuple) else (balance,)


@attrs.frozen(eq=False, repr=False)
class Analysis:
    """A study, a model of hidden bias, balance tests and a null hypothesis, ready to be solved.

    Balance scores are computed once, when first needed, and serve every gamma and effect.

    Parameters
    ----------
    study : Study
    model : SensitivityModel
    balance : BalanceConstraint or list of them, optional
        Without one, this is the conventional analysis.
    null : NullHypothesis
        By default, no effect on any unit, tested with mean scores.
    alternative : {"two-sided", "greater", "less"}
    solver : {"auto", "decomposition", "conic", "dinkelbach", "separable"} or Solver
    adjust : bool
        Whether p-values pay for the balance tests' level. If false they are conditional on the
        true probabilities passing those tests, which is the paper's second perspective.

    References
    ----------
    Heng, Shen and Wang, "Reconciling Overt Bias and Hidden Bias in Sensitivity Analysis for
    Matched Observational Studies".
    """

    study: Study
    model: SensitivityModel
    balance: tuple[BalanceConstraint, ...] = attrs.field(
        default=(), converter=_as_constraints, kw_only=True
    )
    null: NullHypothesis = attrs.field(factory=SharpNull, kw_only=True)
    alternative: str = attrs.field(
        default="two-sided", validator=validators.one_of(*SIGNS), kw_only=True
    )
    solver: Solver = attrs.field(factory=Auto, converter=as_solver, kw_only=True)
    adjust: bool = attrs.field(default=True, kw_only=True)
    # Filled on first use, and shared with the copies that `at` makes.
    _samples: list[Sample] = attrs.field(init=False, factory=list)

    def __attrs_post_init__(self) -> None:
        for name, value, kind, example in [
            ("study", self.study, Study, "Study.from_frame(...)"),
            ("model", self.model, SensitivityModel, "Rosenbaum(gamma=2)"),
            ("null", self.null, NullHypothesis, "SharpNull()"),
            *(("balance", c, BalanceConstraint, 'Univariate("age")') for c in self.balance),
        ]:
            if not isinstance(value, kind):
                raise TypeError(
                    f"{name} must be a {kind.__name__}, such as {example}; got {value!r:.80}."
                )
        if hasattr(self.model, "gamma"):
            validators.check_gamma("gamma", self.model.gamma)

    def __repr__(self) -> str:
        balance = ", ".join(type(constraint).__name__ for constraint in self.balance) or None
        return f"Analysis({self.model!r:.80}, balance={balance}, null={self.null!r:.80})"

    def at(self, **values: Any) -> Analysis:
        """The same analysis at other values of the model's or the null's fields.

        It shares this one's balance scores, so ``analysis.at(gamma=3, effect=1)`` trains nothing.
        """
        for_null = {name: values.pop(name) for name in _fields(self.null) if name in values}
        other = attrs.evolve(
            self, model=_vary(self.model, **values), null=_vary(self.null, **for_null)
        )
        object.__setattr__(other, "_samples", self._samples)
        return other

    def test(self) -> Result:
        """Bound the p-value under the model."""
        return evaluate(self._testers(), self.model, self.null)

    def decide(self, alpha: float = 0.05) -> Decision:
        """Say whether the p-value is below `alpha`, solving no further than that takes."""
        validators.check_probability("alpha", alpha)
        return self._decide(self._testers(), self.model, alpha)

    def sensitivity_value(self, alpha: float = 0.05, *, parameter: str = "gamma") -> float:
        """The largest gamma at which the p-value is below `alpha`.

        It is nan if no gamma that is compatible with the balance tests rejects, and infinite if
        a gamma of a million still does. `parameter` names another of the model's fields to vary.
        """
        validators.check_probability("alpha", alpha)
        return self._sensitivity_value(self._testers(), self.model, alpha, parameter)

    def residual_sensitivity_value(self, *, parameter: str = "gamma") -> float:
        """The least gamma that the balance tests do not falsify; infinite if they falsify all."""
        testers = self._testers(diagnose=False)

        def falsified(value: float) -> bool:
            model = _vary(self.model, **{parameter: value})
            return any(tester.is_falsified(model, self.null) for tester in testers)

        with counted(falsified, "Residual sensitivity value") as holds:
            return last_gamma(holds)[1]

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """The range of the effects that are not rejected; half-open for a one-sided alternative.

        Both ends are nan if the model is falsified, or if the parts of a split disagree.
        """
        validators.check_probability("confidence_level", confidence_level)
        return self._confidence_interval(
            self._testers(diagnose=False), self.model, confidence_level
        )

    def point_estimates(self) -> Interval:
        """The range of the effects at which some allocation makes the statistic equal its mean.

        For a split analysis the range covers every part's estimates.
        """
        testers = self._testers(diagnose=False)

        def excluded(null: NullHypothesis, sign: int) -> bool:
            return all(tester.exceeds_mean(self.model, null, sign) for tester in testers)

        found = self._interval(testers, self.model, excluded, (1, -1))
        return Interval(*sorted(found))

    def curve(
        self,
        gammas: Iterable[float],
        *,
        parameter: str = "gamma",
        confidence_level: float | None = None,
    ) -> Curve:
        """Tabulate the test over `gammas`, beside the analysis of all sets with no constraint.

        With a `confidence_level`, the table holds intervals too.
        """
        if confidence_level is not None:
            validators.check_probability("confidence_level", confidence_level)
        runs = {"": self._testers()}
        if self.balance:
            runs["unconstrained_"] = attrs.evolve(self, balance=None)._testers(diagnose=False)
        rows = []
        for value in tracked(gammas, "Curve"):
            model, row = _vary(self.model, **{parameter: value}), {parameter: float(value)}
            for prefix, testers in runs.items():
                cells = as_row(evaluate(testers, model, self.null))
                if prefix:
                    cells = {"pvalue": cells["pvalue"], "deviate": cells["deviate"]}
                if confidence_level is not None:
                    cells |= self._confidence_interval(testers, model, confidence_level)._asdict()
                row |= {prefix + name: cell for name, cell in cells.items()}
            rows.append(row)
        return Curve(rows, parameter, confidence_level)

    def frontier(
        self, gammas: Iterable[float], alpha: float = 0.05, *, parameter: str = "gamma_bar"
    ) -> Frontier:
        """For a model with two parameters, the second's sensitivity value at each gamma."""
        validators.check_probability("alpha", alpha)
        testers = self._testers()
        rows = []
        for gamma in tracked(gammas, "Frontier"):
            value = self._sensitivity_value(
                testers, _vary(self.model, gamma=gamma), alpha, parameter
            )
            rows.append({"gamma": float(gamma), parameter: value})
        return Frontier(rows, parameter, alpha)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Report the test and the sensitivity value in words, beside the conventional analysis."""
        from toolkit.reports.narrative import summarize_analysis

        return summarize_analysis(self, alpha)

    def plot_probabilities(self, ax: Axes | None = None) -> Axes:
        """Plot the worst-case chances of treatment with the constraint against those without."""
        from toolkit.reports.plots import plot_probabilities

        return plot_probabilities(self, ax)

    def _testers(self, *, diagnose: bool = True) -> list[Tester]:
        if not self._samples:
            self._samples[:] = prepare(self.study, self.balance)
        parts = len(self._samples)
        testers = [
            Tester(
                sample, self.solver, alternative=self.alternative, adjust=self.adjust, parts=parts
            )
            for sample in self._samples
        ]
        if diagnose:
            for tester in testers:
                tester.diagnose(self.model, self.null)
        return testers

    def _decide(self, testers: list[Tester], model: SensitivityModel, alpha: float) -> Decision:
        decisions = [tester.decide(model, self.null, alpha) for tester in testers]
        if Decision.FALSIFIED in decisions:
            return Decision.FALSIFIED
        return Decision.REJECTED if any(decisions) else Decision.RETAINED

    def _sensitivity_value(
        self, testers: list[Tester], model: SensitivityModel, alpha: float, parameter: str
    ) -> float:
        # As gamma grows the decision goes from falsified through rejected to retained.
        decisions = set()

        def not_retained(value: float) -> bool:
            decision = self._decide(testers, _vary(model, **{parameter: value}), alpha)
            decisions.add(decision)
            return decision is not Decision.RETAINED

        with counted(not_retained, "Sensitivity value") as holds:
            value = last_gamma(holds)[0]
        return value if Decision.REJECTED in decisions else math.nan

    def _confidence_interval(
        self, testers: list[Tester], model: SensitivityModel, confidence_level: float
    ) -> Interval:
        def excluded(null: NullHypothesis, sign: int) -> bool:
            return any(tester.decide(model, null, 1 - confidence_level, sign) for tester in testers)

        sign = SIGNS[self.alternative]
        found = self._interval(testers, model, excluded, (sign,) if sign else (1, -1))
        return found if found.low <= found.high else Interval(math.nan, math.nan)

    def _interval(
        self,
        testers: list[Tester],
        model: SensitivityModel,
        excluded: Callable[[NullHypothesis, int], bool],
        signs: tuple[int, ...],
    ) -> Interval:
        centre, step = self.null.effect_scale(self.study)
        # An outcome that never varies shows its faults only away from the estimate.
        varies = self.study.sets.centre(self.study.outcome).any()
        typical = _vary(self.null, effect=centre if varies else centre + step)
        check_shift(self.study, self.null)
        for tester in testers:
            tester.diagnose(model, typical)
        if any(tester.is_falsified(model, self.null) for tester in testers):
            return Interval(math.nan, math.nan)

        def end(sign: int) -> float:
            if sign not in signs:
                return -sign * math.inf
            with counted(excluded, "Interval") as rules_out:
                return interval_end(
                    lambda effect: rules_out(_vary(self.null, effect=effect), sign),
                    centre,
                    -sign * step,
                )

        return Interval(end(1), end(-1))


def _fields(settings: Any) -> list[str]:
    return [field.alias for field in getattr(settings, "__attrs_attrs__", ())]


def _vary(settings: _Settings, **values: Any) -> _Settings:
    """Copy a model or a null with some fields changed."""
    if not values:
        return settings
    known = _fields(settings)
    for name in values.keys() - known:
        hint = suggest(name, known) if known else "Make it an attrs class with that field."
        raise UnsupportedError(f"{type(settings).__name__} has no field {name!r} to vary. {hint}")
    return attrs.evolve(settings, **values)  # type: ignore[misc]
