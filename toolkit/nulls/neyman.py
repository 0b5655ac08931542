"""Neyman's weak null."""

import attrs

from toolkit import validators
from toolkit.arrays import Floats
from toolkit.data.study import Study
from toolkit.errors import UnsupportedError
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import NullHypothesis, Tail, normal_tail
from toolkit.nulls.sharp import SharpNull
from toolkit.nulls.weak.paired_program import PairedProgram, margin
from toolkit.nulls.weak.references import monte_carlo_tail, skew_corrected, student_tail
from toolkit.nulls.weak.studentized import Studentized
from toolkit.nulls.weak.weights import WeightBox
from toolkit.program.program import Program
from toolkit.program.region import Region
from toolkit.reports.reprs import brief_repr
from toolkit.solvers.auto import Auto
from toolkit.solvers.solver import Solver


@attrs.frozen(repr=False)
class NeymanNull(NullHypothesis):
    """The average effect in the sample is `effect`, whatever the individual effects are.

    It needs matched sets, and uses of the model only each set's `probability_range`. That is
    conservative for a model that couples the sets.

    Parameters
    ----------
    effect : float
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

    References
    ----------
    Fogarty (2020, 2023) for the studentized test.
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

    def __attrs_post_init__(self) -> None:
        if self.reference == "monte-carlo" and self.method != "studentized":
            raise UnsupportedError('reference="monte-carlo" needs method="studentized".')

    def __repr__(self) -> str:
        return brief_repr(self, always=("effect", "method"))

    @property
    def jointly_normal(self) -> bool:
        return self.method == "program"

    def statistic(self, study: Study) -> Floats:
        return SharpNull(self.effect).statistic(study)

    def region(self, study: Study, model: SensitivityModel, scores: Floats) -> Region:
        study.require_matched("NeymanNull", "Use SharpNull, with StratifiedOdds.")
        if self.method == "program":
            study.require_matched('method="program"', 'Use method="weighted".', pairs=True)
        if self.reference == "monte-carlo":
            study.require_matched(
                "The Monte Carlo reference", 'Use reference="corrected".', pairs=True
            )
        return WeightBox(study, model, scores)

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
        simulated = self.reference == "monte-carlo"
        return Studentized((f"The p-value is estimated from {self.draws} draws.",) * simulated)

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
