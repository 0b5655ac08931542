"""Keeping a model's descriptions in step, when a subclass overrides one and inherits another.

A model can be described by `constraints`, an `oracle`, a `region` and a `probability_range`. The
newest description is the model. An older one is kept only as far as it follows the newer.
"""

import copy
from collections.abc import Callable, Sequence
from functools import partial, wraps
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from toolkit.arrays import Floats, read_only
from toolkit.errors import UnsupportedError
from toolkit.program.region import Region
from toolkit.study.study import Study

_PlugIn = TypeVar("_PlugIn")
RegionMethod = Callable[[Any, Study, Floats], Region]
RangeMethod = Callable[[Any, Study], tuple[Floats, Floats]]


def region_that_follows(
    inherited: RegionMethod, overrides: Sequence[str], from_overrides: RegionMethod
) -> RegionMethod:
    """Keep an inherited `region` where it calls the overrides, and otherwise build one of them."""
    follows: WeakKeyDictionary[Study, bool] = WeakKeyDictionary()

    @wraps(inherited)
    def region(model: Any, study: Study, scores: Floats) -> Region:
        found = inherited(model, study, scores)  # It may refuse the design.
        if study not in follows:
            follows[study] = _calls_any(inherited, model, study, overrides)
        if follows[study]:
            return found
        if not study.is_matched.all():
            raise UnsupportedError(
                f"{type(model).__name__} overrides {' and '.join(overrides)}, which the region "
                "that it inherits does not use outside matched sets. Override region too."
            )
        return from_overrides(model, study, scores)

    return region


def range_that_covers(inherited: RangeMethod, derived: RangeMethod) -> RangeMethod:
    """Widen an inherited `probability_range` to hold all that the newer descriptions allow."""

    @wraps(inherited)
    def probability_range(model: Any, study: Study) -> tuple[Floats, Floats]:
        (low, high), (least, greatest) = inherited(model, study), derived(model, study)
        return np.minimum(low, least), np.maximum(high, greatest)

    return probability_range


def watched(plug_in: _PlugIn, names: Sequence[str]) -> tuple[_PlugIn, list[str]]:
    """Copy a plug-in, and give the list in which the copy notes its calls of these methods."""
    spy, calls = copy.copy(plug_in), []

    def note(name: str, *arguments: Any, **options: Any) -> Any:
        calls.append(name)
        return getattr(plug_in, name)(*arguments, **options)

    vars(spy).update(vars(plug_in), **{name: partial(note, name) for name in names})
    return spy, calls


def _calls_any(region_of: RegionMethod, model: Any, study: Study, names: Sequence[str]) -> bool:
    """Whether solving the region calls one of these methods, in the sets that are hardest."""
    spy, calls = watched(model, names)
    study = study if study.is_matched.all() else study.subset(~study.is_matched)
    scores = study.sets.centre(np.cos(np.arange(len(study), dtype=float)))
    region = region_of(spy, study, read_only(scores[None]))
    if region.has_oracle:
        calls.clear()  # A probe for coupling asks the oracle too, and uses no answer.
        region.support(np.ones(1), np.zeros(1), 0.0)
    elif region.has_constraints:
        region.formulate()
    return bool(calls)
