"""Taking away the part of a response that covariates predict."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from toolkit.arrays import Floats
from toolkit.learners import fit_learner
from toolkit.nulls.flexible.smoother import Smoother
from toolkit.study.study import Study
from toolkit.validators import check_choice

# An interval's search regresses another response at each effect, on the same covariates.
_smoothers: WeakKeyDictionary[Study, dict[tuple[str, ...], Smoother]] = WeakKeyDictionary()


def check_regressor(instance: object, attribute: Any, value: Any) -> None:
    if isinstance(value, str):
        check_choice(attribute.name, value, ("flexible",))


def residuals(study: Study, y: Floats, covariates: Sequence[str], regressor: Any) -> Floats:
    """Regress a centred `y` on these columns; by least squares if there is no `regressor`."""
    if isinstance(regressor, str):
        known, names = _smoothers.setdefault(study, {}), tuple(sorted(covariates, key=str))
        if names not in known:
            known[names] = Smoother(study.covariates(names))
        return known[names].residuals(y)
    if regressor is not None:
        named = study.covariates(covariates, as_frame=True)
        return y - fit_learner(regressor, named, y).predict(named.to_numpy(copy=True))
    x = study.covariates(covariates)
    x = x[:, np.ptp(x, axis=0) > 0]
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    return y - x @ np.linalg.lstsq(x, y)[0]
