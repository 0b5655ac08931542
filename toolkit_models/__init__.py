"""Sensitivity models, written as any plug-in would be: on the toolkit's public names alone."""

from toolkit_models.fogarty_hasegawa import FogartyHasegawa
from toolkit_models.rosenbaum import Rosenbaum
from toolkit_models.stratified_assignments import StratifiedAssignments
from toolkit_models.stratified_odds import StratifiedOdds

__all__ = ["FogartyHasegawa", "Rosenbaum", "StratifiedAssignments", "StratifiedOdds"]
