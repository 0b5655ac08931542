"""The interface of a sensitivity model."""

from abc import ABC
from collections.abc import Sequence
from typing import Any

import numpy as np

from toolkit.arrays import Floats
from toolkit.data.study import Study
from toolkit.errors import UnsupportedError
from toolkit.program.region import Region
from toolkit.program.set_region import SetRegion
from toolkit.program.statistics import one_per_unit

_TWINS = {"constraints": "oracle", "oracle": "constraints"}


class SensitivityModel(ABC):  # noqa: B024 (any one of three methods makes a model)
    """Which distributions of treatment assignment hidden bias could have produced.

    Subclass it as a frozen attrs class and define `constraints`, `oracle` or both. In them,
    ``p[j]`` is the chance that unit ``j`` is the one singled out in its matched set: the treated
    unit or, where several are treated, the control. The searches vary a field declared with
    `parameter`, or one named ``gamma``, and assume that the model grows with it.
    """

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        if not any(_defines(cls, method) for method in ("constraints", "oracle", "region")):
            raise TypeError(f"{cls.__name__} must define constraints, oracle or region.")
        return super().__new__(cls)

    @property
    def error_rate(self) -> float:
        """The chance that the model misses the truth by its own account; added to p-values."""
        return 0.0

    def constraints(self, p: Any, study: Study) -> Sequence[Any]:
        """Convex cvxpy constraints on `p`, which is already a distribution within each set."""
        raise NotImplementedError

    def oracle(self, weights: Floats, study: Study) -> Floats:
        """The ``p`` in the model that maximises ``weights @ p``; it unlocks the fast solver.

        Only for a model that restricts each set separately. Others override `region`.
        """
        raise NotImplementedError

    def probability_range(self, study: Study) -> tuple[Floats, Floats]:
        """For each set, the least and greatest chance of the assignment that was observed.

        Neyman's null needs only this. The default asks the oracle.
        """
        name = type(self).__name__
        if not _defines(type(self), "oracle"):
            raise UnsupportedError(
                f"NeymanNull needs {name} to define probability_range or oracle. "
                "SharpNull works with constraints alone."
            )
        observed = study.singled_out
        low, high = (
            one_per_unit(
                self.oracle(np.where(observed, sign, 0.0), study), len(study), f"{name}.oracle"
            )
            for sign in (-1.0, 1.0)
        )
        return low[observed], high[observed]

    def region(self, study: Study, scores: Floats) -> Region:
        """The moments that the treated totals of `scores`, one statistic a row, could have.

        Override this for strata, or to give an oracle to a model that couples the sets.
        """
        kind = type(self)
        study.require_matched(kind.__name__, "Use StratifiedOdds or StratifiedAssignments.")
        signed = scores * study.signs
        has_constraints, has_oracle = _defines(kind, "constraints"), _defines(kind, "oracle")
        return SetRegion(
            study.sets,
            signed,
            (signed * study.singled_out).sum(axis=1),
            probabilities=study.chance_of_treatment,
            constraints=(lambda p: self.constraints(p, study)) if has_constraints else None,
            oracle=(lambda weights: self.oracle(weights, study)) if has_oracle else None,
            name=kind.__name__,
        )


def _defines(model: type, method: str) -> bool:
    """Whether the class has this method, and has not outdated it.

    `constraints` and `oracle` describe one model. A subclass that replaces only one of them is
    another model, which the inherited one no longer describes.
    """
    if getattr(model, method) is getattr(SensitivityModel, method):
        return False
    if method not in _TWINS:
        return True
    twin = _TWINS[method]
    absent = getattr(SensitivityModel, twin)
    written_beside = getattr(_owner(model, method), twin, absent)
    return written_beside in (absent, getattr(model, twin))


def _owner(model: type, name: str) -> type:
    """The class from which `model` has this attribute."""
    return next(parent for parent in model.__mro__ if name in vars(parent))
