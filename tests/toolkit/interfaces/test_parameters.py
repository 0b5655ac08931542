"""Searches over parameters that are not gamma."""

import math

import attrs
import pytest
from pytest import approx

from toolkit import Analysis, SensitivityModel, UnsupportedError, parameter, validators
from toolkit_balance import Univariate
from toolkit_models import Rosenbaum


def model_with(field, to_gamma):
    """Rosenbaum's model in another parametrisation, whose answers are therefore known."""

    @attrs.frozen
    class Mine(SensitivityModel):
        size: float = field

        def oracle(self, weights, study):
            return Rosenbaum(to_gamma(self.size)).oracle(weights, study)

    return Mine


@pytest.fixture
def known(study):
    analysis = Analysis(study, Rosenbaum(1), balance=Univariate("x", 0.02))
    return analysis, analysis.sensitivity_value(), analysis.residual_sensitivity_value()


@pytest.mark.parametrize("scale", [1e-9, 1e-4, 1, 1e4])
@pytest.mark.parametrize("start", [0, -2, 0.01])
def test_values_of_any_size_are_found_to_six_digits(known, scale, start):
    analysis, gamma, residual = known
    low = start * scale
    model = model_with(parameter(low=low), lambda size: 1 + (size - low) / scale)(low)
    mine = attrs.evolve(analysis, model=model)
    assert mine.sensitivity_value() == approx(low + scale * (gamma - 1), rel=2e-6, abs=0)
    assert mine.residual_sensitivity_value() == approx(
        low + scale * (residual - 1), rel=2e-6, abs=0
    )


def test_a_whole_number_is_searched_over_whole_numbers(known):
    analysis, gamma, residual = known
    model = model_with(parameter(low=0, integer=True), lambda size: 1 + size / 10)(0)
    mine = attrs.evolve(analysis, model=model)
    assert mine.sensitivity_value() == math.floor(10 * (gamma - 1))
    assert mine.residual_sensitivity_value() == math.ceil(10 * (residual - 1))


def test_a_search_stops_at_the_greatest_value(known):
    analysis, gamma, residual = known
    for high, value, least in [
        (2.5, 2.5, residual),
        (1.01, math.nan, math.inf),
        (50, gamma, residual),
    ]:
        mine = attrs.evolve(analysis, model=model_with(parameter(low=1, high=high), float)(1))
        assert mine.sensitivity_value() == approx(value, nan_ok=True)
        assert mine.residual_sensitivity_value() == approx(least)


def test_reports_use_the_parameters_own_name(known):
    mine = attrs.evolve(known[0], model=model_with(parameter(default=0), math.exp)())
    text = " ".join(str(mine.summary()).split())
    assert f"exceed size = {math.floor(100 * math.log(known[1])) / 100:.2f}." in text
    assert "The least size that passes" in text
    assert "gamma" not in text
    assert mine.curve([0, 1, 2]).plot().get_xlabel() == "size"


def test_an_undeclared_field_is_searched_from_one_or_says_how_to_declare_it(known):
    analysis, gamma, _ = known
    above = attrs.evolve(analysis, model=model_with(attrs.field(), float)(1))
    assert above.sensitivity_value(parameter="size") == approx(gamma)
    below = attrs.evolve(analysis, model=model_with(attrs.field(), lambda size: 1 + 99 * size)(1))
    for search in (below.sensitivity_value, below.residual_sensitivity_value):
        for name in ("size", None):
            with pytest.raises(UnsupportedError, match=r"size: float = parameter\(low=0\)"):
                search(parameter=name)
    assert "size: float = parameter" in " ".join(str(below.summary()).split())


def test_an_undeclared_field_that_starts_at_one_may_have_no_sensitivity_value(study):
    field = attrs.field(validator=validators.at_least_one)
    analysis = Analysis(study, model_with(field, lambda size: 99 * size)(1))
    assert math.isnan(analysis.sensitivity_value(parameter="size"))
    assert analysis.residual_sensitivity_value(parameter="size") == 1


@pytest.mark.parametrize(
    ("options", "value", "message"),
    [
        ({}, -1, "size must be a finite number of at least 0; got -1"),
        ({}, math.nan, "size must be"),
        ({}, True, "size must be"),
        ({"low": 2, "high": 3}, 4, "from 2 to 3"),
        ({"integer": True}, 1.5, "a whole number"),
        ({"low": math.nan}, 0, "low must be"),
        ({"low": 0.5, "integer": True}, 1, "low must be a whole"),
        ({"low": 1, "high": 1}, 1, "high must be above"),
        ({"default": -1}, 0, "default must be"),
    ],
)
def test_bad_values_and_declarations_are_refused(options, value, message):
    with pytest.raises(ValueError, match=message):
        model_with(parameter(**options), float)(value)


def test_a_search_needs_a_least_value_to_start_from(study):
    model = model_with(parameter(low=-math.inf), float)(2)
    with pytest.raises(UnsupportedError, match="starts at the least size"):
        Analysis(study, model).sensitivity_value()
