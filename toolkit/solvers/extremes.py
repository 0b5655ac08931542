"""The allocations that push one statistic's mean furthest, with no regard to balance."""

import numpy as np

from toolkit.arrays import Floats, read_only
from toolkit.errors import SolverError, UnsupportedError
from toolkit.program.lottery import Lottery, RegionOf, has_lottery
from toolkit.program.program import Program
from toolkit.program.region import Allocation, Region
from toolkit.solvers.backend import ConicForm
from toolkit.study.designs.draws import Draws
from toolkit.study.study import Study


def largest_mean(region: Region) -> Allocation | None:
    """Solve a region of one statistic by its oracle or its constraints; None if it is empty."""
    if region.has_oracle:
        return region.support(np.ones(1), np.zeros(1), 0.0)[0]
    form = ConicForm(Program(region, np.zeros(0), two_sided=False), "CLARABEL", {})
    try:
        return form.minimize(form.problem(form.excess))
    except SolverError:
        if form.find_feasible() is not None:
            raise
        return None


def draws_at_extreme(
    study: Study, region_of: RegionOf, scores: Floats
) -> tuple[Draws, Floats] | None:
    """Give the draws behind a total, and their chances where the model makes its mean largest.

    It is None if the model cannot say, as on a design that only the null handles.
    """
    rows = read_only(scores[None].copy())
    try:
        region = region_of(rows)
    except UnsupportedError:
        return None
    is_solvable = region.has_oracle or region.has_constraints
    if not (is_solvable and has_lottery(study, region) and (found := largest_mean(region))):
        return None
    lottery = Lottery.of(study, region_of, region, rows)
    return lottery.draws, lottery.chances(region, found.point)
