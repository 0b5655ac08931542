"""Neyman's weak null."""

from typing import Any

import attrs
import numpy as np

from toolkit import validators
from toolkit.arrays import Floats
from toolkit.errors import ToolkitWarning, UnsupportedError, warn
from toolkit.interfaces.inheritance import replaced_since
from toolkit.nulls.adjustment import check_regressor, cross_fitted
from toolkit.nulls.dose import check_column, check_direction, settle_dose
from toolkit.nulls.sharp import SharpNull
from toolkit.nulls.weak.bounds import Bounds, as_bounds
from toolkit.nulls.weak.methods import ByProgram, ByTStatistic
from toolkit.nulls.weak.paired_program import PairedProgram
from toolkit.nulls.weak.t_statistic import TStatistic
from toolkit.nulls.weak.weak_null import WeakNull, Weighted
from toolkit.reprs import brief_repr
from toolkit.solvers.auto import Auto
from toolkit.solvers.solver import Solver
from toolkit.study.study import Study

_WHOSE = {
    "units": "over all units",
    "treated": "with each set weighted by its treated units",
    "controls": "with each set weighted by its controls",
    "sets": "with each set counted once",
}


@attrs.frozen(repr=False)
class NeymanNull(WeakNull):
    r"""Neyman's null: the average effect in the sample is `effect`, whatever each unit's is.

    Set $i$ has $n_i$ units and a treated-minus-control difference in means, less the effect, of
    $\hat\tau_i$. If its observed assignment had chance $p_i$, the statistic

    $$
    e = \sum_i \frac{\hat\tau_i}{p_i}
    $$

    has mean 0 under the null, and the test divides it by a conservative standard error. In matched
    sets it uses of the model only each set's `probability_range`, which is conservative for a model
    that couples the sets. In general strata it weights each unit, and needs a model of the units'
    odds. With clusters it tests their totals, and the average is still over units. These two
    extensions are ours, and are not peer reviewed.

    Parameters
    ----------
    effect : float
        The average effect under the null.
    method : {"weighted", "studentized", "program"}
        "weighted" takes any balance constraint and solver. "studentized" is Fogarty's test, with
        no constraint. "program" is the paper's, for pairs, and is very conservative.
    reference : {"corrected", "normal", "monte-carlo"}
        How a deviate becomes a p-value. "corrected" widens the normal tail for skewness, without
        which small studies reject too often. "program" is so conservative that it gets a
        correction only near gamma 1.
        "monte-carlo" is Fogarty's reference, for the studentized test on pairs.
    draws : int
        The size of the Monte Carlo reference.
    rng : int or Generator
        The seed of those draws, the folds and the regressor. One serves every gamma and effect.
    bounds : (float, float), optional
        The least and greatest values that the outcome could take; (0, 1) is assumed for a 0/1
        outcome. The test then allows for one unseen set with the most adverse term $-c$ that
        they permit, using $(e - c) / \sqrt{V + c^2}$, and a heavier tail if events are rare.
        ``(-inf, inf)`` turns that off. Without bounds, skewed or coarse outcomes get the sharp
        null's accurate p-value if that is larger.
    dose : str, optional
        The column of the treatment that each unit took, for which the study's treatment is an
        instrument. `effect` is then the effect ratio: the instrument's average effect on the
        outcome over that on the dose, so that it has none on ``outcome - effect * dose``.
    direction : {"auto", "rises", "falls"}
        As in `SharpNull`.
    weights : {"units", "treated", "controls", "sets"}
        Whose average it is: each set's mean effect counts by its number of units, of treated units
        or of controls, or once. "treated" is the effect on the treated only if, within a set, a
        unit's effect is unrelated to its odds of treatment.
    covariates : list of str
        Take from each outcome its prediction from these columns, by a regression that was fitted on
        other sets. A poor regression costs power, and not validity.
    regressor : "flexible" or scikit-learn regressor, optional
        As in `SharpNull`.

    References
    ----------
    Fogarty (2020), "Studentized sensitivity analysis for the sample average treatment effect in
    paired observational studies", Journal of the American Statistical Association.

    Fogarty (2023), "Testing weak nulls in matched observational studies", Biometrics.

    Examples
    --------
    No events in 100 pairs still leave the difference in risks uncertain:

    >>> from toolkit import Analysis, NeymanNull, Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences([0] * 100)
    >>> interval = Analysis(study, Rosenbaum(1), null=NeymanNull()).confidence_interval()
    >>> round(interval.high, 2)
    0.04
    """

    takes_clusters = True

    effect: float = attrs.field(default=0.0, validator=validators.finite)
    method: str = attrs.field(
        default="weighted", validator=validators.one_of("weighted", "studentized", "program")
    )
    reference: str = attrs.field(
        default="corrected",
        validator=validators.one_of("corrected", "normal", "monte-carlo"),
        kw_only=True,
    )
    draws: int = attrs.field(default=9999, validator=validators.count, kw_only=True)
    rng: int = attrs.field(default=0, converter=validators.as_seed, kw_only=True)
    bounds: Bounds | None = attrs.field(default=None, converter=as_bounds, kw_only=True)
    dose: str | None = attrs.field(default=None, validator=check_column, kw_only=True)
    direction: str = attrs.field(default="auto", validator=check_direction, kw_only=True)
    weights: str = attrs.field(default="units", validator=validators.one_of(*_WHOSE), kw_only=True)
    covariates: tuple[str, ...] = attrs.field(
        default=(), converter=validators.as_names, kw_only=True
    )
    regressor: Any = attrs.field(
        default=None, converter=validators.as_copy, validator=check_regressor, kw_only=True
    )

    def __attrs_post_init__(self) -> None:
        if self.reference == "monte-carlo" and self.method != "studentized":
            raise UnsupportedError('reference="monte-carlo" needs method="studentized".')
        if self.reference != "monte-carlo" and (
            self.draws != 9999 or (self.rng and not self.covariates)
        ):
            warn('draws and rng are ignored without reference="monte-carlo".', ToolkitWarning)
        if self.regressor is not None and not self.covariates:
            raise ValueError("A regressor needs covariates to adjust for.")

    def __repr__(self) -> str:
        return brief_repr(self, always=("effect", "method"))

    @property
    def jointly_normal(self) -> bool:
        return self.method == "program"

    def statistic(self, study: Study) -> Floats:
        return SharpNull(self.effect, dose=self.dose, direction=self.direction).statistic(study)

    def set_weights(self, study: Study) -> Floats:
        n = study.sets.sizes.astype(float)
        if self.weights in ("units", "sets"):
            return n if self.weights == "units" else np.ones(len(n))
        if study.clusters:
            raise UnsupportedError(
                f'With clusters, weights="{self.weights}" would depend on the assignment. Use '
                '"units" or "sets".'
            )
        m = study.treated_counts.astype(float)
        return m if self.weights == "treated" else n - m

    def predictions(self, study: Study) -> Floats | float:
        if not self.covariates:
            return 0.0
        given = study, self.covariates, self.regressor, self.rng
        predicted = cross_fitted(None, *given)
        if self.dose is not None:
            predicted = predicted - self.effect * cross_fitted(self.dose, *given)
        return -predicted if self.direction == "falls" else predicted

    def in_words(self) -> str | None:
        if replaced_since(type(self), "in_words", "statistic", "set_weights"):
            return None
        name = "The average effect" if self.dose is None else "The ratio of average effects"
        return f"{name}, {_WHOSE[self.weights]}, is {self.effect:g}."

    def bind(self, study: Study, alternative: str) -> Weighted:
        study, null = settle_dose(study, self, alternative)
        given, options = (
            (null, study, alternative),
            {"dose": null.dose, "correction": null.reference},
        )
        if self.method == "studentized":
            return ByTStatistic(*given, **options, draws=self.draws, rng=self.rng)
        return (ByProgram if self.method == "program" else Weighted)(*given, **options)

    def solver(self, requested: Solver) -> Solver:
        if self.method == "weighted":
            return requested
        if requested != Auto():
            raise UnsupportedError(
                f'method="{self.method}" has its own algorithm. Use solver="auto", or '
                'method="weighted", which takes any solver.'
            )
        if self.method == "program":
            return PairedProgram()
        estimated = f"The p-value is estimated from {self.draws} draws."
        return TStatistic(caveats=(estimated,) * (self.reference == "monte-carlo"))
