"""The interface of a null hypothesis, and a null applied to a study."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import attrs
import numpy as np

from toolkit.arrays import Floats, read_only
from toolkit.errors import PluginError, UnsupportedError
from toolkit.interfaces.inheritance import replaced_since
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.parameters import Range, declared, vary
from toolkit.program.program import Program
from toolkit.program.region import Region
from toolkit.program.statistics import is_binary, one_per_unit
from toolkit.references.automatic import AccurateReference, AutomaticReference, NormalReference
from toolkit.references.reference import DOUBTFUL, Reference
from toolkit.references.rule import Tail, normal_tail
from toolkit.references.sided_test import SidedTest
from toolkit.solvers.solver import Solver
from toolkit.study.designs.clusters import assigned
from toolkit.study.study import Study
from toolkit.validators import check_choice

_REFERENCES = {
    "auto": AutomaticReference(),
    "normal": NormalReference(),
    "accurate": AccurateReference(),
}


class NullHypothesis(ABC):
    r"""A hypothesis about the treatment's effects, and the statistic that tests it.

    Subclass it as a frozen attrs class and define `statistic`; the other methods suit any sharp
    null as they stand. Intervals vary a field named ``effect``. Declare it with `parameter` if it
    cannot take every value, and they stay within that domain. For an average effect, subclass
    `WeakNull`.

    Examples
    --------
    Treatment multiplies a positive outcome by `effect`:

    >>> import attrs
    >>> import numpy as np
    >>> from toolkit import Analysis, NullHypothesis, Study, parameter
    >>> from toolkit_models import Rosenbaum
    >>> @attrs.frozen
    ... class Ratio(NullHypothesis):
    ...     effect: float = parameter(low=0, default=1)
    ...     def statistic(self, study):
    ...         return np.log(study.outcome / self.effect**study.treatment)
    >>> study = Study.from_matrix(np.random.default_rng(0).lognormal([0.7, 0], 0.5, (100, 2)))
    >>> low, high = Analysis(study, Rosenbaum(1.5), null=Ratio()).confidence_interval()
    >>> round(low, 1), round(high, 1)
    (1.5, 2.3)
    """

    is_sharp: ClassVar[bool] = True
    """Whether the statistic is a total of fixed scores, whose true tail the model gives.

    It is false in a subclass that overrides `region` or `tail`, unless that declares it again.
    """

    any_design: ClassVar[bool] = False
    """Whether a null that is not sharp holds on designs other than matched sets and strata."""

    is_composite: ClassVar[bool] = False
    """Whether it lists options within a budget for the whole study, as a `CompositeNull` does."""

    takes_clusters: ClassVar[bool] = False
    """Whether a null that is not sharp holds for clusters. Its `region` is then of their totals.

    It is false in a subclass that overrides `region`, `tail` or `bind`, unless declared again.
    """

    tail_method: str = "auto"
    """The ``tail`` option of `SharpNull`, for a sharp null."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for ability in ("is_sharp", "any_design"):
            if replaced_since(cls, ability, "region", "tail"):
                setattr(cls, ability, False)
        if replaced_since(cls, "takes_clusters", "region", "tail", "bind"):
            cls.takes_clusters = False

    @abstractmethod
    def statistic(self, study: Study) -> Floats:
        """One score a unit which, if the null holds, is the same under every assignment.

        A large total among the treated is evidence of an effect above the hypothesised one.
        """

    def bind(self, study: Study, alternative: str) -> BoundNull:
        """Apply the null to a study. Override this to give it a reference or guards of its own.

        An analysis binds the null that it was given once. For each part of the study, and each
        effect that it tries, it then binds the `null` and the `study` of that first answer.
        """
        return BoundNull(self, study, alternative)

    def region(self, study: Study, model: SensitivityModel, scores: Floats) -> Region:
        """The moments that the statistics could have under this null and this model."""
        return model.region(study, scores)

    def solver(self, requested: Solver) -> Solver:
        """The solver to use, given the one that the user asked for."""
        return requested

    def tail(self, program: Program) -> Tail:
        """The decreasing function that turns a deviate into a one-sided p-value."""
        return normal_tail

    @property
    def jointly_normal(self) -> bool:
        """Whether outcome and balance statistics are jointly normal in the limit.

        If so, fixed balance scores of total level ``a`` raise a p-value to ``(1 - a) p + a``,
        by Sidak's inequality. If not, they raise it to ``p + a``.
        """
        return True

    def in_words(self) -> str | None:
        """State the hypothesis in a sentence, for a summary, if its repr does not say enough."""
        return None

    def effect_scale(self, study: Study) -> tuple[float, float]:
        """A rough estimate of the effect and a natural step, from which intervals are sought."""
        centred, weights = map(study.sets.centre, (study.outcome, study.exposure))
        return float(weights @ centred / (weights @ weights)), float(np.abs(centred).mean()) or 1.0


@attrs.frozen(eq=False, slots=False)
class BoundNull:
    """A null applied to a study: all that a test needs to know of it.

    `NullHypothesis.bind` makes one. As it stands it passes on the null's own methods. Give it the
    options below, or subclass it and override `scores`, `guards` or the properties.

    Parameters
    ----------
    null : NullHypothesis
        With anything that the data decide already settled.
    study : Study
        With the null's own outcome, and `Study.with_affected` for the other columns that it reads.
    alternative : {"two-sided", "greater", "less"}
    reference : Reference, optional
        By default, that of the null's `tail_method` if it is sharp, and otherwise its `tail`.
    is_aimed : bool
        Whether `scores` depend on the model, or on the side in more than their sign.
    aims_smoothly : bool
        Whether such scores change gradually with the model's parameters.
    is_studentized : bool
        Whether the region divides balance statistics by an estimate of their spread.
    dose : str, optional
        The column that ``effect`` multiplies, if the study's treatment is only an instrument. The
        effects that are not rejected then need not form one interval.

    Examples
    --------
    A test by ranks, which never claims more than the test by means does:

    >>> from toolkit import Analysis, BoundNull, SharpNull, Study
    >>> from toolkit_models import Rosenbaum
    >>> class Guarded(BoundNull):
    ...     def guards(self, test):
    ...         return [SharpNull(self.null.effect).bind(self.study, self.alternative)]
    >>> class Both(SharpNull):
    ...     def bind(self, study, alternative):
    ...         return Guarded(self, study, alternative)
    >>> study = Study.from_differences([1, 2, 3, 4] * 5 + [-30])
    >>> for null in (SharpNull(scores="signed_rank"), Both(scores="signed_rank")):
    ...     print(Analysis(study, Rosenbaum(1), null=null).decide(0.05).value)
    rejected
    retained
    """

    null: Any  # A subclass reads the fields of its own kind of null.
    study: Study
    alternative: str = "two-sided"
    reference: Reference = attrs.field(kw_only=True)
    is_aimed: bool = attrs.field(default=False, kw_only=True)
    aims_smoothly: bool = attrs.field(default=False, kw_only=True)
    is_studentized: bool = attrs.field(default=False, kw_only=True)
    dose: str | None = attrs.field(default=None, kw_only=True)

    @reference.default
    def _choose_reference(self) -> Reference:
        if not self.null.is_sharp:
            return _OwnTail(self.null)
        check_choice("tail_method", self.null.tail_method, tuple(_REFERENCES))
        return _REFERENCES[self.null.tail_method]

    @cached_property
    def statistic(self) -> Floats:
        """The null's `statistic` on this study, checked."""
        source = f"{type(self.null).__name__}.statistic"
        return one_per_unit(self.null.statistic(self.study), len(self.study), source)

    def scores(self, model: SensitivityModel, side: int) -> Floats:
        """Give one row of scores for each statistic, whose large total is evidence for `side`."""
        return side * self.statistic[None]

    def responses(self) -> Floats:
        """Give the outcomes with the hypothesised effect taken away, for `uses_outcomes`.

        By default they are the `statistic`. Override this if that ranks or transforms them.
        """
        return self.statistic

    def study_for(self, model: SensitivityModel) -> Study:
        """The study to show a model, with one unit a cluster if clusters were assigned.

        Its outcome is `responses`, if the model uses outcomes.
        """
        if not self.study.assignment_design.two_armed:
            for plug_in in [model] if self.null.is_sharp else [self.null, model]:
                if not (plug_in.any_design or (self.study.clusters and plug_in.takes_clusters)):
                    self.study.require_matched(type(plug_in).__name__, "")
        return assigned(self._adjusted if model.uses_outcomes else self.study)

    @cached_property
    def _adjusted(self) -> Study:
        if not self.null.is_sharp:
            raise UnsupportedError(
                f"A model that uses the outcomes needs them fixed, and {self.null!r:.80} does not "
                "fix them. Use a sharp null."
            )
        return attrs.evolve(self.study, outcome=read_only(np.array(self.responses())))

    def region(self, model: SensitivityModel, scores: Floats) -> Region:
        """Give the moments that the totals of these standardized scores could have.

        A row has one score for each unit of `study_for`.
        """
        region = self.null.region(self.study_for(model), model, scores)
        if not isinstance(region, Region):
            raise PluginError(
                f"region, in {type(model).__name__} or {type(self.null).__name__}, must return a "
                f"Region; got {region!r:.80}."
            )
        return region

    def guards(self, test: SidedTest) -> Sequence[BoundNull]:
        """Give other tests of this null, or of a case of it. The largest p-value is reported."""
        return ()

    def members(self) -> Mapping[str, BoundNull]:
        """Give, by name, the nulls that this one says hold together; none if it is a single one."""
        return {}

    def of_members(self, chosen: Sequence[int]) -> BoundNull:
        """Give the null that only the `members` at these positions hold, for closed testing."""
        raise NotImplementedError

    def describe(self) -> str:
        """Name this test, as a result's note should when it is a guard."""
        return repr(self.null)

    def for_estimates(self) -> BoundNull:
        """Give this null without any allowance for chance, which a point estimate does not make."""
        return self

    def caution(self, *, interval: bool) -> str | None:
        """Say why the study does not suit a test of this effect, or an interval, if it does not."""
        if interval and self.null.is_sharp and is_binary(self.study):
            dose = "" if self.dose is None else f"dose={self.dose!r}"
            meaning = "the difference in risks" + (" for each unit of dose" if dose else "")
            remedy = (
                f"Use null=NeymanNull({dose}), whose effect is {meaning}."
                if assigned(self.study).assignment_design.two_armed
                else "Report the test of no effect."
            )
            return (
                "A constant shift does not suit a 0/1 outcome, so an interval for it may mislead. "
                + remedy
            )
        return None

    @property
    def domain(self) -> Range:
        """The least and greatest `effect`, and whether it is a whole number."""
        return declared(self.null).get("effect", Range(-np.inf))

    def at(self, effect: float) -> BoundNull:
        """Bind the same null with another effect."""
        return vary(self.null, effect=effect).bind(self.study, self.alternative)


@attrs.frozen
class _OwnTail(Reference):
    """The `tail` method of a null that is not sharp."""

    null: NullHypothesis

    @property
    def name(self) -> str:  # type: ignore[override]
        return "normal" if type(self.null).tail is NullHypothesis.tail else "custom"

    def tail(self, program: Program) -> Tail:
        return self.null.tail(program)

    def diagnose(self, test: SidedTest) -> None:
        why = (
            f"{type(self.null).__name__} defines its own region or tail, so it has no accurate one."
        )
        if test.doubt:
            test.warn(f"{DOUBTFUL}{test.doubt}. {why}")
        elif self.null.tail_method == "accurate":
            test.warn(f'tail="accurate" is ignored. {why}')
