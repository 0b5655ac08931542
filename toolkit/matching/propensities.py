"""Smooth propensity scores, for the overt bias that blocks or matches leave."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.errors import DataError
from toolkit.matching.match import read_arms, warn_of_one_arm
from toolkit.progress_bars import with_progress
from toolkit.reading.columns.covariates import encode
from toolkit.reading.columns.table import Table
from toolkit.validators import as_names

# These were chosen by the size and power of whole analyses: see docs/pipelines.md. Unless the
# penalty grows with the covariates, the fit separates the arms and leaves no power.
_PRODUCT_SCALE, _FEW_COVARIATES = 1.0, 5
_MOST_NUMBERS = 20_000_000  # In the matrix of terms that is fitted.


@with_progress("Fitting propensities")
def propensity_scores(
    frame: Any, treatment: str, covariates: Sequence[str], *, treated: object = None
) -> Floats:
    r"""Estimate each row's chance of treatment as a smooth function of its covariates.

    It is a logistic regression on the terms $t(x)$ of ``regressor="flexible"``: the covariates,
    their splines and their products. With $z_j$ the treatments, the coefficients $\beta$ maximise

    $$
    \sum_j \left[ z_j \, \beta^\top t(x_j) - \log\left(1 + e^{\beta^\top t(x_j)}\right) \right]
    - \tfrac{1}{2} \max(k / 5, 1) \lVert \beta \rVert^2
    $$

    for $k$ columns of covariates. Give the result to `CovariateAdaptive`. It has seen the
    treatments, so never use it to form blocks, or as a balance score.

    Parameters
    ----------
    frame, treatment, covariates, treated
        As in `full_match`. Use the whole table, before any rows drop out.

    Returns
    -------
    ndarray
        One score a row. A very large table is fitted on a sample from each arm, which like the
        rest of the fit ignores the order of the rows.

    Examples
    --------
    Treatment is likelier at either extreme of age:

    >>> import numpy as np
    >>> from toolkit.matching import propensity_scores
    >>> age = np.linspace(20, 80, 2001)
    >>> z = np.random.default_rng(0).random(2001) < 0.2 + 0.6 * ((age - 50) / 30) ** 2
    >>> propensity_scores({"age": age, "z": z}, "z", ["age"])[::500].round(1).tolist()
    [0.7, 0.3, 0.2, 0.4, 0.9]
    """
    from scipy.special import expit
    from sklearn.linear_model import LogisticRegression

    from toolkit.nulls.flexible.terms import Terms

    table = Table.read(frame)
    arm = read_arms(table, treatment, treated)
    names = sorted(as_names(covariates), key=str)
    if np.isscalar(treatment) and treatment in names:
        raise DataError(f"Column {treatment!r} is the treatment. Take it out of the covariates.")
    x = encode(names, (table, np.arange(len(table))), to_regress=True)[0]
    warn_of_one_arm(table, names, arm)
    order = np.lexsort([arm, *x.T])
    terms = attrs.evolve(Terms.of(x[order]), product_scale=_PRODUCT_SCALE)
    most, rng = _MOST_NUMBERS // (2 * terms(x[:1]).size), np.random.default_rng(0)
    arms = [order[arm[order] == side] for side in (False, True)]
    samples = [rng.permutation(rows)[:most] for rows in arms]
    rows = np.concatenate(samples)
    penalty = max(x.shape[1] / _FEW_COVARIATES, 1.0)
    fit = LogisticRegression(C=1 / penalty, max_iter=1000).fit(terms(x[rows]), arm[rows])
    # Sampling each arm at its own rate moves only the intercept.
    offset = np.log(len(arms[1]) / len(samples[1]) * len(samples[0]) / len(arms[0]))
    return expit(terms.combined(x, fit.coef_[0]) + fit.intercept_[0] + offset)
