"""The base of nulls about an average, which say nothing of any one unit's effect."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any, ClassVar

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.errors import PluginError, UnsupportedError
from toolkit.interfaces.inheritance import owner, replaced_since
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull, NullHypothesis
from toolkit.nulls.dose import dose_allowance
from toolkit.nulls.weak.bounds import outcome_bounds
from toolkit.nulls.weak.clusters import arm_differences, levelled_totals
from toolkit.nulls.weak.region import WeakRegion
from toolkit.nulls.weak.strata import StrataTerms, is_large
from toolkit.nulls.weak.weights import WeightBox
from toolkit.program.program import Program
from toolkit.program.region import Region
from toolkit.program.statistics import cumulants_of, one_per_unit, standardize
from toolkit.references.automatic import AccurateReference
from toolkit.references.reference import DOUBTFUL, Reference
from toolkit.references.rule import Tail
from toolkit.references.sided_test import SidedTest
from toolkit.references.studentized import StudentizedReference
from toolkit.study.designs.clusters import assigned, totalled
from toolkit.study.designs.cumulants import FEWEST_TERMS
from toolkit.study.study import Study


class WeakNull(NullHypothesis):
    r"""The base of any null that says that treatment leaves the *average* of some scores unchanged.

    Subclass it as a frozen attrs class and define `statistic`, with each unit's score a function
    of its own outcome and treatment. If $x_i$ is $n_i$ times set $i$'s treated-minus-control
    difference in mean scores, and $p_i$ the chance of its observed assignment, then

    $$
    e = \sum_i \frac{x_i}{n_i p_i}
    $$

    has mean 0 under the null. The test is that of `NeymanNull` for these scores, in strata too. It
    allows for one `unseen` set, and takes a `guard`. A subclass that overrides `statistic` inherits
    neither. A field named ``bounds`` gives the outcome's range, as in `NeymanNull`.

    Examples
    --------
    Treatment multiplies the average risk by `effect`:

    >>> import attrs
    >>> from toolkit import Analysis, Study, WeakNull, parameter
    >>> from toolkit_models import Rosenbaum
    >>> @attrs.frozen
    ... class RatioOfRisks(WeakNull):
    ...     effect: float = parameter(low=0, default=1)
    ...     def statistic(self, study):
    ...         return study.outcome / self.effect**study.treatment
    >>> study = Study.from_counts(discordant=(120, 40), concordant=(40, 300))
    >>> low, high = Analysis(study, Rosenbaum(1), null=RatioOfRisks()).confidence_interval()
    >>> round(low, 1), round(high, 1)
    (1.6, 2.6)
    """

    is_sharp: ClassVar[bool] = False
    takes_clusters: ClassVar[bool] = True

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        kind: Any = cls
        if replaced_since(cls, "guard", "statistic"):
            kind.guard = WeakNull.guard
        if owner(cls, "unseen") is not WeakNull and replaced_since(cls, "unseen", "statistic"):
            kind.unseen = _derived_or_refused

    def unseen(self, study: Study) -> tuple[float, float] | None:
        """Give the least and greatest difference in mean scores that any set could have shown.

        The test allows for one set at the adverse end, as a sample can miss every large effect.
        None means that there is no such range. The default scores the outcome at its bounds, which
        are 0 and 1 for a 0/1 outcome.
        """
        ends = outcome_bounds(study, getattr(self, "bounds", None))
        if ends is None:
            return None
        outcomes = (np.where(study.treatment, *pair) for pair in product(ends, repeat=2))
        studies = [study, *(attrs.evolve(study, outcome=outcome) for outcome in outcomes)]
        seen = np.array([_differences(study, self, each) for each in studies])
        possible = [seen + shift for shift in dose_allowance(study, self)]
        return float(np.min(possible)), float(np.max(possible))

    def set_weights(self, study: Study) -> Floats:
        """Give each set's weight in the average of the sets' mean effects; by default, its size.

        The weights must be the same under every assignment.
        """
        return study.sets.sizes.astype(float)

    def predictions(self, study: Study) -> Floats | float:
        """Give what to take from each unit's score, to lessen the noise; by default, nothing.

        Any values keep the test valid, if a unit's value does not depend on its own treatment.
        """
        return 0.0

    def guard(self, study: Study) -> NullHypothesis | None:
        """Give another null, such as a sharp case of this one, whose p-value counts if larger.

        Whatever this gives, skewed or coarse scores with no `unseen` range are guarded by the
        accurate test that they are all fixed.
        """
        return None

    def bind(self, study: Study, alternative: str) -> Weighted:
        return Weighted(self, study, alternative)

    def region(self, study: Study, model: SensitivityModel, scores: Floats) -> Region:
        return self._method(study).weights(model, scores)

    def tail(self, program: Program) -> Tail:
        box = program.region
        if not isinstance(box, WeakRegion):
            raise PluginError(f"{type(self).__name__} has a region of its own, so it needs a tail.")
        bound = box.source
        if bound is None or bound.null is not self:
            bound = self._method(bound.study if bound else box.study)
        return bound.tail(box, program)

    @property
    def jointly_normal(self) -> bool:
        return False

    def _method(self, study: Study) -> Weighted:
        bound = self.bind(study, "two-sided")
        return bound if isinstance(bound, Weighted) else Weighted(self, study)


@attrs.frozen(eq=False, slots=False)
class Weighted(BoundNull):
    """The default test of a weak null, which weights each set by the inverse of its chance.

    A subclass of the null can override its `region` and `tail`, which lead to `weights` and `tail`.
    """

    reference: Reference = attrs.field(kw_only=True)
    is_studentized: bool = attrs.field(default=True, kw_only=True)
    correction: str = attrs.field(default="corrected", kw_only=True)  # NeymanNull's `reference`.
    allows_for_chance: bool = attrs.field(default=True, kw_only=True)

    @reference.default
    def _own_reference(self) -> Reference:
        return _WeakReference(self.null, self.study)

    @cached_property
    def shares(self) -> Floats:
        """Each set's weight in the average, for each of its units."""
        sets, weights = self.study.sets, np.asarray(self.null.set_weights(self.study), float)
        if weights.shape != (len(sets),) or not np.all((weights > 0) & (weights < math.inf)):
            name = type(self.null).__name__
            raise PluginError(f"{name}.set_weights must give one positive number for each set.")
        return weights / sets.sizes

    @cached_property
    def adjusted(self) -> Floats:
        """The null's scores less its predictions, and weighted for its average."""
        study, left = self.study, self.statistic - self.null.predictions(self.study)
        left = one_per_unit(left, len(study), f"{type(self.null).__name__}.predictions")
        if clusters := study.clusters:
            left = clusters.to_units(levelled_totals(study, left))
        return left * self.shares[study.sets.index]

    @cached_property
    def unseen(self) -> tuple[float, float] | None:
        return checked_unseen(self.null, self.study)

    def scores(self, model: SensitivityModel, side: int) -> Floats:
        return side * self.adjusted[None]

    def weights(self, model: SensitivityModel, scores: Floats) -> WeakRegion:
        """Give the region, with the unseen set's range in the units of the standardized scores."""
        study, shares, ends = assigned(self.study), self.shares, (0.0, 0.0)
        if clusters := self.study.clusters:  # The unseen set's clusters may be of the largest size.
            shares = shares * study.sets.max(clusters.sizes)
        if scores[0].any() and (unseen := self.unseen) is not None:
            raw = study.sets.centre(totalled(self.study, self.adjusted))
            scale = float((scores[0] @ scores[0]) / (scores[0] @ raw))
            ends = scale * min(unseen[0], 0.0), scale * max(unseen[1], 0.0)
        kind = WeightBox if study.is_matched.all() else StrataTerms
        region = kind(study, model, scores, shares, (min(ends), max(ends)))
        region.source = self
        return region

    def tail(self, box: WeakRegion, program: Program) -> Tail:
        if self.correction == "normal":
            return StudentizedReference().probability
        return StudentizedReference(box.skewness, box.events(program.two_sided)).probability

    def region(self, model: SensitivityModel, scores: Floats) -> Region:
        region: Region
        if type(self.null).region is WeakNull.region:  # That would only bind the null again.
            self.study_for(model)
            region = self.weights(model, scores)
        elif self.study.clusters:  # The null reads the units, and shows the model their clusters.
            self.study_for(model)
            region = self.null.region(self.study, model, scores)
        else:
            region = super().region(model, scores)
        if not self.allows_for_chance and isinstance(region, WeakRegion):
            region.drop_unseen()
        return region

    def guards(self, test: SidedTest) -> Sequence[BoundNull]:
        own = self.null.guard(self.study)
        guards = [] if own is None else [own.bind(self.study, self.alternative)]
        is_open = self.correction == "corrected" and self.unseen is None
        if is_open and test.doubt_under_bias():
            guards.append(_SameEffectOnAll(self).bind(self.study, self.alternative))
        return guards

    def for_estimates(self) -> BoundNull:
        return attrs.evolve(self, allows_for_chance=False)

    def caution(self, *, interval: bool) -> str | None:
        if self.study.lacks_concordant_pairs and (interval or getattr(self.null, "effect", 0) != 0):
            return (
                "The counts lack the concordant pairs, so this average effect is that in the "
                "discordant pairs alone, which the outcomes chose. Give from_counts concordant=."
            )
        return None


@attrs.frozen
class _WeakReference(Reference):
    """The `tail` method of a weak null, and the doubts about it."""

    null: WeakNull
    study: Study = attrs.field(eq=False, repr=False)

    @property
    def name(self) -> str:  # type: ignore[override]
        return "monte-carlo" if self._correction == "monte-carlo" else "normal"

    @property
    def _correction(self) -> object:
        return getattr(self.null, "reference", "corrected")

    def tail(self, program: Program) -> Tail:
        return self.null.tail(program)

    def diagnose(self, test: SidedTest) -> None:
        study = self.study
        if doubt := _dominated(study, self.null.set_weights(study)):
            test.warn(doubt)
        if self._correction != "corrected" and (doubt := test.doubt_under_bias()):
            test.warn(f'{DOUBTFUL}{doubt}. Use reference="corrected".')
        elif test.scores.any() and self.null.unseen(study) is None:
            # The raw outcome, because taking an effect away makes every set vary.
            outcome = standardize(test.study, totalled(study, study.outcome))
            terms = cumulants_of(test.study, outcome).terms
            if terms < FEWEST_TERMS:
                test.warn(
                    f"{DOUBTFUL}the outcome varies in too few sets ({terms}) to show how much its "
                    "effects vary. If it has a known range, give it as bounds=."
                )


@attrs.frozen(repr=False)
class _SameEffectOnAll(NullHypothesis):
    """The case of a weak null in which every unit's score is fixed."""

    weak: Weighted

    def __repr__(self) -> str:
        return f"the SharpNull that is one case of {self.weak.null!r}"

    def statistic(self, study: Study) -> Floats:
        return self.weak.adjusted

    def bind(self, study: Study, alternative: str) -> BoundNull:
        return BoundNull(self, study, alternative, reference=AccurateReference())


def _dominated(study: Study, weights: Floats) -> str | None:
    """Say so if a few of many sets carry most of the weight. A large stratum bears its own."""
    is_small = ~is_large(assigned(study))

    def worth(weights: Floats) -> float:
        """How many equal sets would give as steady an average."""
        squares = (weights * is_small) @ weights
        return float(weights.sum() ** 2 / squares) if squares else math.inf

    enough = min(2 * FEWEST_TERMS, len(weights) / 4)
    if worth(weights) >= enough:
        return None
    others = {"sets": np.ones(len(weights))}
    if not study.clusters:
        treated = study.treated_counts
        others = {"treated": 1.0 * treated, "controls": 1.0 * study.sets.sizes - treated} | others
    remedy = next(name for name, each in others.items() if worth(each) >= enough)
    return (
        f"A few huge sets carry most of the weight in this average, so the {len(weights):,} sets "
        f"are worth about {worth(weights):.0f} equal ones, and its interval is wide or infinite. "
        f'If another average will do, use NeymanNull(weights="{remedy}").'
    )


def checked_unseen(null: WeakNull, study: Study) -> tuple[float, float] | None:
    ends = null.unseen(study)
    if ends is not None and not (
        np.shape(ends) == (2,) and -math.inf < ends[0] <= ends[1] < math.inf
    ):
        raise PluginError(
            f"{type(null).__name__}.unseen must give None, or two finite numbers with the least "
            f"first; got {ends!r:.80}."
        )
    return ends


def _derived_or_refused(null: WeakNull, study: Study) -> tuple[float, float] | None:
    if (ends := WeakNull.unseen(null, study)) is None:
        raise UnsupportedError(
            f"{type(null).__name__} overrides statistic, so the unseen range that it would inherit "
            "is of other scores. Define unseen too; it can return None."
        )
    return ends


def _differences(study: Study, null: WeakNull, other: Study) -> Floats:
    """Each set's treated-minus-control difference in the mean scores of the `other` study."""
    scores = one_per_unit(null.statistic(other), len(study), f"{type(null).__name__}.statistic")
    return arm_differences(study, scores)
