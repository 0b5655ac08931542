"""The simulation design of Heng, Shen and Wang."""

import math
from typing import Any, ClassVar

import attrs
import numpy as np

from toolkit import validators
from toolkit.errors import DataError
from toolkit.matching import full_match, standardized_differences
from toolkit.study.study import Study

_MOST_DRAWS = 1000


@attrs.frozen(kw_only=True)
class PaperDesign:
    r"""The paper's simulation design. Call it with a seed or a Generator to draw a matched study.

    The covariates $x_1, x_2, x_3$ and the unobserved $u$ are standard normal, and $x_4, x_5$ are
    Laplace with variance 1. A unit is treated, $z = 1$, if $\phi + g u - 2$ exceeds a noise term,
    where

    $$
    \phi = 0.3 (x_1 + x_2) + 0.6 \cos x_3 + 0.4 (|x_4| + x_5) + |x_1 x_2| + x_1 x_3 + x_4 x_5
    $$

    With $\varepsilon$ standard normal, $\tau$ the `effect` and $\sigma$ the standard deviation of
    the outcomes under control, its outcome is

    $$
    y = x_1 + |x_2| + 0.2 x_3^3 + 0.2 x_5 + g u + \varepsilon + \tau \sigma z
    $$

    A data set is kept only if, after optimal full matching, every absolute standardized difference
    is below 0.2.

    Parameters
    ----------
    model : {1, 2, 3}
        The noise is logistic, normal, or Student's t with 3 degrees of freedom.
    scenario : {1, 2}
        $g$ is 0 or 0.5.
    units : int
        How many there are before matching.
    effect : float
        In standard deviations.

    References
    ----------
    Heng, Shen and Wang (2023), "Reconciling Overt Bias and Hidden Bias in Sensitivity Analysis for
    Matched Observational Studies", arXiv:2311.11216.

    Examples
    --------
    >>> from toolkit.simulation import PaperDesign
    >>> study = PaperDesign(model=2, units=300)(rng=0)
    >>> len(study), study.design
    (300, 'full matching')
    """

    covariates: ClassVar[tuple[str, ...]] = ("x1", "x2", "x3", "x4", "x5")

    model: int = attrs.field(default=1, validator=attrs.validators.in_((1, 2, 3)))
    scenario: int = attrs.field(default=1, validator=attrs.validators.in_((1, 2)))
    units: int = attrs.field(default=500, validator=validators.count)
    effect: float = attrs.field(default=1.0, validator=validators.finite)

    def unmatched(self, rng: int | np.random.Generator) -> Any:
        """Draw a pandas data frame of the covariates, ``z``, ``y`` and ``phi``.

        Examples
        --------
        >>> from toolkit.simulation import PaperDesign
        >>> PaperDesign(units=300).unmatched(rng=0).shape
        (300, 8)
        """
        import pandas as pd

        rng, n = np.random.default_rng(rng), self.units
        x1, x2, x3, u = rng.standard_normal((4, n))
        x4, x5 = rng.laplace(scale=math.sqrt(0.5), size=(2, n))
        hidden = 0.5 * u * (self.scenario == 2)
        phi = 0.3 * (x1 + x2) + 0.6 * np.cos(x3) + 0.4 * (np.abs(x4) + x5)
        phi += np.abs(x1 * x2) + x1 * x3 + x4 * x5
        if self.model == 1:
            noise = rng.logistic(size=n)
        else:
            noise = rng.standard_normal(n) if self.model == 2 else rng.standard_t(3, n)
        z = (phi + hidden - 2 > noise).astype(int)
        y = x1 + np.abs(x2) + 0.2 * x3**3 + 0.2 * x5 + hidden + rng.standard_normal(n)
        y += self.effect * y.std(ddof=1) * z
        return pd.DataFrame(
            {"x1": x1, "x2": x2, "x3": x3, "x4": x4, "x5": x5, "z": z, "y": y, "phi": phi}
        )

    def __call__(self, rng: int | np.random.Generator) -> Study:
        rng = np.random.default_rng(rng)
        for _ in range(_MOST_DRAWS):
            frame = self.unmatched(rng)
            if frame["z"].nunique() == 1:
                continue
            frame["set"] = full_match(frame, "z", self.covariates).astype(int)
            balance = standardized_differences(frame, "z", self.covariates, "set")
            if np.abs(balance["after"]).max() < 0.2:
                return Study.from_frame(frame, "z", "y", "set")
        raise DataError(
            f"None of {_MOST_DRAWS} data sets was balanced after matching. Use more units."
        )
