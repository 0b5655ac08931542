"""Deriving a model's region and range from its constraints or its oracle."""

from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar, Protocol
from weakref import WeakKeyDictionary

import numpy as np

from toolkit.arrays import Floats, read_only
from toolkit.errors import UnsupportedError
from toolkit.interfaces.inheritance import owner, replaced_since
from toolkit.interfaces.probing import is_coupled, observed_range
from toolkit.program.coupled import CoupledRegion
from toolkit.program.lottery import unit_draws
from toolkit.program.region import Region
from toolkit.program.set_region import SetRegion
from toolkit.program.statistics import one_per_unit, standardize
from toolkit.solvers.extremes import draws_at_extreme, largest_mean
from toolkit.study.designs.draws import Draws
from toolkit.study.study import Study

TWINS = {"constraints": "oracle", "oracle": "constraints"}
SOLVER_ERROR = 1e-7
_MOST_PROBING = 10_000_000  # Sets times units, where each set's range takes its own calls.
# A range that was costly to derive serves all the effects that an interval tries.
_derived: WeakKeyDictionary[Study, tuple[object, tuple[Floats, Floats]]] = WeakKeyDictionary()


class Model(Protocol):
    """The members of `SensitivityModel` that these functions use."""

    couples_sets: ClassVar[bool | None]

    def constraints(self, p: Any, study: Study) -> Sequence[Any]: ...
    def oracle(self, weights: Floats, study: Study) -> Floats: ...
    def region(self, study: Study, scores: Floats) -> Region: ...
    def best_chances(self, weights: Floats, study: Study) -> Floats | None: ...
    def is_coupled(self, study: Study) -> bool: ...


def set_region(model: Model, study: Study, scores: Floats) -> SetRegion:
    kind, signed = type(model), scores * study.signs
    has_constraints, has_oracle = defines(kind, "constraints"), defines(kind, "oracle")
    coupled = has_oracle and model.couples_sets
    if has_oracle and (model.couples_sets is None or replaced_since(kind, "couples_sets", *TWINS)):
        coupled = is_coupled(partial(checked_oracle, model, study), study.sets, 1e-9)
    return (CoupledRegion if coupled else SetRegion)(
        study.sets,
        signed,
        (signed * study.singled_out).sum(axis=1),
        probabilities=study.chance_of_treatment,
        constraints=(lambda p: model.constraints(p, study)) if has_constraints else None,
        oracle=(lambda weights: model.oracle(weights, study)) if has_oracle else None,
        name=kind.__name__,
    )


def has_current_oracle(kind: type) -> bool:
    """Whether the class has an oracle, and no region that was written after it."""
    return defines(kind, "oracle") and not replaced_since(kind, "oracle", "region")


def checked_oracle(model: Model, study: Study, weights: Floats) -> Floats:
    source = f"{type(model).__name__}.oracle"
    return one_per_unit(model.oracle(weights, study), len(study), source)


def model_at_extreme(model: Model, study: Study, scores: Floats) -> tuple[Draws, Floats] | None:
    """Answer as `draws_at_extreme` does, but without a region where the oracle will do."""
    if has_current_oracle(type(model)) and study.is_matched.all():
        draws = unit_draws(study, scores)
        return draws, checked_oracle(model, study, read_only(draws.values))
    return draws_at_extreme(study, partial(model.region, study), scores)


def best_or_equal(model: Model, study: Study, weights: Floats) -> Floats:
    """An empty model gets equal chances, as any conclusion holds of it."""
    found = model.best_chances(weights, study)
    return 1 / study.sets.sizes[study.sets.index] if found is None else found


def derived_range(model: Model, study: Study) -> tuple[Floats, Floats]:
    kind, oracle = type(model), partial(best_or_equal, model, study)
    study.require_matched(f"The probability_range of {kind.__name__}", "Define one for strata.")
    if has_current_oracle(kind) and not model.is_coupled(study):
        low, high = observed_range(oracle, study, coupled=False)
    else:
        if _derived.get(study, [None])[0] is not model:
            is_exact = model.region(study, np.zeros((1, len(study)))).has_oracle
            is_small, coupled = (
                len(study) * len(study.sets) <= _MOST_PROBING,
                model.is_coupled(study),
            )
            if coupled and not (is_exact and is_small):
                raise UnsupportedError(
                    f"NeymanNull needs {kind.__name__} to define probability_range: it can be "
                    "derived only where constraints leave the sets separate, or from an oracle on "
                    "a smaller study. SharpNull needs no range."
                )
            low, high = observed_range(oracle, study, coupled=coupled)
            error = 0.0 if is_exact else SOLVER_ERROR
            _derived[study] = model, (low - error, high + error)
        low, high = _derived[study][1]
    if low.min() <= 0 or high.max() >= 1:
        raise UnsupportedError(
            f"NeymanNull weights each set by the inverse of a chance, which {model!r:.80} "
            "allows to be 0 or 1. Bound it, as in model & Rosenbaum(10), or use SharpNull. "
            'If both have a gamma, search with parameter="gamma_1", which keeps the bound.'
        )
    return low, high


def require_same_model(model: Model, study: Study) -> None:
    """Refuse a model whose own region reaches elsewhere than the constraints that it inherits."""
    scores = read_only(standardize(study, np.cos(np.arange(len(study)) ** 2.0))[None])
    own, stated = (
        largest_mean(r) for r in (model.region(study, scores), set_region(model, study, scores))
    )
    if own and stated and not np.isclose(own.excess[0], stated.excess[0], rtol=1e-5, atol=1e-5):
        raise UnsupportedError(
            f"An intersection is solved from its models' constraints, and {type(model).__name__} "
            "overrides region with another model than they describe. Override constraints too."
        )


def defines(model: type, method: str) -> bool:
    """Whether the class has this method, and has not outdated it.

    `constraints` and `oracle` describe one model. A subclass that replaces only one of them is
    another model, which the inherited one no longer describes.
    """
    if _is_absent(getattr(model, method)):
        return False
    if method not in TWINS:
        return True
    twin = TWINS[method]
    written_beside = getattr(owner(model, method), twin, None)
    return written_beside in (None, getattr(model, twin)) or _is_absent(written_beside)


def _is_absent(method: object) -> bool:
    """Whether it is the interface's own, which describes no model."""
    return getattr(method, "__qualname__", "").startswith("SensitivityModel.")
