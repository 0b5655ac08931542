"""Times, text that means a number, labels, and single precision."""

from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx
from scipy.stats import rankdata

from toolkit import DataError, DataWarning, SharpNull, Study
from toolkit.matching import pair_match

COUNT = 120
DAYS = np.random.default_rng(0).integers(17_000, 19_000, COUNT)
MINUTES = np.random.default_rng(1).integers(0, 1440, COUNT)
EXACT = DAYS + MINUTES / 1440
SPANS = [timedelta(int(d), minutes=int(m)) for d, m in zip(DAYS, MINUTES, strict=True)]
MOMENTS = [datetime(1970, 1, 1) + span for span in SPANS]
ZONED = [
    moment.replace(tzinfo=UTC).astimezone(timezone(timedelta(hours=i % 7 - 3)))
    for i, moment in enumerate(MOMENTS)
]
DATES = [moment.date() for moment in MOMENTS]
CLOCKS = [moment.time() for moment in MOMENTS]


def study_with(values):
    count = len(values)
    y = np.random.default_rng(2).normal(size=count)
    return Study.from_arrays(
        np.arange(count) % 2, y, np.arange(count) // 2, covariates={"v": values}
    )


TIMES = {
    "python dates": (DATES, DAYS),
    "python moments": (np.array(MOMENTS, object), EXACT),
    "python moments in many zones": (ZONED, EXACT),
    "python times": (CLOCKS, MINUTES / 1440),
    "python durations": (pd.Series(SPANS, dtype=object), EXACT),
    "numpy days": (DAYS.astype("datetime64[D]"), DAYS),
    "numpy durations": (DAYS.astype("timedelta64[D]"), DAYS),
    "numpy scalars": (pd.Series([np.datetime64(m, "ns") for m in MOMENTS], dtype=object), EXACT),
    "pandas seconds": (pd.Series(MOMENTS).dt.as_unit("s"), EXACT),
    "pandas nanoseconds": (pd.Series(MOMENTS).dt.as_unit("ns"), EXACT),
    "pandas zone": (pd.Series(pd.to_datetime(ZONED, utc=True)).dt.tz_convert("Asia/Tokyo"), EXACT),
    "pandas objects": (pd.Series(MOMENTS).astype(object), EXACT),
    "pandas periods": (pd.Series(MOMENTS).dt.to_period("D"), DAYS),
    "pandas durations": (pd.Series(SPANS), EXACT),
    "polars dates": (pl.Series(DATES), DAYS),
    "polars moments": (pl.Series(MOMENTS), EXACT),
    "polars zone": (
        pl.Series(MOMENTS).dt.replace_time_zone("UTC").dt.convert_time_zone("Europe/Oslo"),
        EXACT,
    ),
    "polars times": (pl.Series(CLOCKS), MINUTES / 1440),
    "polars durations": (pl.Series(SPANS), EXACT),
    "ISO dates": ([f" {day}" for day in DATES], DAYS),
    "ISO moments": ([moment.isoformat() for moment in MOMENTS], EXACT),
    "ISO with offsets": ([str(moment) for moment in ZONED], EXACT),
    "ISO with Z": ([f"{moment:%Y-%m-%dT%H:%MZ}" for moment in MOMENTS], EXACT),
    "ISO months": ([f"{d:%Y-%m}" for d in DATES], DAYS - [d.day - 1 for d in DATES]),
    "ISO times": ([f"{clock:%H:%M}" for clock in CLOCKS], MINUTES / 1440),
    "ISO durations": ([pd.Timedelta(span).isoformat() for span in SPANS], EXACT),
    "durations as pandas writes them": ([str(pd.Timedelta(-span)) for span in SPANS], -EXACT),
}


@pytest.mark.parametrize("form", TIMES)
def test_a_time_is_one_column_of_days(form):
    values, days = TIMES[form]
    study = study_with(values)
    assert study.covariates(["v"]) == approx(days[:, None], abs=1e-9)
    assert study.column("v") == approx(days, abs=1e-9)


@pytest.mark.parametrize("form", TIMES)
def test_a_missing_time_takes_the_median(form):
    values, days = TIMES[form]
    if isinstance(values, pl.Series):
        values = values.clone().scatter(3, None)
    else:
        values = pd.Series(values).mask(np.arange(COUNT) == 3)
    gap = np.arange(COUNT) == 3
    expected = np.column_stack([np.where(gap, np.median(days[~gap]), days), gap])
    assert study_with(values).covariates(["v"]) == approx(expected, abs=1e-9)


def test_dates_far_from_1970_are_read():
    values = [date(1, 1, 1), date(9999, 12, 31)]
    for form in (values, [datetime.combine(day, time()) for day in values], map(str, values)):
        assert np.diff(study_with(list(form)).column("v")) == [(values[1] - values[0]).days]


def test_matching_on_dates_is_matching_on_days():
    frame = {"z": np.arange(COUNT) % 4 == 0, "date": DATES, "day": DAYS}
    by_date, by_day = (pair_match(frame, "z", [name]) for name in ("date", "day"))
    assert np.array_equal(by_date, by_day, equal_nan=True)


MISWRITTEN = {
    "dollars": ([f"${d}" for d in DAYS], "currency"),
    "euros": ([f"{d / 100:.2f} \u20ac".replace(".", ",") for d in DAYS], "currency"),
    "currency code": ([f"USD {d:,}" for d in DAYS], "currency"),
    "percent": ([f"{m // 15}%" for m in MINUTES], "units"),
    "kilograms": ([f"{m / 10} kg" for m in MINUTES], "units"),
    "concentration": ([f"{m}\u00b5g/m3" for m in MINUTES], "units"),
    "feet and inches": ([f"{5 + m % 2}'{m % 11}\"" for m in MINUTES], "units"),
    "spaces": ([f"{d:,}".replace(",", " ") for d in DAYS], "spaces"),
    "narrow spaces": ([f"{d:,}".replace(",", "\u202f") for d in DAYS], "spaces"),
    "detection limit": (["<1000" if m < 1000 else str(m) for m in MINUTES], "comparison sign"),
    "mostly undetected": (["ND" if m < 1000 else str(m) for m in MINUTES], "'ND'"),
    "bounds": ([f">= {m}" for m in MINUTES], "comparison sign"),
    "slashes": ([f"{d:%d/%m/%Y}" for d in DATES], "ISO form"),
    "two dates": (["01/02/24", "02/03/24"] * 60, "ISO form"),
    "points": ([f"{m:%d.%m.%Y %H:%M}" for m in MOMENTS], "ISO form"),
    "month names": ([f"{d:%b %d, %Y}" for d in DATES], "ISO form"),
    "as SAS writes": ([f"{d:%d%b%Y}".upper() for d in DATES], "ISO form"),
    "twelve hours": ([f"{c:%I:%M %p}" for c in CLOCKS], "ISO form"),
    "no such day": (["2023-02-30", *map(str, DATES[1:])], "'2023-02-30' in row 0"),
    "a serial number among dates": ([44927, *DATES[1:]], "44927 in row 0"),
    "one zone among none": ([ZONED[0], *MOMENTS[1:]], "in row 0.*time zone in all or in none"),
}


@pytest.mark.parametrize("form", MISWRITTEN)
def test_a_miswritten_column_is_refused_by_name(form):
    values, cause = MISWRITTEN[form]
    study = study_with(values)
    for read in (study.column, study.covariates):
        with pytest.raises(DataError, match=f"Column 'v'.*{cause}"):
            read("v")


@pytest.mark.parametrize(
    "labels",
    [
        ["<65", ">=65"],
        ["<18", "18-64", "65+"],
        ["10 mg", "20 mg", "40 mg"],
        ["2005-06", "2007-08", "2011-12"],
        ["1999-00", "2009-10", "2011-12", "2013-14"],
        [f"{grade}th" for grade in range(4, 19)],
        [f"E{code}.9" for code in range(10, 30)],
        [f"{age}-{age + 4}" for age in range(10, 90, 5)],
        ["May", "June", "P", "PT"],
    ],
    ids=lambda labels: labels[0],
)
def test_levels_that_contain_digits_are_still_labels(labels):
    values = np.resize(labels, COUNT)
    assert np.array_equal(study_with(values).covariates("v"), pd.get_dummies(values))


def test_mostly_distinct_text_draws_a_warning_unless_it_is_categorical():
    names = [f"patient {i % 100}" for i in range(COUNT)]
    with pytest.warns(DataWarning, match="'v' has 100 labels in 120 rows"):
        warned = study_with(names).covariates("v")
    assert np.array_equal(warned, study_with(pd.Categorical(names)).covariates("v"))


@pytest.mark.parametrize("labels", [30_000, 9_000])
@pytest.mark.parametrize("kind", [list, pd.Categorical])
def test_indicators_that_would_fill_the_memory_are_refused(labels, kind):
    study = study_with(kind([f"id{i % labels}" for i in range(30_000)]))
    with pytest.raises(DataError, match=f"'v' has {labels:,} labels.*too many"):
        study.covariates("v")


def test_decimal_objects_are_numbers():
    assert study_with([Decimal(i) / 10 for i in range(4)]).column("v") == approx([0, 0.1, 0.2, 0.3])


WHOLE = np.random.default_rng(3).integers(0, 30, (40, 1)) + np.random.default_rng(4).integers(
    0, 5, (40, 2)
)
SINGLE = {
    "stored": lambda step: (WHOLE.ravel() * step).astype("f4"),
    "computed": lambda step: WHOLE.ravel().astype("f4") * np.float32(step),
    "widened again": lambda step: (WHOLE.ravel() * step).astype("f4").astype(float),
    "nullable": lambda step: pd.array(WHOLE.ravel() * step, dtype="Float32"),
    "polars": lambda step: pl.Series(WHOLE.ravel() * step, dtype=pl.Float32),
}


@pytest.mark.parametrize("scores", ["rank", "aligned_rank", "signed_rank"])
@pytest.mark.parametrize("step", [0.1, 0.001, 1 / 3, 0.45359237])
@pytest.mark.parametrize("form", SINGLE)
def test_ties_survive_single_precision(form, step, scores):
    z, sets = np.tile([1, 0], 40), np.repeat(np.arange(40), 2)
    exact = SharpNull(1, scores).statistic(Study.from_arrays(z, WHOLE.ravel(), sets))
    single = Study.from_arrays(z, SINGLE[form](step), sets)
    assert np.array_equal(SharpNull(step, scores).statistic(single), exact)


def test_differences_taken_in_single_precision_get_their_decimals_back():
    first, second = (120 + WHOLE.T / 10).astype("f4")
    study = Study.from_differences(first - second)
    assert np.array_equal(2 * study.outcome[::2], (WHOLE[:, 0] - WHOLE[:, 1]) / 10)


@pytest.mark.parametrize(
    "values",
    [
        np.random.default_rng(5).normal(size=2000).astype("f4"),
        np.random.default_rng(5).normal(1e6, 1, 2000).astype("f4"),
        np.random.default_rng(5).normal(1e6, 0.1, 20).astype("f4"),
        16_000_000.0 + np.arange(40),
        1e6 + np.arange(40) / 4,
        np.arange(400) / 1024,
        np.array([1, 1 + 2.0**-16, 2, 3]),
    ],
)
def test_distinct_values_that_fit_single_precision_stay_distinct(values):
    study = study_with(values).with_outcome("v")
    assert np.array_equal(study.outcome, values)
    assert np.array_equal(SharpNull(scores="rank").statistic(study), rankdata(values))
