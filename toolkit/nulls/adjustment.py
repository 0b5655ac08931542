"""Taking away the part of a response that covariates predict."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from toolkit.arrays import Floats
from toolkit.learners import fit_learner
from toolkit.study.study import Study


def residuals(study: Study, y: Floats, covariates: Sequence[str], regressor: Any) -> Floats:
    """Regress a centred `y` on these columns; by least squares if there is no `regressor`."""
    if regressor is not None:
        named = study.covariates(covariates, as_frame=True)
        return y - fit_learner(regressor, named, y).predict(named.to_numpy(copy=True))
    x = study.covariates(covariates)
    x = x[:, np.ptp(x, axis=0) > 0]
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    return y - x @ np.linalg.lstsq(x, y)[0]
