"""Conformance checks for plug-ins, and the Hypothesis strategies behind them.

Needs the ``testing`` extra. The built-in models, constraints and nulls pass the same checks.
"""

from toolkit.errors import ConformanceError
from toolkit.testing.checks import check_constraint, check_model, check_null
from toolkit.testing.strategies import gammas, studies

__all__ = ["ConformanceError", "check_constraint", "check_model", "check_null", "gammas", "studies"]
