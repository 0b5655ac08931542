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
from toolkit.inference.result import ConstraintResult, Interval, Result
from toolkit.inference.truncated_product import truncated_product
from toolkit.interfaces.balance import BalanceConstraint, BalanceScore, Part
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull, NullHypothesis
from toolkit.interfaces.parameters import parameter
from toolkit.learners import fit_learner
from toolkit.nulls.composite.attributable import AttributableEffect
from toolkit.nulls.composite.composite_null import CompositeNull
from toolkit.nulls.composite.quantile import EffectQuantile
from toolkit.nulls.composite.risks import RiskDifference, RiskRatio
from toolkit.nulls.joint import JointNull
from toolkit.nulls.neyman import NeymanNull
from toolkit.nulls.sharp import SharpNull
from toolkit.nulls.weak.weak_null import WeakNull
from toolkit.program.options import Options
from toolkit.program.program import Program, Solution, Status
from toolkit.program.region import Allocation, Formulation, Region
from toolkit.program.set_region import SetRegion
from toolkit.progress_bars import progress, show_progress
from toolkit.references.automatic import AccurateReference, AutomaticReference, NormalReference
from toolkit.references.evidence import Decision, Evidence
from toolkit.references.largest_deviate import LargestDeviateReference
from toolkit.references.reference import Reference
from toolkit.references.sided_test import SidedTest
from toolkit.references.studentized import StudentizedReference
from toolkit.reports.benchmarks import gamma_benchmarks
from toolkit.reports.curves import Curve, Frontier, QuantileBand
from toolkit.reports.report import Report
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
from toolkit.tables import Summary, Tabular
from toolkit.version import __version__ as __version__

__all__ = [
    "AccurateReference",
    "Allocation",
    "Alternatives",
    "Analysis",
    "ApproximationWarning",
    "AssignmentDesign",
    "AttributableEffect",
    "AutomaticReference",
    "BalanceConstraint",
    "BalanceScore",
    "BoundNull",
    "CompositeNull",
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
    "EffectQuantile",
    "Evidence",
    "EvidenceFactors",
    "Formulation",
    "Frontier",
    "Interval",
    "JointNull",
    "LargestDeviateReference",
    "MatchedSets",
    "Moments",
    "NeymanNull",
    "NormalReference",
    "NullHypothesis",
    "Options",
    "Part",
    "PluginError",
    "Program",
    "QuantileBand",
    "Reference",
    "Region",
    "Report",
    "Result",
    "RiskDifference",
    "RiskRatio",
    "SensitivityModel",
    "SetRegion",
    "Sets",
    "SharpNull",
    "SidedTest",
    "Solution",
    "Solver",
    "SolverError",
    "Status",
    "Strata",
    "StudentizedReference",
    "Study",
    "Summary",
    "Tabular",
    "ToolkitWarning",
    "UnsupportedError",
    "WeakNull",
    "compiled",
    "fit_learner",
    "gamma_benchmarks",
    "parameter",
    "progress",
    "propensity_odds",
    "show_progress",
    "silenced",
    "truncated_product",
    "validators",
    "warn",
]
