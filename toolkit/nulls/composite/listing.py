"""Listing the unseen outcomes of matched sets."""

from typing import NamedTuple

import numpy as np

from toolkit.arrays import Booleans, Floats, Integers
from toolkit.errors import DataError, UnsupportedError, first_few
from toolkit.study.sets import Sets
from toolkit.study.study import Study

_MOST_CELLS = 20_000_000


class Unseen(NamedTuple):
    """For each row of options and each unit, whether it has the event in the other arm."""

    events: Booleans
    barred: Floats  # For each row and set: 0, or infinity if the set lacks that option.
    unordered: Booleans


def unseen_events(study: Study, is_open: Booleans, most: int) -> Unseen:
    """List the outcomes that open units might have in the other arm. The rest keep their own.

    In a set with over `most` patterns, the larger arm's open units differ only in their observed
    outcomes. There, events go first to the units that had one. That spreads the scores most, and
    for any prices no other pattern with as many events is worse, by convexity and symmetry.
    """
    sets, alone, seen = study.sets, study.singled_out, study.outcome > 0
    opened, ways = sets.sum(is_open).astype(int), 1 + is_open[alone]
    others = opened + 1 - ways
    unordered = (opened > np.log2(most)) & (others > 1)
    counts = np.where(unordered, ways * (others + 1), 2 ** np.where(unordered, 0, opened))
    rows = option_rows(study, counts)
    bits = np.where(is_open & ~unordered[sets.index], count_before(sets, is_open), 0)
    events = (rows >> bits) % 2 == 1
    if unordered.any():
        first, second = (is_open & ~alone & (seen == had) for had in (True, False))
        after = sets.sum(first)[sets.index] + count_before(sets, second)
        places = np.where(first, count_before(sets, first), after)
        in_turn = unordered[sets.index] & ~alone
        events = np.where(in_turn, places < rows // ways[sets.index], events)
    return Unseen(np.where(is_open, events, seen), np.where(rows < counts, 0, np.inf), unordered)


def option_rows(study: Study, counts: Integers) -> Integers:
    """Number the rows that these counts of options need, as a column; or refuse too many."""
    if counts.max() > 64 and counts.max() * len(study) > _MOST_CELLS:
        largest, sets = counts.argmax(), study.sets
        raise UnsupportedError(
            f"Set {sets.labels.tolist()[largest]!r} has {sets.sizes[largest]:,} units, which give "
            f"it {counts.max():,} options: too many in a study of {len(study):,} units. Match in "
            "smaller sets, or use SharpNull or NeymanNull."
        )
    return np.arange(counts.max())[:, None]


def count_before(sets: Sets, marked: Booleans) -> Integers:
    """Count the marked units that come before each unit in its set."""
    before: Integers = np.cumsum(marked) - marked
    return before - before[sets.edges[:-1]][sets.index]


def require_events(study: Study, user: str) -> None:
    """Raise `DataError` unless the outcome is 0 or 1."""
    if len(wrong := np.flatnonzero((study.outcome != 0) & (study.outcome != 1))):
        names = [name for name in study.to_frame() if study.role_of(name) == "outcome"]
        first = wrong[study.rows[wrong].argmin()]
        raise DataError(
            f"{user} needs each unit's outcome as 0 or 1, but "
            f"{f'column {names[0]!r}' if names else 'the outcome'} has other values, such as "
            f"{study.outcome[first]:g}, in the rows at positions "
            f"{first_few(np.unique(study.rows[wrong]).tolist())}. Recode it, or use NeymanNull or "
            "EffectQuantile."
        )
