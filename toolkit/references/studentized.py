"""Reference distributions for a statistic that is divided by its own estimated spread."""

import math

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.program.program import Program
from toolkit.references.reference import Reference
from toolkit.references.rule import Tail, normal_tail

_BLOCK = 2**20  # Random numbers held at once.


@attrs.frozen
class StudentizedReference(Reference):
    r"""The normal curve, widened for a sum that is divided by its own estimated spread.

    If the sum's skewness may be as low as $-k$, Edgeworth's first term moves a deviate $z$ to
    $z - k (2 z^2 + 1) / 6$. This reference takes

    $$
    1 - \Phi\left( \frac{\log(1 + 2 k z / 3)}{2 k / 3} - \frac{k}{6} \right)
    $$

    which agrees to second order, and keeps falling as $z$ rises. If the variance is worth only $A$
    of the most adverse terms, their number is a rare count. The tail is then at least that of a
    gamma distribution of shape $A$ at $A + z \sqrt{A}$, which is exact for Poisson counts.

    Parameters
    ----------
    skewness : float
        The allowance $k$.
    events : float, optional
        The number $A$. By default no count is rare.
    terms : int, optional
        Use Student's tail for so many terms in place of $1 - \Phi$, where it is the larger.

    References
    ----------
    Fay and Feuer (1997), "Confidence intervals for directly standardized rates: a method based on
    the gamma distribution", Statistics in Medicine 16.

    Examples
    --------
    Five events were expected, and none was seen. The chance of that is $e^{-5}$, or 0.0067:

    >>> from toolkit import StudentizedReference
    >>> round(StudentizedReference(events=1).probability(5 - 1), 4)
    0.0067
    """

    name = "normal"

    skewness: float = attrs.field(default=0.0, validator=attrs.validators.ge(0))
    events: float = attrs.field(default=math.inf, validator=attrs.validators.gt(0))
    terms: int | None = None

    def tail(self, program: Program) -> Tail:
        return self.probability

    def probability(self, z: float) -> float:
        """The one-sided tail at the deviate `z`."""
        from scipy.special import gammaincc

        bend, shape = 2 * self.skewness / 3, self.events
        shrunk = min(z, math.log1p(bend * z) / bend) if z > 0 and bend > 0 else z
        shrunk -= self.skewness / 6
        tails = [normal_tail(shrunk)]
        if self.terms is not None:
            tails.append(student_tail(self.terms)(shrunk))
        if shape < math.inf and z > 0:
            tails.append(float(gammaincc(shape, shape + z * math.sqrt(shape))))
        return max(tails)


def student_tail(terms: int) -> Tail:
    from scipy.special import stdtr

    return lambda t: float(stdtr(max(terms - 1, 1), -t))


def t_statistic(total: Floats, squares: Floats, terms: int) -> Floats:
    """The t statistic of some terms, from their sum and their sum of squares.

    Terms that are all equal have no spread. They get the root of their number, not infinity.
    """
    spread = squares - total**2 / terms
    degenerate = spread <= 1e-13 * squares
    spread = np.where(degenerate, 1.0, spread * terms / max(terms - 1, 1))
    return np.where(degenerate, np.sign(total) * math.sqrt(terms), total / np.sqrt(spread))


def monte_carlo_tail(differences: Floats, gamma: float, draws: int, rng: int) -> Tail:
    """Fogarty's reference: each difference keeps its size, and is positive with odds `gamma`."""
    sizes = np.sort(np.abs(differences))  # Sorted, so that the order of the pairs is immaterial.
    generator, rows = np.random.default_rng(rng), max(1, _BLOCK // len(sizes))
    # Weights 1 and gamma on positive and negative differences give the terms mean zero.
    if_negative = np.array([-gamma * sizes, gamma**2 * sizes**2])
    if_positive = np.array([sizes, sizes**2])
    statistics = np.empty(draws)
    for start in range(0, draws, rows):
        negative = generator.random((min(rows, draws - start), len(sizes))) < 1 / (1 + gamma)
        total, squares = (
            if_positive.sum(axis=1, keepdims=True) + (if_negative - if_positive) @ negative.T
        )
        # Draws with no spread count as infinitely extreme, which can only raise a p-value.
        flat = (total > 0) & (squares - total**2 / len(sizes) <= 1e-13 * squares)
        statistics[start : start + rows] = np.where(
            flat, np.inf, t_statistic(total, squares, len(sizes))
        )
    statistics.sort()

    def tail(t: float) -> float:
        below = np.searchsorted(statistics, t - 1e-9 * max(1.0, abs(t)))
        return float(1 + draws - below) / (1 + draws)

    return tail
