"""Outcome scores: functions of the responses and the sets, never of the treatment."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.data.precision import is_single
from toolkit.data.study import Study
from toolkit.errors import DataError
from toolkit.program.statistics import ROUNDING, one_per_unit
from toolkit.validators import check_choice

Scores = str | Callable[..., Any]

_NAMES = ("mean", "rank", "aligned_rank", "signed_rank", "huber")
_SINGLE_ROUNDING = 8 * float(np.finfo(np.float32).eps)
_CLEARANCE = 32  # How many times its rounding error a real difference must be, to be told from it.


def check_scores(instance: object, attribute: Any, value: Scores) -> None:
    if not callable(value):
        check_choice(attribute.name, value, _NAMES)


def score(study: Study, y: Floats, scores: Scores, *, inner: float, trim: float) -> Floats:
    """Score the responses `y` by name or with a callable."""
    if callable(scores):
        return _called(scores, y, study.sets.index)
    if scores == "mean":
        return y
    if scores in ("rank", "aligned_rank"):
        ranked = y if scores == "rank" else study.sets.centre(y)
        return _ranks(ranked, _tie_width(ranked, y, study.outcome))
    if scores == "signed_rank":
        study.require_matched('scores="signed_rank"', 'Use "aligned_rank".', pairs=True)
        sizes = np.append(np.abs(y[::2] - y[1::2]), 0.0)
        return _signed_ranks(y, _tie_width(sizes, y, study.outcome))
    from toolkit.nulls.huber import huber_scores

    huber, scale = huber_scores(study.sets, y, inner, trim)
    if scale <= _resolution(y, study.outcome):
        raise DataError(
            "Huber scores need a scale, but the median absolute difference within sets is zero, "
            'as it often is for a binary outcome. Use scores="mean" or "aligned_rank".'
        )
    return huber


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


def _resolution(y: Floats, outcome: Floats) -> float:
    """The distance below which two responses are taken for a tie that rounding has broken.

    Typical sizes are used, not the largest, so that an outlier cannot merge distinct values.
    """
    sizes = np.maximum(np.abs(y), np.abs(outcome))
    deviations = np.abs(y - np.median(y))
    return ROUNDING * _median_positive(sizes) + 1e-11 * _median_positive(deviations)


def _tie_width(ranked: Floats, y: Floats, outcome: Floats) -> float:
    """The `_resolution`, or that of single precision if the outcome has no more.

    The wider one is taken only where it finds tight clusters that lie far apart, since it would
    run closely packed values together.
    """
    narrow = _resolution(y, outcome)
    if not is_single(outcome):
        return narrow
    wide = _SINGLE_ROUNDING * _median_positive(np.abs(outcome))
    ordered = np.sort(ranked)
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > _CLEARANCE * wide)
    widths = np.maximum.reduceat(ordered, starts) - ordered[starts]
    # A few clusters can come about by chance, or from one outlier.
    return max(narrow, wide) if len(starts) > 2 and widths.max() <= wide else narrow


def _median_positive(values: Floats) -> float:
    return float(np.median(values[values > 0])) if values.any() else 0.0


def _ranks(values: Floats, resolution: float) -> Floats:
    """Ranks from 1, with ties sharing their average."""
    order = np.argsort(values)
    ordered = values[order]
    rises = np.diff(ordered) > resolution + ROUNDING * np.abs(ordered[1:])
    edges = np.flatnonzero(np.concatenate([[True], rises, [True]]))
    ranks = np.empty(len(values))
    ranks[order] = np.repeat((edges[:-1] + edges[1:] + 1) / 2, np.diff(edges))
    return ranks


def _signed_ranks(y: Floats, resolution: float) -> Floats:
    """Give each pair's rank to its larger response. Zero differences are ranked, then score 0."""
    differences = y[::2] - y[1::2]
    ranks = _ranks(np.abs(differences), resolution)
    larger = np.column_stack([differences > resolution, differences < -resolution])
    return (ranks[:, None] * larger).ravel()
