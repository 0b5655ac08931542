"""How far a statistic's distribution is from normal."""

import math
from typing import NamedTuple

from toolkit.study.sets import Sets

FEWEST_TERMS, _LARGEST_SHARE = 15, 0.5
# The normal tail is poor if it errs by this share at this deviate, where it is 0.01.
_LARGEST_ERROR, _DEVIATE = 0.25, 2.33
_NEAREST = 1.28  # No tail is judged nearer than this deviate, where it is 0.1.


class Cumulants(NamedTuple):
    """The shape of a total's distribution, in units of its standard deviation.

    Attributes
    ----------
    skewness, kurtosis : float
        Its third and fourth cumulants.
    step : float
        The spacing of the lattice that it keeps to, or nearly; 0 if that is too fine to matter.
    reach : float
        The score's range within a set, averaged with the sets' variances as weights.
    terms : int
        The number of matched sets in which the score varies. A stratum counts for as many as its
        smaller arm has units.
    largest_share, largest_set
        The largest term's share of the variance, and its set.
    deviation : float
        The standard deviation itself, in units of the values that were given.
    """

    skewness: float = 0.0
    kurtosis: float = 0.0
    step: float = 0.0
    reach: float = 0.0
    terms: int = 0
    largest_share: float = 0.0
    largest_set: int = 0
    deviation: float = 1.0

    def errors(self, z: float, *, studentized: bool = False) -> tuple[float, float, float]:
        """The normal tail's relative errors at `z` from skewness, kurtosis and the lattice.

        Each is the normal hazard times a term of Cornish and Fisher's expansion. A total that is
        divided by its own estimated spread feels skewness more.
        """
        hazard = (z + math.sqrt(z * z + 2.8)) / 2  # Within 2% from z = 1 on.
        bend = 2 * z * z + 1 if studentized else z * z - 1
        return (
            hazard * abs(self.skewness * bend) / 6,
            hazard * self.kurtosis * (z**3 - 3 * z) / 24,
            hazard * self.step / 2,
        )

    def error(self, z: float) -> float:
        """By what share the normal tail at `z` may be too small, on either side."""
        skewness, kurtosis, lattice = self.errors(z)
        return skewness + max(kurtosis, 0.0) + lattice

    def upper_error(self, z: float) -> float:
        """The same for the upper tail alone, which a long left tail makes lighter."""
        return self.error(z) - 2 * self.errors(z)[0] * (self.skewness < 0)

    def doubt(self, sets: Sets) -> str | None:
        """Say why the normal tail is poor, if it is."""
        if 0 < self.terms < FEWEST_TERMS:
            return f"the outcome varies in too few sets (the equivalent of {self.terms})"
        if self.largest_share > _LARGEST_SHARE:
            label = sets.labels.tolist()[self.largest_set]
            return f"set {label!r} gives {self.largest_share:.0%} of the variance"
        return self.cause(_DEVIATE) if self.error(_DEVIATE) > _LARGEST_ERROR else None

    def upper_doubt(self, observed: float = _DEVIATE) -> str | None:
        """Say why the upper tail is poor at 0.01 or, if that is nearer, at the observed deviate."""
        z = max(_DEVIATE, min(max(observed, _NEAREST), _DEVIATE), key=self.upper_error)
        is_poor = self.upper_error(z) > _LARGEST_ERROR
        return f"at the model's own chances, {self.cause(z)}" if is_poor else None

    def cause(self, z: float) -> str:
        """Name the largest source of error at `z`."""
        causes = (
            f"the statistic is skewed (skewness {self.skewness:.2f})",
            f"the statistic is heavy-tailed (excess kurtosis {self.kurtosis:.2f})",
            f"the statistic takes few values ({self.step:.2f} standard deviations apart)",
        )
        return max(zip(self.errors(z), causes, strict=True))[1]
