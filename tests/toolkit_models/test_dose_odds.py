"""Studies of doses, and the model for them."""

from itertools import permutations

import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import minimize
from scipy.special import softmax
from scipy.stats import norm, rankdata
from sklearn.linear_model import LogisticRegression

from tests.benchmarks.clusters_and_doses import best_of_many_starts
from tests.clusters_and_doses import dose_frame, dose_study
from toolkit import (
    Analysis,
    DataError,
    DataWarning,
    NeymanNull,
    SharpNull,
    Study,
    UnsupportedError,
)
from toolkit.scores import Score
from toolkit.simulation import NullDraws, simulate
from toolkit_balance import CrossFit, Hotelling, Univariate
from toolkit_models import DoseOdds, Rosenbaum

pytestmark = pytest.mark.filterwarnings("ignore::toolkit.ApproximationWarning")

PAIRS, SETS = dose_frame([2] * 100), dose_frame([2, 3, 4] * 20)
NORMAL = {"null": SharpNull(tail="normal"), "alternative": "greater"}


def peers(shared, key):
    for case in shared.peers(key, "more_peers.json"):
        options, frame = case["options"], pd.read_csv(shared.FOLDER / case["data"])
        cut = options.get("threshold")
        transform = cut and (lambda x, cut=cut: x > cut)
        outcome = case["columns"]["outcome"]
        study = Study.from_doses(frame, "dose", outcome, "mset", transform=transform)
        yield study, DoseOdds(options["gamma"]), options, case


@attrs.frozen
class PairRanks(Score):
    by_dose: bool

    def values(self, y, study):
        gaps, d = np.abs(np.diff(study.exposure)[::2]), np.diff(y)[::2].round(10)
        q = np.sign(d) * rankdata(np.abs(d)) / (1 if self.by_dose else gaps)
        return np.column_stack([0 * q, q]).ravel()


def test_pairs_give_the_deviates_of_dosesens(shared):
    named = {"signed_rank": PairRanks(False), "dose_rank": PairRanks(True), "product": "mean"}
    for study, model, options, case in peers(shared, "dose_pairs"):
        null = SharpNull(scores=named[options["scores"]], tail="normal")
        analysis = Analysis(study, model, null=null, alternative="greater")
        separable = attrs.evolve(analysis, solver="separable").test()
        assert separable.deviate == approx(case["results"]["deviate"], abs=1e-8)
        assert separable.deviate - 0.01 <= analysis.test().deviate <= separable.deviate + 1e-9


def test_sets_with_events_give_the_deviates_of_dosesens(shared):
    for study, model, options, case in peers(shared, "dose_binary"):
        side, expected = options.get("alternative", "greater"), case["results"]["deviate"]
        analysis = Analysis(study, model, null=SharpNull(tail="normal"), alternative=side)
        tail = norm.sf(expected) if side == "greater" else norm.cdf(expected)
        assert attrs.evolve(analysis, solver="separable").test().pvalue == approx(tail, rel=1e-6)
        assert analysis.test().pvalue == approx(tail, rel=0.01)


def test_the_accurate_tail_of_events_is_the_convolution(shared):
    for study, model, _, case in peers(shared, "dose_binary_tail"):
        found = Analysis(
            study, model, null=SharpNull(tail="accurate"), alternative="greater"
        ).test()
        assert found.pvalue == approx(case["recomputed"]["exact_pvalue"], rel=1e-4)


def deviates(frame, gamma, u):
    """Those of y and x, from every order of each set's doses."""
    excess, variance = np.zeros((2, 2))
    sets, table = frame["set"].to_numpy(), frame[["dose", "y", "x"]].to_numpy()
    for rows in sets == np.unique(sets)[:, None]:
        doses, q = table[rows, 0], table[rows, 1:]
        orders = np.array(list(permutations(doses)))
        p, totals = softmax(np.log(gamma) * orders @ u[rows]), orders @ q
        excess += doses @ q - p @ totals
        variance += p @ (totals - p @ totals) ** 2
    return excess / np.sqrt(variance)


@pytest.mark.parametrize("sizes", [[2] * 12, [3, 4, 3, 2, 3]], ids=["pairs", "sets"])
def test_the_least_deviate_is_that_of_a_direct_search_with_and_without_a_constraint(sizes):
    frame = dose_frame(sizes, seed=1, effect=3)
    frame["x"] = 4 * frame.dose - frame.y  # The bias that favours y unbalances it.
    found = []
    for balance in (None, Univariate("x", 0.3)):
        result = Analysis(dose_study(frame), DoseOdds(3), balance=balance, **NORMAL).test()
        passes = [
            {"type": "ineq", "fun": lambda u, z=test.limit: z - abs(deviates(frame, 3, u)[1])}
            for test in result.constraints
        ]
        start, box = np.full(len(frame), 0.5), [(0, 1)] * len(frame)
        direct = minimize(lambda u: deviates(frame, 3, u)[0], start, bounds=box, constraints=passes)
        assert direct.success
        # Mixtures of the model's distributions can go a little lower than any one does.
        assert direct.fun - 0.02 <= result.deviate <= direct.fun + 1e-3
        found.append(result.deviate)
    assert found[1] > found[0] + 0.05


@pytest.mark.parametrize(("size", "gamma"), [(3, 2), (4, 1000), (5, 10)])
def test_the_search_reaches_what_scipy_does_from_many_starts(size, gamma):
    rng, a, b = np.random.default_rng(0), np.array([1, -0.5]), np.array([0.5, 0.25])
    for seed in range(6):
        study, q = dose_study(dose_frame([size], seed)), rng.normal(size=(2, size))
        found = DoseOdds(gamma).region(study, q).support(a, b, 1e-7)[0]
        best = best_of_many_starts(study.exposure, q, gamma, a, b, rng, starts=6)
        assert a @ q @ study.exposure - found.value(a, b) >= best - 1e-4


def test_doses_of_0_and_1_are_two_arms(frame):
    arms, doses = Study.from_frame(frame, "z", "y", "set"), Study.from_doses(frame, "z", "y", "set")
    expected = Analysis(arms, Rosenbaum(3), **NORMAL).test().deviate
    for study in (arms, doses):
        assert Analysis(study, DoseOdds(3), **NORMAL).test().deviate == approx(expected, abs=1e-4)


@pytest.mark.parametrize("frame", [PAIRS, SETS], ids=["pairs", "sets"])
def test_gamma_and_the_effect_are_per_unit_of_dose(frame):
    grams = Analysis(dose_study(frame), DoseOdds(1.5))
    tenths = Analysis(dose_study(frame.assign(dose=10 * frame.dose + 7)), DoseOdds(1.5**0.1))
    low, high = grams.confidence_interval()
    assert tuple(tenths.confidence_interval()) == approx((low / 10, high / 10), rel=1e-3)
    assert tenths.sensitivity_value() ** 10 == approx(grams.sensitivity_value(), rel=1e-3)
    x, y = (frame[name] - frame.groupby("set")[name].transform("mean") for name in ("dose", "y"))
    assert grams.at(gamma=1).point_estimates().low == approx(x @ y / (x @ x), rel=1e-4)


@pytest.mark.parametrize("frame", [PAIRS, SETS], ids=["pairs", "sets"])
def test_a_bias_too_large_for_floating_point_explains_everything(frame):
    study = dose_study(frame.assign(dose=1000 * frame.dose))
    assert Analysis(study, DoseOdds(1e6)).test().pvalue == 1


@given(st.integers(0, 999), st.floats(1, 5), st.sampled_from([[2], [3], [2, 3, 4], [5]]))
def test_a_constraint_can_only_sharpen(seed, gamma, sizes):
    plain = Analysis(dose_study(dose_frame(sizes * 20, seed)), DoseOdds(gamma), **NORMAL)
    constrained = attrs.evolve(plain, balance=Univariate("x", 0.2)).test()
    least = max(plain.test().deviate, 0)  # A negative one is not exact.
    assert constrained.status == "falsified" or max(constrained.deviate, 0) >= least - 1e-4


@pytest.mark.parametrize("frame", [PAIRS, SETS], ids=["pairs", "sets"])
@pytest.mark.parametrize(
    "balance", [Hotelling(["x", "square"], 0.2), CrossFit(["x"], LogisticRegression())], ids=type
)
def test_the_checks_pass_and_only_pairs_are_called_exact(frame, balance):
    analysis = Analysis(dose_study(frame.assign(square=frame.x**2)), DoseOdds(2), balance=balance)
    assert "Doses" in str(analysis.check())
    assert ("local search" in str(analysis.summary())) == (frame is SETS)


def test_redraws_follow_the_odds_per_unit_of_dose_whatever_the_transform():
    frame = {"set": np.arange(6000) // 3, "dose": [0, 1, 3] * 2000, "y": np.arange(6000.0)}
    study, odds = dose_study(frame, transform=np.sqrt), np.tile([2, 1, 1], 2000)
    first = study.redrawn(0, odds).exposure[::3]
    shares = [np.mean(first == np.sqrt(dose)) for dose in (0, 1, 3)]
    assert shares == approx(np.array([1, 2, 8]) / 11, abs=0.03)


def test_a_simulation_redraws_the_doses():
    study = dose_study(SETS)
    biased = lambda rng: study.redrawn(rng, 5.0 ** (study.sets.centre(study.outcome) > 0))  # noqa: E731
    analyses = {g: lambda s, g=g: Analysis(s, DoseOdds(float(g))) for g in "16"}
    assert simulate(biased, analyses, runs=5)["rejected"].tolist() == [1, 0]
    with pytest.raises(UnsupportedError, match=r"study\.redrawn"):
        NullDraws(study, "x")(0)


def test_what_needs_two_arms_is_refused_by_name():
    for model, null in [(Rosenbaum(2), SharpNull()), (DoseOdds(2), NeymanNull())]:
        with pytest.raises(UnsupportedError, match=r"(Rosenbaum|NeymanNull) needs.*DoseOdds"):
            Analysis(dose_study(PAIRS), model, null=null).test()
    with pytest.raises(DataError, match="'dose' is the treatment"):
        Analysis(dose_study(PAIRS), DoseOdds(2), balance=Univariate("dose")).test()


def test_sets_that_are_too_large_are_refused_when_read():
    assert len(dose_study(dose_frame([7, 2]))) == 9
    with pytest.raises(UnsupportedError, match="at most 7 units, but set 1 has 8"):
        dose_study(dose_frame([2, 8]))
    with pytest.raises(UnsupportedError, match="6,048,000 orders"):
        dose_study(dose_frame([7] * 1200))


def test_bad_doses_are_named_and_what_is_left_out_is_counted():
    frame = pd.DataFrame({"set": list("aaabb"), "dose": [1, 2, None, 4, 4], "y": [3, 1, 4, 1, 5]})
    with pytest.raises(DataError, match="'dose' is missing in row 2"):
        dose_study(frame)
    with pytest.warns(DataWarning, match="1 with a missing value; 2 in sets with one dose"):
        assert "1 to 2" in str(dose_study(frame, drop_missing=True).summary())
    with pytest.raises(DataError, match="No set has two different doses"):
        dose_study(frame.assign(dose=1))
    for transform, words in [(np.negative, "must rise"), (lambda x: x * np.inf, "finite number")]:
        with pytest.raises(DataError, match=words):
            dose_study(PAIRS, transform=transform)


def test_a_dose_that_is_read_as_arms_or_in_too_large_a_unit_gets_advice():
    with pytest.raises(DataError, match=r"use Study\.from_doses"):
        Study.from_frame(PAIRS, "dose", "y", "set")
    with pytest.warns(DataWarning, match="'dose' typically spans only 0.000"):
        dose_study(PAIRS.assign(dose=PAIRS.dose / 1000))
    with pytest.raises(DataError, match="tell some set's doses apart"):
        dose_study(
            PAIRS.assign(dose=PAIRS.dose + 9 * (PAIRS["set"] > 5)), transform=lambda x: x > 5
        )
