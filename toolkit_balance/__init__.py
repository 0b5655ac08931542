"""Balance constraints and scores, written as any plug-in would be: on public names alone."""

from toolkit_balance.calibrated import Calibrated
from toolkit_balance.crossfit import CrossFit, Split
from toolkit_balance.fixed import Bonferroni, Univariate
from toolkit_balance.hotelling import Hotelling
from toolkit_balance.negative_control import NegativeControl
from toolkit_balance.scores import PrincipalComponent, Propensity
from toolkit_balance.sequential import Sequential
from toolkit_balance.trained import ExternalPropensity, Prognostic

__all__ = [
    "Bonferroni",
    "Calibrated",
    "CrossFit",
    "ExternalPropensity",
    "Hotelling",
    "NegativeControl",
    "PrincipalComponent",
    "Prognostic",
    "Propensity",
    "Sequential",
    "Split",
    "Univariate",
]
