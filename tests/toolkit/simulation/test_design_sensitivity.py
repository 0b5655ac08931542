"""The design sensitivity, against closed forms."""

import math
from functools import partial

import attrs
import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from pytest import approx
from scipy.optimize import minimize
from scipy.stats import norm

from tests import design_limits
from tests.designs import matched_frame, study_of
from toolkit import (
    Analysis,
    ApproximationWarning,
    DataError,
    JointNull,
    NeymanNull,
    PluginError,
    SensitivityModel,
    SharpNull,
    Study,
    parameter,
)
from toolkit.interfaces.parameters import Range
from toolkit.scores import Huber, UStatistic
from toolkit.simulation import design_sensitivity
from toolkit.simulation.limit import Limit, limit_of
from toolkit.simulation.pooling import pool
from toolkit.simulation.sections import Sectioned
from toolkit_balance import Hotelling, Univariate
from toolkit_models import BiasQuantile, Divergence, FogartyHasegawa, Rosenbaum


def pairs(rng, size=500, effect=0.5):
    return Study.from_differences(rng.normal(effect, 1, size))


def imbalanced(rng, imbalance=0.3, effect=0.4):
    x, w, noise = rng.normal([[imbalance], [0], [effect]], 1, (3, 400))
    return Study.from_differences(noise - 0.5 * x, covariates={"x": x, "w": w})


def estimate(generator, model=None, *, runs=20, parameter=None, rng=0, **options):
    analyses = {"only": lambda study: Analysis(study, model or Rosenbaum(1), **options)}
    return design_sensitivity(generator, analyses, runs=runs, parameter=parameter, rng=rng).iloc[0]


def assert_matches(found, truth):
    """Within three standard errors, which must be small enough to mean something."""
    assert found.status == "settled"
    assert found.design_sensitivity == approx(truth, abs=3 * found.se)
    assert found.se < 0.08 * truth


def ratio(y):
    """The gamma at which the mean of these differences can be explained."""
    return y[y > 0].sum() / -y[y < 0].sum()


def one_limit(study, model=None, parameter="gamma", **options):
    return limit_of(Analysis(study, model or Rosenbaum(1), **options), parameter)


def test_it_matches_the_peers_quadrature(shared):
    for case in shared.peers("design_sensitivity"):
        options = case["options"]
        if "m" in options:
            scores = UStatistic(options["m"], options["m1"], options["m2"])
        else:
            scores = Huber(inner=options["inner"], trim=options["trim"] or math.inf)
        generator = partial(pairs, size=1000, effect=options["tau"])
        found = estimate(generator, null=SharpNull(scores=scores))
        assert_matches(found, case["results"]["design_sensitivity"])


def test_the_value_is_the_pooled_ratio_however_small_each_study_is():
    drawn = []

    def tiny(rng):
        drawn.append(rng.normal(0.5, 1, 3))
        return Study.from_differences(drawn[-1])

    found = estimate(tiny, runs=310)
    assert found.design_sensitivity == approx(ratio(np.concatenate(drawn)), abs=0.02 * found.se)


def test_the_standard_error_is_the_delta_methods():
    truth, y = design_limits.for_mean_scores(0.5), np.random.default_rng(1).normal(0.5, 1, 10**6)
    expected = np.where(y > 0, y, truth * y).std() / np.maximum(-y, 0).mean() / math.sqrt(10_000)
    errors = [estimate(pairs, rng=seed).se for seed in range(8)]
    assert np.mean(errors) == approx(expected, rel=0.17)  # Each has 19 degrees of freedom.


def test_a_constraint_matches_its_closed_form():
    found = estimate(imbalanced, balance=Univariate("x"))
    assert_matches(found, design_limits.for_constraint(0.3, 0.4))
    floor = design_limits.for_mean_scores(0.3)
    assert found.falsified_below == approx(floor, abs=3 * found.falsified_se)
    assert found.falsified_se < 0.08 * floor


@pytest.mark.parametrize(
    ("options", "columns"),
    [
        ({"balance": Univariate("x", level=1e-9), "adjust": "scaled"}, "x"),
        ({"balance": Univariate("x", alternative="greater")}, "x"),
        ({"balance": Univariate("x", alternative="less")}, ""),
        ({"balance": Hotelling(["x", "w"])}, "xw"),
        ({"balance": Univariate("x"), "null": NeymanNull()}, "x"),
        ({"null": JointNull([SharpNull(), SharpNull(outcome="x")], combine="any")}, "x"),
        ({"null": JointNull([SharpNull(), SharpNull(outcome="x")]), "alternative": "greater"}, "x"),
    ],
    ids=["scaled", "one-sided", "the other side", "Hotelling", "weak null", "any", "positive"],
)
def test_no_test_has_slack_in_the_limit(options, columns):
    """By duality, the value is that of the best combination of the outcome with the columns."""
    study = imbalanced(np.random.default_rng(0))
    y, *others = (
        study.sets.sum(np.where(study.treatment, values, -values))
        for values in (study.outcome, *map(study.column, columns))
    )

    def loss(weights):
        return -ratio(y + sum(w * x for w, x in zip(weights, others, strict=False)))

    best = -minimize(loss, [1.0, 0.1], method="Nelder-Mead").fun
    assert one_limit(study, **options).rejected_up_to == approx(best, rel=0.003)


def test_either_side_counts_in_a_two_sided_test():
    y = np.random.default_rng(0).normal(0.5, 1, 400)
    assert one_limit(Study.from_differences(-y)).rejected_up_to == approx(ratio(y), rel=1e-3)


def test_other_parameters_match_their_formulas():
    study = Study.from_differences(norm.ppf((np.arange(5000) + 0.5) / 5000, 0.5))
    found = one_limit(study, Divergence(0, "chi2"), "radius").rejected_up_to
    assert found == approx(design_limits.for_chi2_radius(0.5), rel=1e-3)
    found = one_limit(study, FogartyHasegawa(6, 1, beta=0), "gamma_bar").rejected_up_to
    assert found == approx(design_limits.for_average_bias(6, 0.5), rel=1e-3)


@attrs.frozen
class Band(SensitivityModel):
    width: float = parameter(low=0, high=0.4)

    def constraints(self, p, study):
        return [p <= 0.5 + self.width]


def test_a_strangers_model_with_constraints_alone_has_a_limit_too():
    y = np.random.default_rng(0).normal(0.5, 1, 100)
    found = one_limit(Study.from_differences(y), Band(0), "width").rejected_up_to
    assert found == approx(ratio(y) / (1 + ratio(y)) - 0.5, rel=1e-3)
    found = estimate(partial(pairs, size=10, effect=9), Band(0))
    assert (found.design_sensitivity, found.status) == (0.4, "infinite")


def test_a_value_that_moves_with_the_size_gets_an_open_interval():
    with pytest.warns(ApproximationWarning, match="interval is open"):
        found = estimate(partial(pairs, size=10), BiasQuantile(1), parameter="unbounded")
    assert (found.status, found.high) == ("unsettled", math.inf)


def test_a_models_own_allowance_for_chance_is_owned_up_to():
    with pytest.warns(ApproximationWarning, match="as beta=0 does"):
        found = estimate(pairs, FogartyHasegawa(6, 1), parameter="gamma_bar")
    assert found.low < design_limits.for_average_bias(6, 0.5) < found.high == math.inf


def test_sections_that_are_cut_off_at_one_do_not_shrink_the_error():
    values = norm.ppf((np.arange(20) + 0.5) / 20, 1.02, 0.2)
    whole, *sections = (
        Limit(1, value if value > 1 else math.nan, Range(), sets, False)
        for value, sets in [(1.02, 2000), *((value, 100) for value in values)]
    )
    row, _ = Sectioned(whole, sections, np.full(20, 0.05)).appraise()
    assert row["se"] == approx(0.2 / math.sqrt(20), rel=0.02)


def test_sections_that_never_retain_leave_the_error_unknown():
    with pytest.warns(ApproximationWarning, match="no value was retained"):
        found = estimate(partial(pairs, size=50, effect=2.2))
    assert math.isfinite(found.design_sensitivity)
    assert math.isnan(found.se)


def test_it_is_infinite_if_no_bias_explains_the_effect():
    found = estimate(lambda rng: Study.from_differences(rng.uniform(0.1, 1, 50)))
    assert (found.design_sensitivity, found.status) == (math.inf, "infinite")


@pytest.mark.parametrize(
    ("generator", "balance", "floor"),
    [
        (partial(pairs, effect=-0.5), (), 1),
        (partial(imbalanced, imbalance=-0.3, effect=-0.1), Univariate("x"), 2.125),
        (partial(imbalanced, imbalance=30), Univariate("x"), math.inf),
    ],
    ids=["the wrong side", "retained wherever it is not falsified", "always falsified"],
)
def test_it_is_absent_if_no_value_is_rejected(generator, balance, floor):
    found = estimate(generator, balance=balance, alternative="greater")
    assert found.status == "absent"
    assert math.isnan(found.design_sensitivity)
    assert found.falsified_below == approx(floor, rel=0.1)


def test_workers_change_nothing():
    analyses = {
        "mean": partial(Analysis, model=Rosenbaum(1)),
        "rank": partial(Analysis, model=Rosenbaum(1), null=SharpNull(scores="signed_rank")),
    }
    alone = design_sensitivity(pairs, analyses, runs=21)
    with parallel_config(backend="threading"):
        pd.testing.assert_frame_equal(alone, design_sensitivity(pairs, analyses, runs=21, n_jobs=2))
    assert alone["design_sensitivity"].tolist() == approx([3.528, 3.171], rel=0.07)


def test_pooling_keeps_each_unit_with_its_row_and_its_set():
    frames = [matched_frame(seed=seed).sample(frac=1, random_state=seed) for seed in (1, 2)]
    studies = [study_of(frame) for frame in frames]
    studies[0] = studies[0].subset(np.arange(len(studies[0].sets)) > 3)
    pooled = pool(studies)
    for read in (lambda s: s.column("x"), lambda s: s.sets.centre(s.outcome), lambda s: s.signs):
        assert read(pooled).tolist() == np.concatenate([read(s) for s in studies]).tolist()
    assert pooled.column("y").tolist() == pooled.outcome.tolist()
    with pytest.raises(DataError, match="is the outcome"):
        pooled.require_covariate("y")


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"runs": 19}, ValueError, "at least 20"),
        ({"generator": 3}, TypeError, "generator must be"),
        ({"generator": lambda rng: rng.normal(size=9)}, PluginError, "must return a Study"),
        ({"analyses": {"p": lambda study: 0.5}}, PluginError, "'p' must return an Analysis"),
        (
            {"analyses": {"a": lambda s: Analysis(s, Rosenbaum(1), balance=Univariate([0, 1]))}},
            DataError,
            "one value for each(.|\n)*in 'a', on several runs pooled",
        ),
    ],
)
def test_bad_input_is_named(changes, error, message):
    analyses = {"mean": partial(Analysis, model=Rosenbaum(1))}
    with pytest.raises(error, match=message):
        design_sensitivity(**{"generator": pairs, "analyses": analyses, "runs": 20} | changes)
