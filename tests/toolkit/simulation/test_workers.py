"""Every joblib back end gives the same answers, and leaves the warning filters as they were."""

import threading
import warnings
from contextlib import ExitStack, contextmanager

import joblib
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from tests.unmatched import by_rank, matched, table
from toolkit import Analysis, ApproximationWarning, DataWarning, Study, silenced, warn
from toolkit.simulation import design_sensitivity, in_parallel, power_curve, simulate
from toolkit_balance import Calibrated, Univariate
from toolkit_models import Rosenbaum

PATIENCE = 60  # Seconds after which a thread that waits for another gives up.


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as local,
        distributed.Client(local) as client,
    ):
        yield client


@pytest.fixture(params=["sequential", "threading", "loky", "multiprocessing", "dask"])
def backend(request):
    if request.param == "dask":
        request.getfixturevalue("cluster")
    with joblib.parallel_config(backend=request.param):
        yield


def pairs(rng):
    return Study.from_differences(rng.normal(0.5, 1, 200))


@pytest.mark.usefixtures("backend")
def test_each_tool_gives_the_same_answer_on_workers(tmp_path):
    analyses = {"a": lambda study: Analysis(study, Rosenbaum(2.5))}
    study = matched(table())

    def answers(n_jobs):
        balance = Calibrated(Univariate("x"), lambda f: by_rank(f), "e", draws=6, n_jobs=n_jobs)
        file = tmp_path / f"{n_jobs}.jsonl"
        return [
            simulate(pairs, analyses, runs=15, n_jobs=n_jobs, checkpoint=file).to_csv(),
            file.read_text(),
            power_curve(pairs, analyses, [2, 3], runs=6, n_jobs=n_jobs).to_frame().to_csv(),
            design_sensitivity(pairs, analyses, runs=20, n_jobs=n_jobs).to_csv(),
            [score.limit for score in balance.statistics(study)],
        ]

    assert answers(2) == answers(1)


@pytest.mark.usefixtures("backend")
def test_a_warning_that_is_an_error_for_the_caller_is_one_on_a_worker():
    class OwnWarning(UserWarning):
        pass

    def excused(u):
        with silenced():
            warn("Too few.", ApproximationWarning)
        return u

    def issuing(issue, *arguments):
        return lambda u: issue(*arguments) or u

    analyses = {
        "ours": issuing(warn, "Too few.", ApproximationWarning),
        "a class of the user's": issuing(warnings.warn, "Odd.", OwnWarning),
        "numpy": lambda u: u + 0 * (np.log(np.float64(0)) < 0),
        "ignored by its text": issuing(warn, "Harmless.", ApproximationWarning),
        "ignored by its class": issuing(warnings.warn, "Later.", FutureWarning),
        "silenced": excused,
    }

    def run(n_jobs):
        return simulate(lambda rng: rng.random(), analyses, runs=4, n_jobs=n_jobs)

    with warnings.catch_warnings(action="ignore"):
        assert run(2)["failed"].tolist() == [0] * 6
        for category in (ApproximationWarning, OwnWarning, RuntimeWarning, FutureWarning):
            warnings.simplefilter("error", category)
        warnings.filterwarnings("ignore", "harmless")
        warnings.simplefilter("ignore", FutureWarning)
        strict = run(2)
        assert_frame_equal(strict, run(1))
    assert strict["failed"].tolist() == [4, 4, 4, 0, 0, 0]


@pytest.mark.usefixtures("backend")
def test_the_callers_silence_and_floating_point_settings_reach_a_worker():
    def task(item):
        warn("Too few.", ApproximationWarning)
        return np.geterr()["under"]

    with silenced(ApproximationWarning), np.errstate(under="raise"):
        assert in_parallel(task, range(3), n_jobs=2) == ["raise"] * 3


@pytest.mark.usefixtures("backend")
def test_a_draws_error_that_cannot_be_pickled_is_reported_like_any_other():
    class Infeasible(Exception):
        def __init__(self, units, reason):
            super().__init__(f"{units} units: {reason}")

    def match(frame):
        if frame["z"].sum() > real and frame["z"].sum() % 2:
            raise Infeasible(3, "no control")
        return by_rank(frame)

    real = table()["z"].sum()
    balance = Calibrated(Univariate("x"), match, "e", draws=12, n_jobs=2)
    with pytest.warns(DataWarning, match="of 12 draws .* Infeasible: 3 units: no control"):
        balance.parts(matched(table()))


def test_under_multiprocessing_an_error_is_raised_after_the_answers_before_it():
    class OwnError(Exception):
        pass

    def task(item):
        if item == 2:
            raise OwnError("The third.")
        return item

    kept = []
    with joblib.parallel_config(backend="multiprocessing"), pytest.raises(OwnError, match="third"):
        in_parallel(task, range(9), n_jobs=2, on_answer=kept.append)
    assert kept == [0, 1]


@pytest.mark.parametrize("name", ["sequential", "loky"])
def test_a_task_may_set_filters_of_its_own(name):
    def task(item):
        with warnings.catch_warnings(action="ignore"):
            warn("Too few.", ApproximationWarning)
        return item

    with joblib.parallel_config(backend=name), warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("error", ApproximationWarning)
        assert in_parallel(task, range(2), n_jobs=2) == [0, 1]


def test_a_dask_workers_other_threads_never_feel_the_callers_filters(cluster):
    def task(item):
        raised = []

        def bystander():
            try:
                warnings.warn("Elsewhere.", BytesWarning, stacklevel=1)
            except BytesWarning:
                raised.append("bystander")

        thread = threading.Thread(target=bystander)
        thread.start()
        thread.join()
        with pytest.raises(BytesWarning):
            warnings.warn("Here.", BytesWarning, stacklevel=1)
        return raised

    with joblib.parallel_config(backend="dask"), warnings.catch_warnings():
        warnings.simplefilter("error", BytesWarning)
        assert in_parallel(task, range(4), n_jobs=2) == [[]] * 4
    assert not any(cluster.run(lambda: "Lent" in repr(warnings.filters)).values())


def on_two_threads(task):
    with joblib.parallel_config(backend="threading"):
        return in_parallel(task, range(2), n_jobs=2, return_errors=True)


@contextmanager
def wiped():
    with warnings.catch_warnings():
        warnings.resetwarnings()  # As scikit-learn does for each tree of a forest.
        yield


@pytest.mark.parametrize(
    "block",
    [
        lambda: warnings.catch_warnings(action="ignore"),
        lambda: warnings.catch_warnings(record=True, action="always"),
        wiped,
    ],
)
def test_filters_that_another_library_spoils_from_our_threads_are_put_right(block):
    step = threading.Barrier(2, timeout=PATIENCE)

    def task(turn):
        with ExitStack() as stack:  # The first to enter leaves first, which is the harmful order.
            for act in (lambda: stack.enter_context(block()), stack.close):
                for whose in range(2):
                    step.wait()
                    if whose == turn:
                        act()

    with warnings.catch_warnings(record=True, action="default") as caught:
        before = list(warnings.filters)
        assert on_two_threads(task) == [None, None]
        assert warnings.filters == before
        warnings.warn("Still heard.", stacklevel=1)
    assert [str(each.message) for each in caught] == ["Still heard."]


def test_our_warnings_follow_the_callers_filters_while_another_thread_has_wiped_them():
    step = threading.Barrier(2, timeout=PATIENCE)

    def task(turn):
        with ExitStack() as stack:
            if turn == 0:
                stack.enter_context(wiped())
            step.wait()
            stack.callback(step.wait)
            if turn == 1:
                warn("Too few.", ApproximationWarning)

    with warnings.catch_warnings(action="error", category=ApproximationWarning):
        assert isinstance(on_two_threads(task)[1], ApproximationWarning)


def test_a_filter_that_is_added_during_a_simulation_stays():
    with warnings.catch_warnings():
        on_two_threads(lambda turn: turn and warnings.filterwarnings("ignore", "Added meanwhile"))
        assert warnings.filters[0][1].pattern == "Added meanwhile"
