"""The interface of a sensitivity model."""

from __future__ import annotations

from abc import ABC
from collections.abc import Sequence
from typing import Any, ClassVar
from weakref import WeakKeyDictionary

import numpy as np

from toolkit.arrays import Floats
from toolkit.errors import UnsupportedError
from toolkit.interfaces.probing import Oracle, is_coupled, observed_range, stated_oracle
from toolkit.program.coupled import CoupledRegion
from toolkit.program.region import Region
from toolkit.program.set_region import SetRegion
from toolkit.program.statistics import one_per_unit
from toolkit.study.study import Study

_MOST_PROBING = 10_000_000  # Sets times units, where each set's range takes its own calls.
_SOLVER_ERROR = 1e-7
# A range that was costly to derive serves all the effects that an interval tries.
_derived: WeakKeyDictionary[Study, tuple[SensitivityModel, tuple[Floats, Floats]]]
_derived = WeakKeyDictionary()
_TWINS = {"constraints": "oracle", "oracle": "constraints"}


class SensitivityModel(ABC):  # noqa: B024 (any one of three methods makes a model)
    r"""Which distributions of treatment assignment hidden bias could have produced.

    Subclass it as a frozen attrs class and define `constraints`, `oracle` or both. In them,
    ``p[j]`` is the chance that unit ``j`` is the one singled out in its matched set: the treated
    unit or, where several are treated, the control. The searches vary a field declared with
    `parameter`, or one named ``gamma``, and assume that the model grows with it.

    Examples
    --------
    In pairs, let each chance stray from a half by at most `width`, $|p_{ij} - 1/2| \le w$:

    >>> import attrs
    >>> import numpy as np
    >>> from toolkit import Analysis, SensitivityModel, Study, parameter
    >>> @attrs.frozen
    ... class Band(SensitivityModel):
    ...     width: float = parameter(low=0, high=0.5)
    ...     def constraints(self, p, study):
    ...         return [p <= 0.5 + self.width]
    >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
    >>> round(Analysis(study, Band(1 / 6)).test().pvalue, 3)
    0.003
    """

    couples_sets: ClassVar[bool | None] = None
    """Whether the model restricts the sets jointly. By default, probing it finds out."""

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        if not any(defines(cls, method) for method in ("constraints", "oracle", "region")):
            raise TypeError(f"{cls.__name__} must define constraints, oracle or region.")
        return super().__new__(cls)

    def __and__(self, other: SensitivityModel) -> SensitivityModel:
        """The model that allows what both do. Each must state its `constraints`.

        Their error rates add, and searches can vary the parameters of either. A name that both
        have varies both; ``gamma_1`` and ``gamma_2`` vary one.
        """
        from toolkit.interfaces.intersection import Intersection

        if not isinstance(other, SensitivityModel):
            return NotImplemented
        parts = (m.parts if isinstance(m, Intersection) else (m,) for m in (self, other))
        return Intersection(tuple(part for some in parts for part in some))

    @property
    def error_rate(self) -> float:
        """The chance that the model misses the truth by its own account; added to p-values."""
        return 0.0

    def constraints(self, p: Any, study: Study) -> Sequence[Any]:
        """Convex cvxpy constraints on `p`, which is already a distribution within each set."""
        raise NotImplementedError

    def oracle(self, weights: Floats, study: Study) -> Floats:
        """The ``p`` in the model that maximises ``weights @ p``; it unlocks the fast solver.

        The model may restrict each set separately, which is the quicker, or couple them.
        """
        raise NotImplementedError

    def probability_range(self, study: Study) -> tuple[Floats, Floats]:
        """For each set, the least and greatest chance of the assignment that was observed.

        Neyman's null needs only this. The default derives it from the oracle or the constraints.
        """
        if defines(type(self), "oracle") and not self._is_coupled(study):
            low, high = observed_range(self._checked_oracle(study), study, coupled=False)
        else:
            if _derived.get(study, [None])[0] is not self:
                _derived[study] = self, self._derive_range(study)
            low, high = _derived[study][1]
        if low.min() <= 0 or high.max() >= 1:
            raise UnsupportedError(
                f"NeymanNull weights each set by the inverse of a chance, which {self!r:.80} "
                "allows to be 0 or 1. Bound it, as in model & Rosenbaum(10), or use SharpNull. "
                'If both have a gamma, search with parameter="gamma_1", which keeps the bound.'
            )
        return low, high

    def region(self, study: Study, scores: Floats) -> Region:
        """The moments that the treated totals of `scores`, one statistic a row, could have.

        Override this for strata, or to give the solver more than a linear oracle.
        """
        study.require_matched(type(self).__name__, "Use StratifiedOdds or StratifiedAssignments.")
        return self._set_region(study, scores)

    def _set_region(self, study: Study, scores: Floats) -> SetRegion:
        kind, signed = type(self), scores * study.signs
        has_constraints, has_oracle = defines(kind, "constraints"), defines(kind, "oracle")
        return (CoupledRegion if has_oracle and self._is_coupled(study) else SetRegion)(
            study.sets,
            signed,
            (signed * study.singled_out).sum(axis=1),
            probabilities=study.chance_of_treatment,
            constraints=(lambda p: self.constraints(p, study)) if has_constraints else None,
            oracle=(lambda weights: self.oracle(weights, study)) if has_oracle else None,
            name=kind.__name__,
        )

    def _range_loses_detail(self, study: Study) -> bool:
        """Whether the model may say more of the observed assignments than each set's range."""
        kind = type(self)
        own = kind.probability_range is not SensitivityModel.probability_range
        return own or (defines(kind, "oracle") and self._is_coupled(study))

    def _checked_oracle(self, study: Study) -> Oracle:
        source = f"{type(self).__name__}.oracle"
        return lambda weights: one_per_unit(self.oracle(weights, study), len(study), source)

    def _is_coupled(self, study: Study, stated: Oracle | None = None) -> bool:
        """Believe `couples_sets` unless a subclass has since become another model."""
        kind = type(self)
        speaker = _owner(kind, "couples_sets")
        unchanged = all(getattr(speaker, name, None) is getattr(kind, name) for name in _TWINS)
        if self.couples_sets is not None and unchanged:
            return self.couples_sets
        if stated:
            return is_coupled(stated, study.sets, 100 * _SOLVER_ERROR)
        return is_coupled(self._checked_oracle(study), study.sets, 1e-9)

    def _derive_range(self, study: Study) -> tuple[Floats, Floats]:
        kind = type(self)
        if defines(kind, "oracle") and len(study) * len(study.sets) <= _MOST_PROBING:
            return observed_range(self._checked_oracle(study), study, coupled=True)
        if defines(kind, "constraints") and not defines(kind, "oracle"):
            stated = stated_oracle(self._set_region(study, np.zeros((1, len(study)))))
            if not self._is_coupled(study, stated):
                low, high = observed_range(stated, study, coupled=False)
                return low - _SOLVER_ERROR, high + _SOLVER_ERROR
        raise UnsupportedError(
            f"NeymanNull needs {kind.__name__} to define probability_range: it can be derived only "
            "where constraints leave the sets separate, or from an oracle on a smaller study. "
            "SharpNull needs no range."
        )


def defines(model: type, method: str) -> bool:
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
