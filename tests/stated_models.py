"""Models stated by constraints alone, as a user would write them."""

import attrs
import cvxpy as cp
import numpy as np

from toolkit import SensitivityModel, parameter


@attrs.frozen
class StatedRosenbaum(SensitivityModel):
    gamma: float

    def gammas(self, study):
        return np.full(len(study), float(self.gamma))

    def constraints(self, p, study):
        floor = cp.Variable(len(study.sets))[study.sets.index]
        return [floor <= p, p <= cp.multiply(self.gammas(study), floor)]


@attrs.frozen
class GammaBySet(StatedRosenbaum):
    """The tutorial's model."""

    def gammas(self, study):
        mean = study.sets.sum(study.column("x")) / study.sets.sizes
        return (self.gamma ** (1 / (1 + np.exp(-mean))))[study.sets.index]


@attrs.frozen
class Ball(SensitivityModel):
    """The mean over sets of the Kullback-Leibler divergence from uniform is at most `radius`."""

    radius: float = parameter(low=0)

    def constraints(self, p, study):
        uniform = 1 / study.sets.sizes[study.sets.index]
        return [cp.sum(cp.rel_entr(p, uniform)) <= self.radius * len(study.sets)]


@attrs.frozen
class EntropyBall(Ball):
    """The same ball in other words."""

    def constraints(self, p, study):
        lost = np.log(study.sets.sizes).sum() - cp.sum(cp.entr(p))
        return [lost / len(study.sets) <= self.radius]
