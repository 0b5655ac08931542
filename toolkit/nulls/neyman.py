"""Neyman's weak null."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from toolkit import validators
from toolkit.arrays import Floats
from toolkit.errors import UnsupportedError
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import NullHypothesis, Tail, normal_tail
from toolkit.nulls.dose import check_column, check_direction, difference_range, settle_dose
from toolkit.nulls.sharp import SharpNull
from toolkit.nulls.weak.bounds import UNBOUNDED, Bounds, as_bounds, outcome_range
from toolkit.nulls.weak.paired_program import PairedProgram, margin
from toolkit.nulls.weak.references import monte_carlo_tail, skew_corrected, student_tail
from toolkit.nulls.weak.studentized import Studentized
from toolkit.nulls.weak.weights import WeightBox
from toolkit.program.balance_tests import Imposed
from toolkit.program.program import Program
from toolkit.program.region import Region
from toolkit.program.statistics import cumulants_of, standardize
from toolkit.reprs import brief_repr
from toolkit.solvers.auto import Auto
from toolkit.solvers.solver import Solver
from toolkit.study.designs.cumulants import FEWEST_TERMS, Cumulants
from toolkit.study.study import Study


@attrs.frozen(repr=False)
class NeymanNull(NullHypothesis):
    r"""Neyman's null: the average effect in the sample is `effect`, whatever each unit's is.

    Set $i$ has $n_i$ units and a treated-minus-control difference in means, less the effect, of
    $\hat\tau_i$. If its observed assignment had chance $p_i$, the statistic

    $$
    e = \sum_i \frac{\hat\tau_i}{p_i}
    $$

    has mean 0 under the null, and the test divides it by a conservative standard error. It needs
    matched sets, and uses of the model only each set's `probability_range`. That is conservative
    for a model that couples the sets.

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
        Its seed. The same draws serve every gamma and effect.
    bounds : (float, float), optional
        The least and greatest values that the outcome could take; (0, 1) is assumed for a 0/1
        outcome. The test then allows for one unseen set with the most adverse term $-c$ that
        they permit, using $(e - c) / \sqrt{V + c^2}$. ``(-inf, inf)`` turns that off. Without
        bounds, skewed or coarse outcomes get the sharp null's accurate p-value if that is larger.
    dose : str, optional
        The column of the treatment that each unit took, for which the study's treatment is an
        instrument. `effect` is then the effect ratio: the instrument's average effect on the
        outcome over that on the dose, so that it has none on ``outcome - effect * dose``.
    direction : {"auto", "rises", "falls"}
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
    0.03
    """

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

    def __attrs_post_init__(self) -> None:
        if self.reference == "monte-carlo" and self.method != "studentized":
            raise UnsupportedError('reference="monte-carlo" needs method="studentized".')

    def __repr__(self) -> str:
        return brief_repr(self, always=("effect", "method"))

    @property
    def jointly_normal(self) -> bool:
        return self.method == "program"

    def statistic(self, study: Study) -> Floats:
        return self._sharp.statistic(study)

    def region(self, study: Study, model: SensitivityModel, scores: Floats) -> Region:
        study.require_matched("NeymanNull", "Use SharpNull, with StratifiedOdds.")
        if self.method == "program":
            study.require_matched('method="program"', 'Use method="weighted".', pairs=True)
        if self.reference == "monte-carlo":
            study.require_matched(
                "The Monte Carlo reference", 'Use reference="corrected".', pairs=True
            )
        return WeightBox(study, model, scores, self._unseen(study, scores[0]))

    @property
    def _dose_column(self) -> str | None:
        return self.dose

    def _settled(self, study: Study, alternative: str) -> tuple[Study, NullHypothesis, str]:
        return *settle_dose(study, self, alternative), alternative

    @property
    def _sharp(self) -> SharpNull:
        """The case of this null in which every unit has the same effect."""
        return SharpNull(self.effect, tail="accurate", dose=self.dose, direction=self.direction)

    def _unseen(self, study: Study, scores: Floats) -> tuple[float, float]:
        """The range of a set's difference in means less its effect, in the units of the scores."""
        width = outcome_range(study, self.bounds)
        if math.isinf(width) or self.method == "program" or not scores.any():
            return 0.0, 0.0
        # Not turned by the dose's direction, so that the scale carries that sign.
        centred = study.sets.centre(SharpNull(self.effect, dose=self.dose).statistic(study))
        scale = float((scores @ scores) / (scores @ centred))
        effects = [self.effect * dose for dose in difference_range(study, self.dose)]
        ends = scale * min(-width - max(effects), 0.0), scale * max(width - min(effects), 0.0)
        return min(ends), max(ends)

    def solver(self, requested: Solver) -> Solver:
        if self.method == "weighted":
            return requested
        if not isinstance(requested, Auto):
            raise UnsupportedError(
                f'method="{self.method}" has its own algorithm. Use solver="auto", or '
                'method="weighted", which takes any solver.'
            )
        if self.method == "program":
            return PairedProgram()
        if self.reference == "monte-carlo":
            return Studentized(caveats=(f"The p-value is estimated from {self.draws} draws.",))
        return Studentized()

    def tail(self, program: Program) -> Tail:
        box = program.region
        assert isinstance(box, WeightBox)
        if self.reference == "monte-carlo":
            return monte_carlo_tail(box.x[0], box.pair_gamma, self.draws, self.rng)
        if self.reference == "normal":
            return normal_tail
        if self.method == "studentized":
            student = student_tail(len(box.low))
            return skew_corrected(lambda t: max(normal_tail(t), student(t)), box.skewness)
        # Near the critical value the correction lowers a deviate by about the skewness.
        covered = margin(box, program) if self.method == "program" else 0.0
        return skew_corrected(normal_tail, max(box.skewness - covered, 0.0))

    @property
    def _tail_name(self) -> str:
        return "monte-carlo" if self.reference == "monte-carlo" else "normal"

    @property
    def _is_studentized(self) -> bool:
        return self.method != "program"

    def _program(self, region: Region, tests: Sequence[Imposed], two_sided: bool) -> Program:
        program = super()._program(region, tests, two_sided)
        if isinstance(region, WeightBox):
            for k in np.flatnonzero(program.margins).tolist():
                region.use_design_variance(k + 1, program.margins[k] / program.limits[k])
        return attrs.evolve(program, margins=np.zeros(len(tests)))

    def _require_joint_balance(self) -> None:
        if self.method == "program":
            raise UnsupportedError(
                'method="program" cannot impose a joint balance test. Use method="weighted", or '
                "Bonferroni in place of Hotelling."
            )

    def _safeguard(self, study: Study, shape: Cumulants) -> NullHypothesis | None:
        if math.isfinite(outcome_range(study, self.bounds)):
            # The paper's program has no room for a phantom set.
            return attrs.evolve(self, method="weighted") if self.method == "program" else None
        if self.reference == "corrected" and shape.doubt(study.sets):
            return self._sharp
        return None

    def _doubt(self, study: Study, shape: Cumulants) -> str | None:
        if self.reference != "corrected" and (doubt := shape.doubt(study.sets)):
            return f'{doubt}. Use reference="corrected".'
        if math.isfinite(outcome_range(study, self.bounds)) or not shape.terms:
            return None
        # The raw outcome, because taking an effect away makes every set vary.
        terms = cumulants_of(study, standardize(study, study.outcome)).terms
        if terms >= FEWEST_TERMS:
            return None
        return (
            f"the outcome varies in too few sets ({terms}) to show how much its effects vary. If "
            "it has a known range, give it as bounds=."
        )

    def _for_estimates(self) -> NullHypothesis:
        return attrs.evolve(self, bounds=UNBOUNDED)
