"""The weak null's term in a stratum, by the odds. docs/weak-null-evidence.md derives it.

A unit's *factor* is the inverse of its odds of being in the stratum's smaller arm if it is in that
arm, and those odds themselves if it is not.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from toolkit.arrays import Floats
from toolkit.study.sets import Sets
from toolkit.study.study import Study


class Form(NamedTuple):
    """For each stratum, ``constant + S2 P1 + S1 P2``, in the terms of `least_factors`."""

    units: Floats
    offsets: Floats
    constant: Floats

    def plus(self, other: Form) -> Form:
        return Form(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


class Arms:
    """A study's units, regrouped so that each stratum's smaller arm precedes its larger one.

    Attributes
    ----------
    order : ndarray
        The study's units in that order, which is the order of every array here.
    signs : ndarray
        -1 in a stratum whose controls are the fewer, where outcomes are negated.
    m, c, g : ndarray
        The sizes of the smaller and the larger arm, and ``c (m - 1) / (c - 1)``.
    low, high : ndarray
        The bounds on the factors.
    """

    def __init__(self, study: Study, least_odds: Floats, greatest_odds: Floats) -> None:
        self.strata = strata = study.sets
        treated, index = study.treated_counts, strata.index
        is_flipped = (2 * treated > strata.sizes)[index]
        self.order = np.argsort(2 * index + (study.treatment == is_flipped), kind="stable")
        self.signs = np.where(is_flipped, -1.0, 1.0)
        self.m = np.minimum(treated, strata.sizes - treated)
        self.c = strata.sizes - self.m
        self.g = self.c * (self.m - 1) / np.maximum(self.c - 1, 1)
        self.groups = Sets(np.column_stack([self.m, self.c]).ravel(), strata.labels.repeat(2))
        self.is_first = self.groups.index % 2 == 0

        scale = strata.max(np.sqrt(least_odds) * np.sqrt(greatest_odds))[index]
        self.odds = least, greatest = np.array([least_odds, greatest_odds])[:, self.order] / scale
        self.is_treated = study.treatment[self.order]
        self.low = np.where(self.is_treated, 1 / greatest, least)
        self.high = np.where(self.is_treated, 1 / least, greatest)
        self.middle = np.sqrt(self.low) * np.sqrt(self.high)

    def means(self, values: Floats) -> Floats:
        """Two rows: each stratum's mean in its smaller arm, and in its larger."""
        return (self.groups.sum(values) / self.groups.sizes).reshape(-1, 2).T

    def across(self, f: Floats) -> Floats:
        """For each group, the other group's total of the factors."""
        return self.groups.sum(f).reshape(-1, 2)[:, ::-1].ravel()

    def ratio(self, f: Floats) -> Floats:
        """Each stratum's rho, which has mean 1 at the true odds."""
        return self.means(f).prod(axis=0)

    def term(self, scores: Floats, k: Floats) -> Form:
        """Each stratum's X, for scores in the study's order and a `k` for each stratum."""
        y, index = self.signs * scores[self.order], self.strata.index
        first, second = self.means(y)
        slopes = np.column_stack([1 / self.m, -self.g / (self.m * self.c)]).ravel()
        units = slopes[self.groups.index] * (y - second[index] - self.is_first * k[index])
        return Form(units, np.zeros(len(slopes)), self.m * (first - second) + self.c * k)

    def value(self, form: Form, f: Floats) -> Floats:
        products = self.across(f) * (self.groups.sum(f * form.units) + form.offsets)
        return form.constant + products[::2] + products[1::2]

    def least(self, form: Form) -> Floats:
        """The factors at which a form is least in every stratum."""
        from toolkit.nulls.weak.bilinear import least_factors

        return least_factors(self.groups.edges.copy(), self.low, self.high, *form[:2])

    def scaled(self, form: Form, by: ArrayLike) -> Form:
        """Multiply a form by a number, or by one for each stratum."""
        by = np.broadcast_to(np.asarray(by, dtype=float), len(self.m))
        return Form(
            form.units * by[self.strata.index], form.offsets * by.repeat(2), form.constant * by
        )

    def weights(self, f: Floats) -> Floats:
        """What multiplies each unit's score in the total of the terms, if ``k`` is 0."""
        mean_a, mean_o = self.means(f)
        rho, m, c, g = mean_a * mean_o, self.m, self.c, self.g
        fixed = np.column_stack([np.ones(len(m)), -(m + (c - g) * rho) / c]).ravel()
        slopes = np.column_stack([c * mean_o / m, -g * mean_a / c]).ravel()
        return self.signs * (fixed[self.groups.index] + slopes[self.groups.index] * f)

    def linearised_variance(self, scores: Floats, k: Floats, f: Floats) -> Form:
        """The variance of the term's linearisation at the factors `f`.

        Elsewhere each unit's square follows its chord, and grows with the other arm's factors.
        """
        groups, term, y = self.groups, self.term(scores, k), self.signs * scores[self.order]
        across, rho = self.across(f), self.ratio(f)
        in_larger = -(self.m + (self.c - self.g) * rho) / self.c
        fixed = y * np.where(self.is_first, 1.0, in_larger[self.strata.index])
        slopes = across[groups.index] * term.units + self.across(f * term.units)[groups.index]
        fixed -= (groups.sum(fixed + slopes * f) / groups.sizes)[groups.index]
        scale = groups.sizes / np.maximum(groups.sizes - 1, 1) / across
        rise = slopes * (2 * fixed + slopes * (self.low + self.high))
        base = groups.sum(fixed**2 - slopes**2 * self.low * self.high)
        return Form(rise * scale[groups.index], base * scale, np.zeros(len(rho)))

    def inverse_chances(self) -> Floats:
        """Two rows: roughly the most that 1 / chance can be for a unit, if treated and if not."""
        strata, (least, greatest) = self.strata, self.odds
        others, treated = (strata.sizes - 1)[strata.index], strata.sum(self.is_treated)
        lean = ((strata.sizes - treated) / treated)[strata.index]
        rivals = [(strata.sum(x)[strata.index] - x) / others for x in (greatest, 1 / least)]
        return 1 + np.array([lean * rivals[0] / least, rivals[1] * greatest / lean])
