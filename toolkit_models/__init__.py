"""Sensitivity models, written as any plug-in would be: on the toolkit's public names alone."""

from toolkit_models.bias_quantile import BiasQuantile
from toolkit_models.covariate_adaptive import CovariateAdaptive
from toolkit_models.divergence import Divergence
from toolkit_models.dose_odds import DoseOdds
from toolkit_models.fogarty_hasegawa import FogartyHasegawa
from toolkit_models.odds_bounds import OddsBounds
from toolkit_models.quantile_limits import quantile_limits
from toolkit_models.rosenbaum import Rosenbaum
from toolkit_models.stratified_assignments import StratifiedAssignments
from toolkit_models.stratified_odds import StratifiedOdds

__all__ = [
    "BiasQuantile",
    "CovariateAdaptive",
    "Divergence",
    "DoseOdds",
    "FogartyHasegawa",
    "OddsBounds",
    "Rosenbaum",
    "StratifiedAssignments",
    "StratifiedOdds",
    "quantile_limits",
]
