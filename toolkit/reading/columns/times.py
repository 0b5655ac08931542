"""Dates, times and durations as numbers of days.

A date counts from 1 January 1970, in UTC if it has a time zone, and a time from midnight.
"""

import re
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

import numpy as np

from toolkit.arrays import Floats

_DAY, _EPOCH = timedelta(days=1), datetime(1970, 1, 1)
_ISO_DATE = re.compile(r"\d{4}-(\d\d|W\d\d)-\d.*|\d{4}-W\d\d|\d{8}T\d.*")
_ISO_TIME = re.compile(r"\d\d:\d\d.*")
_ISO_MONTH = re.compile(r"\d\d(\d\d)-(0[1-9]|1[0-2])")
_AMOUNT = r"\d+(?:\.\d+)?"
_DURATIONS = (
    # ISO 8601, less years and months, which have no fixed length.
    re.compile(
        rf"(?P<minus>-)?P(?=.*\d)(?:(?P<weeks>{_AMOUNT})W)?(?:(?P<days>{_AMOUNT})D)?(?:T"
        rf"(?:(?P<hours>{_AMOUNT})H)?(?:(?P<minutes>{_AMOUNT})M)?(?:(?P<seconds>{_AMOUNT})S)?)?"
    ),
    # As pandas and Python write them.
    re.compile(
        r"(?:(?P<days>-?\d+) days?,? \+?)?"
        rf"(?P<hours>\d+):(?P<minutes>[0-5]\d):(?P<seconds>{_AMOUNT})"
    ),
)


def column_in_days(series: Any) -> Floats:
    """Convert a pandas column whose type is one of dates or of durations."""
    if series.dtype.kind == "m":
        return series.to_numpy() / np.timedelta64(1, "D")
    # One resolution for all, so that the same moment is the same number in every type.
    moments = series.to_numpy(dtype="datetime64[us]")
    return (moments - np.datetime64(_EPOCH)) / np.timedelta64(1, "D")


def in_days(value: Any) -> tuple[str, float] | None:
    """What kind of time a value is and its number of days, or None if it is no time."""
    if isinstance(value, str):
        value = _from_text(value.strip())
    elif isinstance(value, np.timedelta64):
        return "duration", float(value / np.timedelta64(1, "D"))
    elif isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    elif hasattr(value, "start_time"):  # A pandas period.
        value = value.start_time
    if isinstance(value, time):
        clock = datetime.combine(_EPOCH, value)
        return ("duration" if clock.utcoffset() is None else "zoned time"), _since_epoch(clock)
    if isinstance(value, timedelta):
        return "duration", value / _DAY
    if isinstance(value, datetime):
        return ("date" if value.utcoffset() is None else "zoned date"), _since_epoch(value)
    if isinstance(value, date):
        return "date", float((value - _EPOCH.date()).days)
    return None


def with_first_days(values: list[Any]) -> list[Any]:
    """Complete ISO months to dates, unless all could be spans of years, as "2011-12" could."""
    if not all(isinstance(value, str) for value in values):
        return values
    months = [found for value in values if (found := _ISO_MONTH.fullmatch(value.strip()))]
    if all(int(month[2]) > int(month[1]) for month in months):
        return values
    return [f"{v.strip()}-01" if _ISO_MONTH.fullmatch(v.strip()) else v for v in values]


def _since_epoch(moment: datetime) -> float:
    epoch = _EPOCH if moment.utcoffset() is None else _EPOCH.replace(tzinfo=UTC)
    # The method of the base class, because pandas' own overflows for dates far from 1970.
    return datetime.__sub__(moment, epoch) / _DAY


def _from_text(text: str) -> datetime | time | timedelta | None:
    try:
        if _ISO_DATE.fullmatch(text):
            return datetime.fromisoformat(text.replace(" UTC", "Z"))
        for pattern in _DURATIONS:
            if found := pattern.fullmatch(text):
                parts = {unit: amount for unit, amount in found.groupdict().items() if amount}
                sign = -1 if parts.pop("minus", None) else 1
                return sign * timedelta(**{unit: float(amount) for unit, amount in parts.items()})
        return time.fromisoformat(text) if _ISO_TIME.fullmatch(text) else None
    except (ValueError, OverflowError):
        return None
