"""Scores that are learned from a sample which is set aside."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from toolkit.arrays import Floats
from toolkit.errors import DataError
from toolkit.learners import fit_learner
from toolkit.progress_bars import with_progress
from toolkit.reading.columns.table import Table


def read_targets(table: Table, names: Sequence[str], inputs: Sequence[str]) -> dict[str, Floats]:
    """The columns to predict. All rows are checked, so that no error depends on the sample."""
    if not names:
        raise ValueError("Name a column to predict: the treatment, the outcome or both.")
    rows, targets = np.arange(len(table)), {}
    for name in sorted(names, key=str):
        if name in inputs:
            raise DataError(
                f"Column {name!r} is to be predicted, so the blocks must be blind to it. Take it "
                "out of the covariates and of exact=."
            )
        table.require_filled(name, rows, "Fill it in, or remove such rows.")
        codes, labels = table.labels(name, rows)
        if len(labels) == 2:
            targets[name] = (codes == np.argmax(labels.astype(str))).astype(float)
        else:
            targets[name] = table.numbers(name, rows)
    return targets


@with_progress("Learning scores")
def learn_scores(
    learner: Any, x: Floats, targets: Mapping[str, Floats], others: Floats, seed: int
) -> Floats:
    """Fit each target to the sample's covariates, and predict it from those of the others."""
    from toolkit.nulls.flexible.regressor import FlexibleRegressor

    learner = FlexibleRegressor() if learner is None else learner
    if not hasattr(learner, "fit"):
        raise TypeError(f"learner must be a scikit-learn estimator; got {learner!r}.")
    classifies, scores = hasattr(learner, "predict_proba"), []
    for name, target in targets.items():
        if not np.ptp(target):
            raise DataError(
                f"Column {name!r} has one value in all {len(x):,} rows that were set aside, so "
                "there is nothing to learn. Raise share, or use block, which needs no score."
            )
        if classifies and len(np.unique(target)) > 2:
            raise DataError(
                f"Column {name!r} has more than two values, but learner is a classifier. Give a "
                "regressor."
            )
        model = fit_learner(learner, x, target, seed)
        scores.append(model.predict_proba(others)[:, 1] if classifies else model.predict(others))
    if not (np.isfinite(scores).all() and np.ptp(scores, axis=1).any()):
        raise DataError(
            "The learner's predictions are all the same, or are not finite. Try another learner, "
            "raise share, or use block, which needs no score."
        )
    return np.column_stack(scores)
