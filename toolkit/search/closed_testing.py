"""Which of a joint null's members are false."""

import math
from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from toolkit.errors import UnsupportedError
from toolkit.inference.evaluation import evaluate
from toolkit.inference.tester import Tester, decide, diagnose
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull
from toolkit.interfaces.parameters import vary
from toolkit.progress_bars import tracked
from toolkit.search.sensitivity import sensitivity_value
from toolkit.tables import Row

_MOST_NULLS = 10


def closure(
    new_testers: Callable[[], Sequence[Tester]],
    model: SensitivityModel,
    joint: BoundNull,
    alpha: float,
    parameter: str,
) -> tuple[list[Row], list[str]]:
    """Give a row for each null, and the approximations that any intersection's test made.

    A null is rejected when every intersection that includes it is.
    """
    names = list(joint.members())
    if not names:
        raise UnsupportedError(
            "Closed testing says which of several nulls are false. Give the analysis "
            "null=JointNull([...]); for a single null, use test() and sensitivity_value()."
        )
    count = len(names)
    if count > _MOST_NULLS:
        raise UnsupportedError(
            f"Closed testing of {count} nulls needs {2**count - 1:,} tests, and takes at most "
            f"{_MOST_NULLS} nulls. Test each alone, at alpha / {count}."
        )
    pvalues, values = np.zeros(count), np.full(count, math.inf)
    notes: dict[str, None] = {}
    subsets = [list(s) for size in range(count) for s in combinations(range(count), size + 1)]
    for members in tracked(subsets, "Closed testing"):
        null, testers = joint.of_members(members), new_testers()
        diagnose(testers, model, null)
        result = evaluate(testers, model, null)
        notes |= dict.fromkeys(result.notes)
        pvalues[members] = np.maximum(pvalues[members], result.pvalue)
        highest = max((v for v in values[members].tolist() if not math.isnan(v)), default=None)
        if highest is None:
            continue
        if math.isfinite(highest) and not null.is_aimed:
            # A whole number goes back as one, since the parameter may take no other.
            there = vary(model, **{parameter: int(highest) if highest % 1 == 0 else highest})
            if decide(testers, there, null, alpha):  # It rejects for longer than its members do.
                continue
        value = sensitivity_value(testers, model, null, alpha, parameter)
        values[members] = np.minimum(values[members], value)
    rows: list[Row] = [
        {"null": name, "pvalue": p, "rejected": p < alpha, "sensitivity_value": value}
        for name, p, value in zip(names, pvalues.tolist(), values.tolist(), strict=True)
    ]
    return rows, list(notes)
