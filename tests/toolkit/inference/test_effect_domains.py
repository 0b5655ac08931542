"""Intervals stay inside an effect's domain, and are as precise as the statistic needs."""

import attrs
import numpy as np
import pytest
from pytest import approx

from toolkit import (
    Analysis,
    ApproximationWarning,
    NullHypothesis,
    SharpNull,
    Study,
    parameter,
)
from toolkit_models import Rosenbaum

Y = np.random.default_rng(3).lognormal([0.4, 0], 0.5, (150, 2))


@attrs.frozen
class Ratio(NullHypothesis):
    effect: float = parameter(low=0, default=1.0)

    def statistic(self, study):
        return np.log(study.outcome / self.effect**study.treatment)


def analysis(y, null, **columns):
    return Analysis(Study.from_matrix(y, covariates=columns or None), Rosenbaum(1.3), null=null)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("ratio", [1e-4, 1, 1e4])
def test_a_ratio_is_a_shift_of_the_logarithm_in_any_unit(unit, ratio):
    y = Y * unit * [ratio, 1]
    ours, logs = analysis(y, Ratio()), analysis(np.log(y), SharpNull())
    assert tuple(ours.confidence_interval()) == approx(np.exp(logs.confidence_interval()), rel=1e-3)
    assert tuple(ours.point_estimates()) == approx(np.exp(logs.point_estimates()), rel=1e-3)


def test_an_interval_stops_at_the_ends_of_the_domain():
    @attrs.frozen
    class Narrow(SharpNull):
        effect: float = parameter(low=0.6, high=5, default=1.0)

    @attrs.frozen
    class Whole(SharpNull):
        effect: int = parameter(low=0, integer=True, default=0)

    low, high = analysis(Y, SharpNull()).confidence_interval()
    assert low < 0.6 < high
    assert tuple(analysis(Y, Narrow()).confidence_interval()) == approx((0.6, high), rel=1e-4)
    whole = analysis(50 * Y, Whole()).confidence_interval()
    assert tuple(whole) == (np.ceil(50 * low), np.floor(50 * high))


def test_an_undeclared_ratio_is_not_answered_in_silence():
    @attrs.frozen
    class Undeclared(NullHypothesis):
        effect: float = 1.0

        def statistic(self, study):
            return study.outcome / self.effect**study.treatment

    with pytest.warns(ApproximationWarning, match="If the effect has a domain"):
        low, high = analysis(100 * Y, Undeclared()).confidence_interval()
    assert low < np.exp(0.4) < high


@pytest.mark.parametrize("scores", ["rank", "signed_rank", "huber"])
@pytest.mark.parametrize("offset", [0, 1e4])
@pytest.mark.parametrize("dose", [None, "d"])
def test_the_size_of_an_outlier_does_not_move_a_robust_interval(scores, offset, dose):
    intervals = []
    for outlier in (1e2, 1e7, 1e13):
        y = np.log(Y) + np.array([offset, 0])
        y[0, 1] = outlier
        each = analysis(y, SharpNull(scores=scores, dose=dose), d=[[1.0, 0.0]] * len(y))
        intervals.append(np.subtract(each.confidence_interval(), offset))
    assert 0 < intervals[0][0] < 0.4 < intervals[0][1] < 1
    assert np.array(intervals[1:]) == approx(np.array([intervals[0]] * 2), abs=2e-3)
