"""A sensitivity analysis: the object that users hold."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from toolkit import validators
from toolkit.conformance.suite import check
from toolkit.errors import PluginError, ToolkitWarning, UnsupportedError, warn
from toolkit.inference.evaluation import evaluate
from toolkit.inference.preparation import PreparedPart, prepare
from toolkit.inference.result import Interval, Result
from toolkit.inference.tester import Tester, decide, diagnose
from toolkit.interfaces.balance import BalanceConstraint
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull, NullHypothesis
from toolkit.interfaces.parameters import Range, choose, declared, field_names, vary_fields
from toolkit.nulls.sharp import SharpNull
from toolkit.program.program import SIGNS
from toolkit.progress_bars import with_progress
from toolkit.references.evidence import Decision
from toolkit.reports import grids, plots
from toolkit.reports.benchmarks import Benchmarks
from toolkit.reports.curves import Curve, Frontier, QuantileBand
from toolkit.reports.findings import find
from toolkit.reports.narrative import summarize, summarize_closed
from toolkit.reports.plan import Plan
from toolkit.reports.report import Report, make_report
from toolkit.search import intervals, quantiles, sensitivity
from toolkit.search.closed_testing import closure
from toolkit.solvers.auto import Auto, as_solver
from toolkit.solvers.solver import Solver
from toolkit.study.study import Study
from toolkit.tables import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _as_constraints(balance: Any) -> tuple[BalanceConstraint, ...]:
    if balance is None:
        return ()
    return tuple(balance) if isinstance(balance, list | tuple) else (balance,)


def _as_adjustment(adjust: Any) -> bool | str:
    wanted = f'adjust must be True, False or "scaled"; got {adjust!r:.80}.'
    if isinstance(adjust, str):
        if adjust != "scaled":
            raise ValueError(wanted)
        return adjust
    if isinstance(adjust, int | np.integer | np.bool_) and adjust in (0, 1):
        return bool(adjust)
    warn(f"{wanted} It is taken as True, so p-values pay for the balance level.", ToolkitWarning)
    return True


def _require_all_sets(null: NullHypothesis, parts: Sequence[PreparedPart]) -> None:
    if null.is_composite and not all(part.is_whole for part in parts):
        raise UnsupportedError(
            f"{type(null).__name__} speaks of the whole study, so it cannot be tested on the parts "
            "into which this constraint splits it. Use CrossFit, which analyses all the sets."
        )


@attrs.frozen(eq=False, repr=False)
class Analysis:
    r"""A study, a model of hidden bias, balance tests and a null hypothesis, ready to be solved.

    An *allocation* $p$ gives each unit's chance of treatment within its set. Under it, the treated
    total of score $k$ exceeds its mean by $e_k(p)$ and has variance $V_k(p)$. Score 0 is the
    outcome's, and the others test balance with critical values $c_k$. The analysis finds

    $$
    d^* = \min_{p} \frac{e_0(p)^2}{V_0(p)} \quad \text{subject to} \quad e_k(p)^2 \le c_k V_k(p)
    $$

    over the allocations that the model allows, and reports the p-value of that worst case. Balance
    scores are computed once, when first needed, and serve every gamma and effect.

    Parameters
    ----------
    study : Study
        The units, their treatments and outcomes, and their sets.
    model : SensitivityModel
        What hidden bias may have done, such as ``Rosenbaum(gamma=2)``.
    balance : BalanceConstraint or list of them, optional
        Without one, this is the conventional analysis.
    null : NullHypothesis
        By default, no effect on any unit, tested with mean scores.
    alternative : {"two-sided", "greater", "less"}
        With "greater", the effect is above that of the null.
    solver : {"auto", "decomposition", "conic", "dinkelbach", "separable"} or Solver
        The default, "auto", takes the fastest exact one that the model allows.
    adjust : bool or "scaled"
        Whether p-values pay for the balance tests' level. If false they are conditional on the
        true probabilities passing those tests, which is the paper's second perspective. A fixed
        level $a$ is a floor under the p-value. With "scaled", a test at $\alpha < 0.05$ uses the
        level $a \alpha / 0.05$, and the p-value is the least alpha that rejects.

    References
    ----------
    Heng, Shen and Wang (2023), "Reconciling Overt Bias and Hidden Bias in Sensitivity Analysis for
    Matched Observational Studies", arXiv:2311.11216.

    Examples
    --------
    >>> import numpy as np
    >>> from toolkit import Analysis, Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
    >>> analysis = Analysis(study, Rosenbaum(2))
    >>> round(analysis.test().pvalue, 3), round(analysis.sensitivity_value(), 2)
    (0.003, 2.48)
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
    adjust: bool | str = attrs.field(default=True, converter=_as_adjustment, kw_only=True)
    # Filled on first use, and shared with the copies that `at` makes. The key is the columns that
    # the null says treatment affects, from which no balance score may come.
    _prepared: dict[object, Sequence[PreparedPart]] = attrs.field(init=False, factory=dict)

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
            declared(self.model).get("gamma", Range()).check("gamma", self.model.gamma)

    def __repr__(self) -> str:
        parts = [repr(self.study), repr(self.model), f"balance={list(self.balance) or None}"]
        parts += [
            f"{name}={value!r}" for name, value in ({"null": self.null} | self._options).items()
        ]
        return f"Analysis({', '.join(parts)})"

    @property
    def _options(self) -> dict[str, Any]:
        """The options that are not at their defaults."""
        plain, names = Analysis(self.study, self.model), ("alternative", "solver", "adjust")
        return {n: getattr(self, n) for n in names if getattr(self, n) != getattr(plain, n)}

    def at(self, **values: Any) -> Analysis:
        """The same analysis at other values of the model's or the null's fields.

        It shares this one's balance scores, so ``analysis.at(gamma=3, effect=1)`` trains nothing.

        Examples
        --------
        >>> import numpy as np
        >>> from toolkit import Analysis, Study
        >>> from toolkit_models import Rosenbaum
        >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
        >>> analysis = Analysis(study, Rosenbaum(2))
        >>> analysis.at(gamma=3).model
        Rosenbaum(gamma=3)
        """
        for_null = {name: values.pop(name) for name in field_names(self.null) if name in values}
        model = self.model.with_values(**values) if values else self.model
        null = vary_fields(self.null, for_null) if for_null else self.null
        other = attrs.evolve(self, model=model, null=null)
        object.__setattr__(other, "_prepared", self._prepared)
        return other

    def test(self) -> Result:
        """Bound the p-value under the model.

        The `Result` holds the bound, the worst-case allocation and any approximations made.

        Examples
        --------
        >>> import numpy as np
        >>> from toolkit import Analysis, Study
        >>> from toolkit_models import Rosenbaum
        >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
        >>> analysis = Analysis(study, Rosenbaum(2))
        >>> result = analysis.test()
        >>> round(result.pvalue, 3), round(result.deviate, 2), result.status.value
        (0.003, 3.01, 'optimal')
        """
        return evaluate(*self._diagnosed())

    def decide(self, alpha: float = 0.05) -> Decision:
        """Say whether the p-value is below `alpha`, solving no further than that takes.

        Examples
        --------
        >>> import numpy as np
        >>> from toolkit import Analysis, Study
        >>> from toolkit_models import Rosenbaum
        >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
        >>> analysis = Analysis(study, Rosenbaum(2))
        >>> analysis.decide(0.05).value, analysis.at(gamma=4).decide(0.05).value
        ('rejected', 'retained')
        """
        validators.check_probability("alpha", alpha)
        return decide(*self._diagnosed(), alpha)

    def check(self) -> Summary:
        """Check the model, the constraints and the null on this study, and say what was checked.

        It raises `ConformanceError`, naming the mistake, if one of them sees treatments or outcomes
        that it must not, if the model does not grow with a parameter, or if its oracle and its
        constraints disagree. Above 2,500 units it uses a random subset of the sets, unless the
        null is a `CompositeNull`.

        Examples
        --------
        >>> from toolkit import Analysis, Study
        >>> from toolkit_models import Rosenbaum
        >>> report = Analysis(Study.from_differences([1.9, -0.4, 1.6]), Rosenbaum(2)).check()
        >>> report.to_frame()["plug-in"].tolist()
        ['Rosenbaum', 'SharpNull']
        """
        null = self._bound()
        if self.null.is_composite:
            self._testers(null)  # This refuses a split, as a test would.
        return check(self.model, self.balance, null, self.solver, self.adjust)

    def sensitivity_value(self, alpha: float = 0.05, *, parameter: str | None = None) -> float:
        """The largest value of the model's parameter at which the p-value is below `alpha`.

        It is nan if no value that is compatible with the balance tests rejects, and infinite if
        a million still does. `parameter` names the field to vary; by default it is the model's
        first `parameter`, such as gamma.

        With scores that are aimed at the model, such as `Targeted`, it is where rejection first
        ends, sought in steps of 4.4% or, while smooth scores reject by far, in longer ones.

        References
        ----------
        Zhao (2019), "On sensitivity value of pair-matched observational studies", Journal of the
        American Statistical Association 114.

        Examples
        --------
        >>> import numpy as np
        >>> from toolkit import Analysis, Study
        >>> from toolkit_models import Rosenbaum
        >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
        >>> analysis = Analysis(study, Rosenbaum(2))
        >>> round(analysis.sensitivity_value(alpha=0.01), 2)
        2.19
        """
        validators.check_probability("alpha", alpha)
        return sensitivity.sensitivity_value(
            *self._diagnosed(), alpha, choose(self.model, parameter)
        )

    def residual_sensitivity_value(self, *, parameter: str | None = None) -> float:
        """The parameter's least value that the balance tests do not falsify, or infinity.

        It is the bias that the visible imbalance already implies. After matching, some of that can
        be an artefact of the matcher: see `toolkit_balance.Calibrated`.

        Examples
        --------
        >>> from toolkit import Analysis, Study
        >>> from toolkit_balance import Univariate
        >>> from toolkit_models import Rosenbaum
        >>> older = [1, 1, 1, -1] * 50  # The treated unit is the older in three pairs of four.
        >>> study = Study.from_differences([2, -1, 3, 1] * 50, covariates={"age": older})
        >>> analysis = Analysis(study, Rosenbaum(1), balance=Univariate("age"))
        >>> round(analysis.residual_sensitivity_value(), 2)
        1.9
        """
        return sensitivity.residual_sensitivity_value(*self._posed(), choose(self.model, parameter))

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """The range of the effects that are not rejected; half-open for a one-sided alternative.

        Both ends are nan if the model is falsified, or if the parts of a split disagree. With a
        dose it is the hull of `confidence_set`, and warns if a weak instrument leaves that
        unbounded or in pieces.

        Examples
        --------
        >>> import numpy as np
        >>> from toolkit import Analysis, Study
        >>> from toolkit_models import Rosenbaum
        >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
        >>> analysis = Analysis(study, Rosenbaum(2))
        >>> low, high = analysis.confidence_interval(0.95)
        >>> round(low, 2), round(high, 2)
        (0.09, 0.93)
        """
        validators.check_probability("confidence_level", confidence_level)
        return intervals.confidence_interval(*self._posed(), confidence_level)

    def confidence_set(self, confidence_level: float = 0.95) -> list[Interval]:
        """The effects whose p-value is at least ``1 - confidence_level``, as intervals in order.

        Ordinarily there is one, and none if the model is falsified or every effect is rejected.
        A null with a dose and a weak instrument gives two rays, or the whole line.

        Examples
        --------
        The instrument moves the outcome, but perhaps not the dose, so only small effects are out:

        >>> from toolkit import Analysis, SharpNull, Study
        >>> from toolkit_models import Rosenbaum
        >>> study = Study.from_differences([1, 2, 3] * 20, covariates={"d": [1, 0, -0.9] * 20})
        >>> null = SharpNull(dose="d", tail="accurate")
        >>> below, above = Analysis(study, Rosenbaum(1), null=null).confidence_set()
        >>> below.low, round(below.high), round(above.low), above.high
        (-inf, -13, 8, inf)
        """
        validators.check_probability("confidence_level", confidence_level)
        return intervals.confidence_set(*self._posed(), confidence_level)

    def point_estimates(self) -> Interval:
        """The range of the effects at which some allocation makes the statistic equal its mean.

        For a split analysis the range covers every part's estimates.

        Examples
        --------
        >>> import numpy as np
        >>> from toolkit import Analysis, Study
        >>> from toolkit_models import Rosenbaum
        >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
        >>> analysis = Analysis(study, Rosenbaum(2))
        >>> low, high = analysis.point_estimates()
        >>> round(low, 2), round(high, 2)
        (0.24, 0.78)
        """
        return intervals.point_estimates(*self._posed())

    def effect_quantiles(
        self, confidence_level: float = 0.95, *, ranks: Iterable[int] | None = None
    ) -> QuantileBand:
        r"""For an `EffectQuantile` null, limits for many quantiles of the effects at once.

        Each row is the `confidence_interval` at one rank $k$. The true outcomes are among the
        options of every true null, so any limit is wrong only if they are rejected, and

        $$
        \Pr\left(L_k \le \tau_{(k)} \le U_k \text{ for every } k\right) \ge 1 - \alpha
        $$

        Parameters
        ----------
        confidence_level : float
            The level $1 - \alpha$, for all the limits together.
        ranks : list of int, optional
            They replace the null's own. By default, every twentieth of the way from 1 to the number
            of units.

        Examples
        --------
        >>> import numpy as np
        >>> from toolkit import Analysis, EffectQuantile, Study
        >>> from toolkit_models import Rosenbaum
        >>> study = Study.from_differences(np.random.default_rng(0).normal(2, 1, 200))
        >>> analysis = Analysis(study, Rosenbaum(1.5), null=EffectQuantile(), alternative="greater")
        >>> analysis.effect_quantiles(ranks=[300, 360, 400])["low"].round(1).tolist()
        [-inf, 0.8, 1.6]
        """
        validators.check_probability("confidence_level", confidence_level)
        rows = quantiles.limits(*self._posed(), ranks, confidence_level)
        return QuantileBand(rows, confidence_level)

    def curve(
        self,
        gammas: Iterable[float],
        *,
        parameter: str | None = None,
        confidence_level: float | None = None,
    ) -> Curve:
        """Tabulate the test over `gammas`, beside the analysis of all sets with no constraint.

        They are values of `parameter`, by default the model's first. With a `confidence_level`,
        the table holds intervals too.

        Examples
        --------
        >>> import numpy as np
        >>> from toolkit import Analysis, Study
        >>> from toolkit_models import Rosenbaum
        >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
        >>> analysis = Analysis(study, Rosenbaum(2))
        >>> analysis.curve([2, 2.5, 3])["pvalue"].round(3).tolist()
        [0.003, 0.054, 0.289]
        """
        if confidence_level is not None:
            validators.check_probability("confidence_level", confidence_level)
        parameter = choose(self.model, parameter)
        testers, model, null = self._diagnosed()
        runs = {"": testers} | ({"unconstrained_": self._plain(null)} if self.balance else {})
        rows = grids.curve_rows(runs, model, null, gammas, parameter, confidence_level)
        return Curve(rows, parameter, confidence_level)

    def frontier(
        self, gammas: Iterable[float], alpha: float = 0.05, *, parameter: str | None = None
    ) -> Frontier:
        """For a model with two parameters, the second's sensitivity value along the first.

        Examples
        --------
        >>> import numpy as np
        >>> from toolkit import Analysis, Study
        >>> from toolkit_models import FogartyHasegawa
        >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
        >>> frontier = Analysis(study, FogartyHasegawa(3, 1.5)).frontier([3, 10])
        >>> frontier["gamma_bar"].round(1).tolist()
        [1.6, 1.4]
        """
        validators.check_probability("alpha", alpha)
        second = choose(self.model, parameter, position=1)
        # The grid is of the first parameter that is not the one sought.
        first = choose(self.model, None, position=int(second == choose(self.model, None)))
        rows = grids.frontier_rows(*self._diagnosed(), gammas, alpha, first, second)
        return Frontier(rows, second, alpha, declared(self.model).get(second, Range()).low)

    def closed_testing(self, alpha: float = 0.05, *, parameter: str | None = None) -> Summary:
        """Say which members of a `JointNull` are false, with each one's sensitivity value.

        A null is rejected if every intersection that includes it is. Its p-value is the largest of
        theirs, and its sensitivity value the least. The chance of any false rejection is then at
        most `alpha`.

        References
        ----------
        Marcus, Peritz and Gabriel (1976), "On closed testing procedures with special reference to
        ordered analysis of variance", Biometrika 63.

        Examples
        --------
        >>> import numpy as np
        >>> from toolkit import Analysis, JointNull, SharpNull, Study
        >>> from toolkit_models import Rosenbaum
        >>> noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> study = Study.from_differences(noise[0], covariates={"moved": noise[1] + 1})
        >>> null = JointNull([SharpNull(), SharpNull(outcome="moved")])
        >>> table = Analysis(study, Rosenbaum(2), null=null).closed_testing().to_frame()
        >>> table["rejected"].tolist()
        [False, True]
        """
        validators.check_probability("alpha", alpha)
        null, parameter = self._bound(), choose(self.model, parameter)
        rows, notes = closure(partial(self._testers, null), self.model, null, alpha, parameter)
        return summarize_closed(self._plan(null, alpha), rows, notes, parameter)

    @with_progress("Summary")
    def summary(self, alpha: float = 0.05) -> Summary:
        """State the test, the estimates and the sensitivity value, at the model's own parameter.

        For several values, and for a paper, use `report`.

        Examples
        --------
        >>> import numpy as np
        >>> from toolkit import Analysis, Study
        >>> from toolkit_models import Rosenbaum
        >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
        >>> analysis = Analysis(study, Rosenbaum(2))
        >>> summary = analysis.summary()  # Print it, or let a notebook show it.
        >>> summary.to_frame().columns.tolist()
        ['analysis', 'p-value', 'deviate', 'status', 'sensitivity value']
        """
        validators.check_probability("alpha", alpha)
        testers, model, null = self._posed()
        found, plain = find(testers, [model], null, alpha), None
        if self.balance:
            plain = find(self._plain(null), [model], null, alpha, with_effects=False)
        return summarize(self._plan(null, alpha), found, plain)

    def report(
        self,
        gammas: float | Iterable[float] | None = None,
        *,
        alpha: float = 0.05,
        parameter: str | None = None,
        benchmarks: Benchmarks | None = None,
    ) -> Report:
        """Gather what a paper needs: the study, the results at each gamma, and their caveats.

        What the null does not have is left out, with the reason. With a balance constraint, the
        conventional analysis stands beside this one.

        Parameters
        ----------
        gammas : list of float, optional
            The values of the model's parameter. By default, its own.
        alpha : float
            The level of the sensitivity value. Intervals have the confidence ``1 - alpha``.
        parameter : str, optional
            The field to vary; by default, the model's first parameter.
        benchmarks : table, optional
            From `gamma_benchmarks`, to set beside the sensitivity value.

        Examples
        --------
        >>> import numpy as np
        >>> from toolkit import Analysis, Study
        >>> from toolkit_models import Rosenbaum
        >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
        >>> report = Analysis(study, Rosenbaum(1)).report([1, 2, 3])  # Print it, or display it.
        >>> report.to_frame()[["gamma", "pvalue", "low", "high"]].round(2)
           gamma  pvalue   low  high
        0    1.0    0.00  0.38  0.65
        1    2.0    0.00  0.09  0.93
        2    3.0    0.29 -0.08  1.10
        """
        validators.check_probability("alpha", alpha)
        grid = grids.Grid.of(self.model, gammas, parameter)
        testers, _, null = self._posed()
        runs = [testers, self._plain(null)] if self.balance else [testers]
        return make_report(self._plan(null, alpha), grid, runs, benchmarks)

    def plot_probabilities(self, ax: Axes | None = None) -> Axes:
        """Plot the worst-case chances of treatment with the constraint against those without.

        Examples
        --------
        >>> from toolkit import Analysis
        >>> from toolkit.simulation import PaperDesign
        >>> from toolkit_balance import Univariate
        >>> from toolkit_models import Rosenbaum
        >>> analysis = Analysis(PaperDesign()(rng=0), Rosenbaum(6), balance=Univariate("x1"))
        >>> analysis.plot_probabilities().get_ylabel()
        'With balance constraint'
        """
        if not self.balance:
            raise ValueError("This plot compares two analyses; give this one a balance constraint.")
        testers, model, null = self._diagnosed()
        results = (evaluate(each, model, null) for each in (testers, self._plain(null)))
        return plots.plot_probabilities(self.study, next(results), next(results), ax)

    @with_progress("Preparing")
    def _bound(self) -> BoundNull:
        null = self.null.bind(self.study, self.alternative)
        if not isinstance(null, BoundNull):
            name = type(self.null).__name__
            raise PluginError(f"{name}.bind must return a BoundNull; got {null!r:.80}.")
        return null

    def _testers(self, null: BoundNull) -> list[Tester]:
        """Give a new tester for each part of the study. The parts are prepared only once."""
        key = (
            null.study.affected,
            null.study.outcome is self.study.outcome or null.study.outcome.tobytes(),
        )
        if key not in self._prepared:
            self._prepared[key] = prepare(null.study, self.balance)
        _require_all_sets(null.null, self._prepared[key])
        return [Tester(part, self.solver, self.adjust) for part in self._prepared[key]]

    def _plan(self, null: BoundNull, alpha: float) -> Plan:
        return Plan(self.model, self.balance, null, self._options, alpha)

    def _plain(self, null: BoundNull) -> list[Tester]:
        """Give the tester of the conventional analysis: all the sets, and no constraint."""
        return [Tester(PreparedPart(null.study), self.solver, self.adjust)]

    def _posed(self) -> tuple[list[Tester], SensitivityModel, BoundNull]:
        null = self._bound()
        return self._testers(null), self.model, null

    @with_progress("Preparing")
    def _diagnosed(self) -> tuple[list[Tester], SensitivityModel, BoundNull]:
        posed = self._posed()
        diagnose(*posed)
        return posed
