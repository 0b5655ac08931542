"""What `SharpNull` accepts as its scores: a name, a function or a `Score`."""

import inspect
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from toolkit.arrays import Floats, Integers, read_only
from toolkit.interfaces.model import SensitivityModel
from toolkit.program.statistics import one_per_unit
from toolkit.scores.huber import Huber
from toolkit.scores.ranks import AlignedRank, Rank, SignedRank
from toolkit.scores.score import Mean, Score
from toolkit.study.study import Study
from toolkit.validators import check_choice

Scores = str | Score | Callable[..., Any]

_NAMED = {
    "mean": Mean(),
    "rank": Rank(),
    "aligned_rank": AlignedRank(),
    "signed_rank": SignedRank(),
    "huber": Huber(),
}


def check_scores(instance: object, attribute: Any, value: Scores) -> None:
    if isinstance(value, type) and issubclass(value, Score):
        raise TypeError(f"scores must be an instance: write {value.__name__}().")
    if not (callable(value) or isinstance(value, Score)):
        check_choice(attribute.name, value, tuple(_NAMED))


def as_score(scores: Scores) -> Score:
    if isinstance(scores, str):
        return _NAMED[scores]
    return scores if isinstance(scores, Score) else _Function(scores)


def checked_values(score: Score, y: Floats, study: Study) -> Floats:
    return one_per_unit(score.values(y, study), len(y), f"{type(score).__name__}.values")


def checked_aim(
    score: Score, values: Floats, study: Study, model: SensitivityModel, side: int
) -> Floats:
    aimed = score.aim(read_only(values.view()), study, model, side)
    return one_per_unit(aimed, len(values), f"{type(score).__name__}.aim")


@attrs.frozen
class _Function(Score):
    function: Callable[..., Any]

    def values(self, y: Floats, study: Study) -> Floats:
        return _called(self.function, y, study.sets.index)


def _called(function: Callable[..., Any], y: Floats, sets: Integers) -> Floats:
    """The function's scores, mending ties that it breaks by position, which may mark the arm."""

    def call(y: Floats, sets: Integers) -> Floats:
        values = function(y, sets) if _required_parameters(function) > 1 else function(y)
        return one_per_unit(values, len(y), "The scores callable")

    values = call(y, sets)
    order = np.lexsort([values, y])
    if np.any((np.diff(y[order]) == 0) & (np.diff(values[order]) != 0)):
        # Equal responses may differ fairly, by set or by a covariate. If they merely trade
        # scores when the units are reversed, position decides.
        turned = call(y[::-1].copy(), sets[-1] - sets[::-1])[::-1]
        traded = np.allclose(turned[np.lexsort([turned, y])], values[order], rtol=1e-9, atol=0)
        if traded and not np.allclose(turned, values, rtol=1e-9, atol=0):
            tie = np.unique([sets, y], axis=1, return_inverse=True)[1].ravel()
            return (np.bincount(tie, values) / np.bincount(tie))[tie]
    return values


def _required_parameters(function: Callable[..., Any]) -> int:
    if isinstance(function, np.ufunc):
        return function.nin
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # Some built-in functions have no signature.
        return 1
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)
