"""Dividing the sets into folds, independently of treatments and outcomes."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from toolkit import DataError, Study


def assign_folds(
    study: Study, folds: Any, covariates: NDArray[np.float64] | None, rng: int
) -> NDArray[np.intp]:
    """Number each set's fold from 0: at random if `folds` is a count, otherwise as given."""
    if isinstance(folds, Integral):
        assert covariates is not None
        return _random_folds(study, int(folds), covariates, rng)
    labels = study.labels(folds)
    if any(label is None for label in labels):
        raise DataError("folds is missing for some units. Every matched unit needs a fold.")
    by_unit = np.unique(labels.astype(str), return_inverse=True)[1]
    by_set = study.sets.max(by_unit)
    divided = study.sets.index[by_unit != by_set[study.sets.index]]
    if len(divided):
        raise DataError(
            f"folds divides set {study.sets.labels.tolist()[divided[0]]!r}. A set must lie in "
            "one fold, or its score would be trained on its own treatments."
        )
    if not by_set.any():
        raise DataError("folds has one value, and cross-fitting needs at least two folds.")
    return by_set


def _random_folds(
    study: Study, count: int, covariates: NDArray[np.float64], rng: int
) -> NDArray[np.intp]:
    sets = study.sets
    if len(sets) < count:
        raise DataError(f"{count} folds need at least {count} sets; the study has {len(sets)}.")
    # Sets are put in order by their contents, so that the draw depends neither on the order of
    # the rows nor on the labels, either of which may follow the outcome.
    ranks = np.unique(covariates, axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort([_shuffle(study, ranks, rng), sets.sizes, sets.sum(ranks), sets.max(ranks)])
    folds = np.empty(len(sets), dtype=np.intp)
    folds[order] = np.random.default_rng(rng).permutation(len(sets)) % count
    return folds


def _shuffle(study: Study, ranks: NDArray[np.intp], rng: int) -> NDArray[np.intp]:
    """A random place for each set, to break ties between sets whose covariates look alike.

    Only outcomes, and failing those treatments, can tell such sets apart. They serve as the input
    of a hash, so that which sets come first has nothing to do with their values.
    """
    units = ranks * len(study) + np.unique(study.outcome, return_inverse=True)[1]
    blind = _hash_sets(study, units, rng)
    whole = _hash_sets(study, 2 * units + study.treatment, rng)
    _, kinds, counts = np.unique(blind, return_inverse=True, return_counts=True)
    # Sets that differ only in treatment would else meet the same draw in every study.
    seed = int(np.sort(whole[counts[kinds] > 1]).sum())
    places = np.empty(len(blind), dtype=np.intp)
    places[np.lexsort([whole, blind])] = np.random.default_rng([rng, seed]).permutation(len(blind))
    return places


def _hash_sets(study: Study, units: NDArray[np.intp], rng: int) -> NDArray[np.float64]:
    """A random number for each set, the same for sets that hold the same codes in any order."""
    distinct, codes = np.unique(units, return_inverse=True)
    return study.sets.sum(
        np.random.default_rng([rng, 0]).integers(2**32, size=len(distinct))[codes]
    )
