"""Copies of a study with other treatments, other outcomes or another order.

The frame keeps its rows and the sets their labels, so that a plug-in's own arrays still fit.
"""

from collections.abc import Callable

import attrs
import numpy as np

from toolkit.arrays import Booleans, Integers
from toolkit.reading.columns.table import Table
from toolkit.study.study import Study

_FEWEST_SETS = 10


def borrowed(study: Study, role: str, donors: Integers) -> Study:
    """Give each unit its donor's "treatment" or "outcome", in the frame's column too."""
    frame = study._table.frame.copy(deep=False)
    source = np.arange(len(frame))
    source[study.rows] = study.rows[donors]
    for name in (name for name, held in study._roles.items() if held == role):
        frame[name] = frame[name].array.take(source)
    return attrs.evolve(study, table=Table(frame), **{role: getattr(study, role)[donors]})


def reassigned(study: Study, sets: Booleans | bool = True) -> Study:
    """Deal the treatments again within these sets. The first of them is sure to change."""
    index, units = study.sets.index, np.arange(len(study))
    chosen = np.broadcast_to(sets, len(study.sets))
    if not study.assignment_design.two_armed:
        other, dealt = study.redrawn(1), chosen[index]
        return attrs.evolve(
            study,
            treatment=np.where(dealt, other.treatment, study.treatment),
            exposure=np.where(dealt, other.exposure, study.exposure),
        )
    donors = np.lexsort([np.random.default_rng(1).random(len(study)), index])
    first = index == chosen.argmax()
    donors[first] = np.roll(units[first], 1)
    return borrowed(study, "treatment", np.where(chosen[index], donors, units))


def redrawn(study: Study, sets: Booleans | bool = True) -> Study:
    """Draw these sets' outcomes from the study's own, which keeps their range and their kind."""
    chosen = np.broadcast_to(sets, len(study.sets))[study.sets.index]
    donors = np.random.default_rng(2).integers(len(study), size=len(study))
    return borrowed(study, "outcome", np.where(chosen, donors, np.arange(len(study))))


def arranged(study: Study, sign: int) -> Study:
    """Give the treated each set's highest outcomes or, with a sign of -1, its lowest."""
    index, donors = study.sets.index, np.empty(len(study), dtype=np.intp)
    donors[np.lexsort([study.treatment, index])] = np.lexsort([sign * study.outcome, index])
    return borrowed(study, "outcome", donors)


def reordered(study: Study) -> tuple[Study, Integers]:
    """Shuffle the sets, and the units in each. Also give each unit's former position."""
    rng = np.random.default_rng(3)
    sets = rng.permutation(len(study.sets))
    order = np.lexsort([rng.random(len(study)), np.argsort(sets)[study.sets.index]])
    return study._take(order), order


def thinned(study: Study, units: int) -> Study:
    """Whole sets, drawn at random, with about this many units."""
    order = np.random.default_rng(4).permutation(len(study.sets))
    count = max(int((np.cumsum(study.sets.sizes[order]) <= units).sum()), _FEWEST_SETS)
    return study if count >= len(order) else study.subset(np.argsort(order) < count)


def dependence(
    is_unchanged: Callable[[Study], bool], study: Study, sets: Booleans | bool = True
) -> str | None:
    """What, in these sets, a plug-in's answer depends on: "treatments", "outcomes" or "chance"."""
    other = reassigned(study, sets)
    if is_unchanged(redrawn(other, sets)):  # One call clears both, and learners are slow.
        return None
    if not is_unchanged(study):
        return "chance"
    return "outcomes" if is_unchanged(other) else "treatments"
