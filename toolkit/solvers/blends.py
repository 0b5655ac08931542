"""The best blend of a few allocations, judged by the largest deviates in several cones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from toolkit.arrays import Floats
from toolkit.program.cones import Cone
from toolkit.study.designs.moments import Moments

_ACCURACY = 1e-10


class Criterion(NamedTuple):
    """A cone's ``D`` over `scale`, as a convex function of the allocations' shares."""

    cone: Cone
    stack: Moments
    scale: float = 1.0

    def direction(self, shares: Floats) -> Floats:
        return self.cone.best(self.stack.blend(shares))

    def slopes(self, shares: Floats) -> Floats:
        """The gradient. The function is homogeneous, so its value is ``shares @ slopes``."""
        return self.cone.squares(self.direction(shares), self.stack) / self.scale


def largest(criteria: Sequence[Criterion], shares: Floats) -> float:
    return max((float(shares @ each.slopes(shares)) for each in criteria), default=0.0)


def best_blend(aims: Sequence[Criterion], tests: Sequence[Criterion], start: Floats) -> Floats:
    """Shares that minimise the largest of the `aims` while no test exceeds 1, nor its `start`.

    The answer is checked, so that a failure of the optimiser only returns `start`.
    """
    from scipy.optimize import minimize

    first, room = largest(aims, start), max(largest(tests, start), 1.0)
    if len(start) == 1 or first <= 0:
        return start
    criteria = [*(aim._replace(scale=aim.scale * first) for aim in aims), *tests]
    # The variables are the shares, and then a ceiling on the aims.
    is_aim = (np.arange(len(criteria)) < len(aims)).astype(float)
    ceiling = np.eye(1, len(start) + 1, len(start))[0]
    latest: dict[bytes, Floats] = {}

    def jacobian(x: Floats) -> Floats:
        if x.tobytes() not in latest:
            slopes = np.array([each.slopes(x[:-1].clip(min=0)) for each in criteria])
            latest[x.tobytes()] = np.column_stack([-slopes, is_aim])
        return latest[x.tobytes()]

    def slacks(x: Floats) -> Floats:
        return jacobian(x) @ x + room * (1 - is_aim)

    found = (
        minimize(
            lambda x: x[-1],
            np.append(start, 1.0),
            jac=lambda _: ceiling,
            method="SLSQP",
            constraints=[
                {"type": "ineq", "fun": slacks, "jac": jacobian},
                {"type": "ineq", "fun": lambda x: x, "jac": lambda x: np.eye(len(x))},
                {"type": "eq", "fun": lambda x: x[:-1].sum() - 1, "jac": lambda _: 1 - ceiling},
            ],
            options={"ftol": _ACCURACY, "maxiter": 60},
        )
        .x[:-1]
        .clip(min=0)
    )
    if not found.sum() > 0:
        return start
    found /= found.sum()
    is_better = largest(aims, found) < first * (1 - _ACCURACY)
    return found if is_better and largest(tests, found) <= room + 1e-7 else start


def importances(aims: Sequence[Criterion], tests: Sequence[Criterion], shares: Floats) -> Floats:
    """The aims' multipliers: weights under which no allocation improves on the blend."""
    from scipy.optimize import linprog

    if len(aims) == 1:
        return np.ones(1)
    slopes = [aim.slopes(shares) for aim in aims] + [test.slopes(shares) - 1 for test in tests]
    is_aim = np.arange(len(slopes) + 1) < len(aims)
    # The last variable is the least, over the allocations, of the weighted slopes.
    found = linprog(
        -np.eye(1, len(is_aim), len(slopes))[0],
        A_ub=np.column_stack([-np.transpose(slopes), np.ones(len(shares))]),
        b_ub=np.zeros(len(shares)),
        A_eq=[is_aim],
        b_eq=[1.0],
        bounds=[(0, 1e6)] * len(slopes) + [(None, None)],
    )
    return found.x[: len(aims)].clip(min=0) if found.success else np.ones(len(aims))
