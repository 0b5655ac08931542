"""The flexible regression as a scikit-learn estimator. Importing this module loads that library."""

from typing import Any, Self

from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from toolkit.arrays import Floats
from toolkit.nulls.flexible.smoother import Smoother


class FlexibleRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Ridge regression on the covariates, their splines and their products, with no settings."""

    def fit(self, x: Any, y: Any) -> Self:
        x, y = validate_data(self, x, y, dtype=float, y_numeric=True)
        smoother = Smoother(x)
        self.terms_ = smoother.terms
        self.intercept_, self.coef_ = smoother.fit(y.astype(float))
        return self

    def predict(self, x: Any) -> Floats:
        check_is_fitted(self)
        x = validate_data(self, x, dtype=float, reset=False)
        return self.intercept_ + self.terms_.combined(x, self.coef_)
