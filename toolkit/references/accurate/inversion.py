"""The expectation of ``exp(-t (T - observed))`` where ``T >= observed``, as a Fourier series."""

import math
from typing import NamedTuple

import numpy as np

from toolkit.arrays import Floats
from toolkit.references.accurate.kernels import Complexes, Groups, transform

EXACT, _NEGLIGIBLE = 1e-15, 1e-6
"""Probabilities that count as zero: for an exact answer, and for another."""

# Numbers of frequencies: for any law, for one with atoms, and the most to spend on a lattice.
_FEW, _MANY, _MOST = 2048, 16384, 65536
_GLANCE = 96  # For a rough law in strata, where even a frequency that adds nothing is costly.


class Tilted(NamedTuple):
    """A total's law, tilted by ``exp(t T)``. `kernels` defines the groups and ``q``.

    `chances` are each member's exact chance of being drawn.
    """

    groups: Groups
    q: Floats
    chances: Floats
    t: float
    observed: float


class Series(NamedTuple):
    """Fourier coefficients, and the characteristic function at multiples of `spacing`.

    It is final unless more work would improve it.
    """

    spacing: float
    weights: Complexes
    values: Complexes
    floor: float
    log_mass: float
    is_final: bool

    @property
    def expectation(self) -> float:
        """The series' sum, with an allowance for whatever it neglects."""
        total = max(float((self.weights @ self.values).real), self.floor)
        return total if self.floor == EXACT else total * 1.0001 + 10 * self.floor


def invert(law: Tilted, *, on_lattice: bool, rough: bool) -> Series:
    """Exactly on a lattice of moderate size, and otherwise erring upwards.

    `rough` saves the work that atoms need, where the answer only guides a search.
    """
    is_glance = rough and law.groups.drawn.max() > 1
    if on_lattice:
        steps = [math.ceil(reach) for reach in _window(law, EXACT)]
        # A stratum's factor costs about as much as one matched set's for each of its angles.
        most = _FEW if rough else _MOST if law.groups.drawn.max() == 1 else 2 * _FEW
        if sum(steps) <= 2 * most:
            return _lattice_series(law, *steps)
    below, above = _window(law, _NEGLIGIBLE)
    margin = 0.02 * (below + above) + 1e-9 * law.groups.x.max()
    spacing = 2 * math.pi / (below + above + 2 * margin)
    for count in (_GLANCE, _FEW, _MANY)[not is_glance :]:
        values, log_mass = _characteristic(law, spacing, count, _NEGLIGIBLE)
        smooth = np.abs(values[count // 2 :]).max() < 1e-4
        if smooth or (rough and count == _FEW):
            break
    # Detail finer than the last frequency is unseen, so a total that falls short by so little
    # counts as reaching the observed one. Atoms must be blurred, and the allowance covers the blur.
    resolution = 1 / (max(count, _FEW) * spacing)
    blur, allowance = (0.0, math.pi * resolution) if smooth else (5 * resolution, 20 * resolution)
    values = values[: np.flatnonzero(values)[-1] + 1]
    t, omega = max(law.t, 1e-6 * spacing), spacing * np.arange(len(values))
    weights = 1 - math.exp(-t * (above + margin)) * _turns(-spacing * (above + margin), len(values))
    weights *= spacing / math.pi / (t + 1j * omega)
    weights *= _turns(spacing * (allowance - law.observed), len(values))
    weights *= np.exp(t * allowance - blur**2 * (omega**2 + t**2) / 2) * (values != 0)
    weights[0] /= 2
    is_final = not rough or (smooth and count > _GLANCE and not on_lattice)
    return Series(spacing, weights, values, _NEGLIGIBLE, log_mass, is_final)


def _lattice_series(law: Tilted, below: int, above: int) -> Series:
    count = (below + above + 1) // 2 + 1
    period = 2 * count - 1
    spacing = 2 * math.pi / period
    values, log_mass = _characteristic(law, spacing, count, EXACT)
    live = np.flatnonzero(values)
    rate = max(law.t, 1e-30) + 1j * spacing * live
    weights = np.zeros(count, complex)
    weights[live] = np.expm1(-rate * (above + 1)) / np.expm1(-rate) * 2 / period
    weights[live] *= np.exp(-1j * spacing * (live * (int(law.observed) % period) % period))
    weights[0] /= 2
    return Series(spacing, weights, values, EXACT, log_mass, True)


def _characteristic(
    law: Tilted, spacing: float, count: int, floor: float
) -> tuple[Complexes, float]:
    return transform(law.groups, law.q, spacing, np.ones(count, complex), floor, np.zeros(0))


def _turns(angle: float, count: int) -> Complexes:
    """``exp(i k angle)`` for ``k`` from 0, by products, which are far quicker."""
    factors = np.full(count, np.exp(1j * angle))
    factors[0] = 1
    return factors.cumprod()


def _window(law: Tilted, floor: float) -> tuple[float, float]:
    """How far below and above the observed total the law reaches, but for a chance of `floor`.

    A term is a set that draws one member, or a member of a stratum. The widest terms may go to
    their extremes, and Bernstein's inequality bounds the rest.
    """
    (edges, drawn, counts, x), q = law.groups, law.q
    starts, set_of = edges[:-1], np.repeat(np.arange(len(drawn)), np.diff(edges))
    alone = (drawn == 1)[set_of]
    spread = counts * q * np.where(alone, 1, 1 - q)
    centres = np.add.reduceat(spread * x, starts) / (np.add.reduceat(spread, starts) + 1e-300)
    d, mean = x - centres[set_of], (counts * law.chances) @ x

    possible = np.where(alone, q, np.minimum(q, 1 - q)) > floor / counts.sum()
    terms = np.flatnonzero(~alone | (np.arange(len(x)) == starts[set_of]))
    reach = np.maximum.reduceat(np.abs(d) * possible, terms)
    order = np.argsort(reach)
    variance = np.cumsum(np.add.reduceat(spread * d**2, terms)[order])
    extremes = np.cumsum((reach * np.where(alone, 1, counts)[terms])[order])
    depth = 2 - math.log(floor)
    slope = reach[order] * depth / 3
    bernstein = slope + np.sqrt(slope**2 + 2 * depth * variance)
    half = min(extremes[-1], (bernstein + extremes[-1] - extremes).min())
    return max(law.observed - max(mean - half, 0.0), 0.0), max(mean + half - law.observed, 0.0)
