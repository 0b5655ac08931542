"""Balance-informed sensitivity analysis for matched and stratified observational studies.

A `SensitivityModel`, any `BalanceConstraint` and a `NullHypothesis` compose, in an `Analysis` of
a `Study`, into one fractional program. The public names are those in ``__all__``, here and in
`toolkit.scores`, `toolkit.matching`, `toolkit.simulation`, `toolkit.testing` and
`toolkit.validators`.
"""

from toolkit import validators
from toolkit.analysis import Analysis
from toolkit.compilation import compiled
from toolkit.errors import (
    ApproximationWarning,
    ConformanceError,
    DataError,
    DataWarning,
    PluginError,
    SolverError,
    ToolkitWarning,
    UnsupportedError,
    silenced,
    warn,
)
from toolkit.evidence_factors import EvidenceFactors
from toolkit.inference.bound import Decision
from toolkit.inference.result import ConstraintResult, Interval, Result
from toolkit.inference.truncated_product import truncated_product
from toolkit.interfaces.balance import BalanceConstraint, BalanceScore, Part
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import NullHypothesis
from toolkit.interfaces.parameters import parameter
from toolkit.learners import fit_learner
from toolkit.nulls.joint import JointNull
from toolkit.nulls.neyman import NeymanNull
from toolkit.nulls.sharp import SharpNull
from toolkit.program.program import Program, Solution, Status
from toolkit.program.region import Allocation, Formulation, Region
from toolkit.program.set_region import SetRegion
from toolkit.progress_bars import progress, show_progress
from toolkit.reports.curves import Curve, Frontier
from toolkit.solvers.conic import Conic, Dinkelbach
from toolkit.solvers.decomposition import Decomposition
from toolkit.solvers.solver import Solver
from toolkit.study.designs.design import Alternatives, AssignmentDesign
from toolkit.study.designs.draws import Draws
from toolkit.study.designs.moments import Moments
from toolkit.study.designs.two_arms import MatchedSets, Strata
from toolkit.study.propensities import propensity_odds
from toolkit.study.sets import Sets
from toolkit.study.study import Study
from toolkit.tables import Summary

__all__ = [
    "Allocation",
    "Alternatives",
    "Analysis",
    "ApproximationWarning",
    "AssignmentDesign",
    "BalanceConstraint",
    "BalanceScore",
    "ConformanceError",
    "Conic",
    "ConstraintResult",
    "Curve",
    "DataError",
    "DataWarning",
    "Decision",
    "Decomposition",
    "Dinkelbach",
    "Draws",
    "EvidenceFactors",
    "Formulation",
    "Frontier",
    "Interval",
    "JointNull",
    "MatchedSets",
    "Moments",
    "NeymanNull",
    "NullHypothesis",
    "Part",
    "PluginError",
    "Program",
    "Region",
    "Result",
    "SensitivityModel",
    "SetRegion",
    "Sets",
    "SharpNull",
    "Solution",
    "Solver",
    "SolverError",
    "Status",
    "Strata",
    "Study",
    "Summary",
    "ToolkitWarning",
    "UnsupportedError",
    "compiled",
    "fit_learner",
    "parameter",
    "progress",
    "propensity_odds",
    "show_progress",
    "silenced",
    "truncated_product",
    "validators",
    "warn",
]
