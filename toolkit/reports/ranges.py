"""Estimates and confidence sets as text, rounded outwards."""

import math
from collections.abc import Sequence

from toolkit.inference.result import Interval
from toolkit.reports.findings import Effects
from toolkit.rounding import DOWN, UP, Figure, decimals_for, fixed

_SLIVER = 0.01  # Of the finite ends' range. Ranks leave such gaps at the ends of a sound interval.


def decimals_of(effects: Sequence[Effects], is_whole: bool) -> int:
    """Choose the decimals of a table, so that its narrowest interval spans 20 to 200 steps."""
    spans, sizes = [], []
    for each in effects:
        ends = _finite(each.pieces or [])
        numbers = ends + _finite([each.estimates] if each.estimates else [])
        sizes += [abs(number) for number in numbers]
        numbers = ends if len(ends) > 1 else numbers  # A ray is measured from its estimate.
        # A shorter span is only the tolerance of the searches.
        if ends and (span := max(numbers) - min(numbers)) > 1e-5 * max(map(abs, numbers)):
            spans.append(span / 2)
    decimals = decimals_for(min(spans), 2) if spans else decimals_for(max(sizes, default=0), 3)
    # Tens and hundreds are shown in full, as counts and sums of money usually are.
    return 0 if is_whole or -3 < decimals < 0 else decimals


def estimates_figure(effects: Effects, decimals: int) -> Figure:
    if effects.estimates is None or math.isnan(effects.estimates.low):
        return Figure()
    low, high = effects.estimates
    if low == high or high - low < 0.01 * 10.0**-decimals:
        return fixed((low + high) / 2, decimals)
    return Figure(_outwards(effects.estimates, decimals))


def set_figure(effects: Effects, decimals: int) -> Figure:
    if effects.pieces is None:
        return Figure()
    pieces = [_outwards(piece, decimals) for piece in joined(effects.pieces)]
    return Figure(" or ".join(pieces) or "empty")


def joined(pieces: Sequence[Interval]) -> list[Interval]:
    """Close the slivers between the pieces of a confidence set, which only widens it."""
    ends, kept = _finite(pieces), list(pieces[:1])
    for piece in pieces[1:]:
        if piece.low - kept[-1].high < _SLIVER * (max(ends) - min(ends)):
            kept[-1] = Interval(kept[-1].low, piece.high)
        else:
            kept.append(piece)
    return kept


def _outwards(interval: Interval, decimals: int) -> str:
    return f"{fixed(interval.low, decimals, DOWN)} to {fixed(interval.high, decimals, UP)}"


def _finite(pieces: Sequence[Interval]) -> list[float]:
    return [end for piece in pieces for end in piece if math.isfinite(end)]
