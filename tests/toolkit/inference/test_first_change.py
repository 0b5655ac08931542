"""The search for the first value that does not reject, which aimed scores need."""

import math

import attrs
import pytest
from pytest import approx

from tests.designs import matched_frame, study_of
from toolkit import Analysis, SharpNull
from toolkit.interfaces.parameters import Range
from toolkit.roots import Reading
from toolkit.scores import Mean, Targeted
from toolkit.search.last_value import first_change
from toolkit_balance import Univariate
from toolkit_models import (
    FogartyHasegawa,
    Rosenbaum,
)


@pytest.mark.parametrize(
    ("allowed", "gap", "last"),
    [
        (Range(), (2.5, 2.62), 7),
        (Range(), (1.01, 1.06), 7),
        (Range(), (300, 315), math.inf),
        (Range(0), (0.003, 0.00314), 0.02),
        (Range(-2, 5), (-0.5, -0.43), math.inf),
    ],
)
def test_a_scan_finds_a_gap_of_five_percent(allowed, gap, last):
    def holds(x):
        return Reading(x <= last and not gap[0] < x < gap[1])

    assert first_change(holds, allowed) == approx((gap[0], gap[0]), rel=1e-5)


def test_a_scan_of_whole_numbers_and_of_nothing():
    assert first_change(lambda n: n < 30 and n != 11, Range(0, 99, True)) == (10, 11)
    assert first_change(lambda n: n < 1, Range(0, 99, True)) == (0, 1)
    assert first_change(lambda x: True, Range()) == (math.inf, math.inf)
    assert math.isnan(first_change(lambda x: x > 2, Range())[0])


@attrs.frozen
class Blind(Mean):
    """A valid score that throws the data away for some values of a parameter."""

    name: str

    def aim(self, values, study, model, side):
        return side * values * (not 1.3 < getattr(model, self.name) < 1.4)


def test_a_sensitivity_value_is_the_first_that_does_not_reject(pairs):
    analysis = Analysis(pairs, Rosenbaum(2), null=SharpNull(scores=Blind("gamma")))
    assert analysis.decide()
    assert analysis.sensitivity_value() == approx(1.3)
    analysis = Analysis(pairs, FogartyHasegawa(2, 2), null=SharpNull(scores=Blind("gamma_bar")))
    assert analysis.frontier([2, 9]).to_frame()["gamma_bar"].tolist() == approx([1.3, 1.3])


def test_a_rejection_beyond_the_first_retention_gives_no_value():
    class Late(Mean):
        def aim(self, values, study, model, side):
            return side * values * (model.gamma > 1.9)

    frame = matched_frame(200, largest=2, effect=3)
    study = study_of(frame.assign(w=frame["w"] + 0.45 * frame["z"]))
    analysis = Analysis(study, Rosenbaum(2), balance=Univariate("w"), null=SharpNull(scores=Late()))
    assert 1 < analysis.residual_sensitivity_value() < 1.8
    assert analysis.decide()
    assert math.isnan(analysis.sensitivity_value())


def test_a_smooth_scan_takes_long_steps_only_while_the_margin_is_ample():
    tried = []

    def holds(x):
        tried.append(x)
        margin = min(30 * math.log(100 / x), 20 * abs(math.log(x / 50)) - 0.6)
        return Reading(margin > 0, margin)

    found = first_change(holds, Range(), is_smooth=True)
    assert found == approx([50 * math.exp(-0.03)] * 2, rel=1e-5)
    assert sum(x < 20 for x in tried) < 15


def test_a_score_that_aims_in_its_own_way_is_scanned_in_full(pairs):
    class Own(Targeted):
        def aim(self, values, study, model, side):
            return Blind("gamma").aim(values, study, model, side)

    assert Targeted().aims_smoothly
    for scores in (Own(), Targeted(Blind("gamma"))):
        assert not scores.aims_smoothly
        analysis = Analysis(pairs, Rosenbaum(2), null=SharpNull(scores=scores))
        assert analysis.sensitivity_value() == approx(1.3)
