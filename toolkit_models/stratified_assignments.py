"""The paper's model for strata, which treats each assignment as a unit of a matched set."""

import attrs

from toolkit import Region, SetRegion, Study, validators
from toolkit_models.arrays import Floats
from toolkit_models.rosenbaum import Rosenbaum, best_bounded_ratios, bounded_ratios


@attrs.frozen
class StratifiedAssignments(Rosenbaum):
    r"""Any two assignments in a stratum differ in probability by at most a factor `gamma`.

    Use it if a stratum's treatments were decided jointly. For any two ways $z$ and $z'$ to choose
    as many treated units as the stratum has,

    $$
    \frac{1}{\Gamma} \le \frac{\Pr(z)}{\Pr(z')} \le \Gamma
    $$

    It is solved exactly, by enumeration, on any `toolkit.AssignmentDesign`. It equals
    `Rosenbaum` on matched sets; in larger strata it allows less bias between two units than
    `StratifiedOdds` does at the same gamma.

    Parameters
    ----------
    gamma : float
        The bound $\Gamma$.
    max_assignments : int
        Refuse a study with more assignments than this, summed over the strata. Memory is linear
        in their number.

    References
    ----------
    Heng, Shen and Wang (2023), "Reconciling Overt Bias and Hidden Bias in Sensitivity Analysis for
    Matched Observational Studies", arXiv:2311.11216.

    Examples
    --------
    In strata of eight the same data give a larger sensitivity value than under `StratifiedOdds`.
    The finding is no more robust: the two gammas have different meanings.

    >>> import numpy as np
    >>> from toolkit import Analysis, Study
    >>> from toolkit_models import StratifiedAssignments, StratifiedOdds
    >>> treated = np.tile([1, 0], 120)
    >>> outcome = treated + np.random.default_rng(0).normal(size=240)
    >>> study = Study.from_arrays(treated, outcome, sets=np.arange(240) // 8)
    >>> for model in (StratifiedAssignments(1), StratifiedOdds(1)):
    ...     print(round(Analysis(study, model).sensitivity_value(), 1))
    5.5
    3.2
    """

    couples_sets, any_design = False, True

    max_assignments: int = attrs.field(
        default=6_000_000, validator=validators.count, kw_only=True, repr=False
    )

    def probability_range(self, study: Study) -> tuple[Floats, Floats]:
        """The observed assignment is least likely if all others are favoured, and most if none."""
        others = study.sets.sizes - 1
        if not study.is_matched.all():
            design = study.assignment_design
            others = design.alternatives(study, self.max_assignments).sets.sizes - 1
        return 1 / (1 + self.gamma * others), self.gamma / (self.gamma + others)

    def region(self, study: Study, scores: Floats) -> Region:
        if study.is_matched.all():
            return super().region(study, scores)
        sets, totals, exposures = study.assignment_design.alternatives(study, self.max_assignments)
        return SetRegion(
            sets,
            totals(scores),
            scores @ study.exposure,
            probabilities=exposures,
            constraints=lambda p: bounded_ratios(p, sets, self.gamma),
            oracle=lambda weights: best_bounded_ratios(weights, sets, self.gamma),
        )
