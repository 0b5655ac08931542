"""What to tell a user whose table or column cannot be read as it is."""

import re
from typing import Any

from toolkit.errors import first_few

VALUE_LABELS = (
    "If Stata or SPSS labelled some of its values, read the file with convert_categoricals=False, "
    "and make any code for an unknown value missing."
)
_MOST_QUOTED = 30
_CODES = "column.cat.codes.where(column.notna())"


def for_misread_file(frame: Any) -> str:
    """Name the option of read_csv that a frame's column names seem to call for, if any."""
    names = [str(name) for name in frame.columns]
    if len(names) == 1:
        for separator in ";\t|, ":
            if separator in names[0].strip():
                commas = ', and decimal="," if it has decimal commas' * (separator != ",")
                return (
                    f" The only column is {names[0]!r:.80}. If that is a file's whole header, read "
                    f"the file with its own separator, as in sep={separator!r}{commas}."
                )
    if len(names) > 2 and all(re.fullmatch(r"Unnamed: \d+", name) for name in names[1:]):
        return " If the file has a title above its header, read it with skiprows=."
    return ""


def for_words(series: Any) -> str:
    """Say how to number a column of labels, and guess no order that it does not declare."""
    labels = sorted(series.dropna().unique().tolist(), key=str)
    labels = [label for label in labels if str(label).strip()]
    found = f"has the labels {first_few(labels)}. Give each its number"
    declared = series.cat.categories.tolist() if series.dtype == "category" else []
    # Unless told otherwise, pandas and R list categories alphabetically.
    if declared and (series.cat.ordered or declared != sorted(declared, key=str)):
        numbers = {label: number for number, label in enumerate(declared)}
        how = f"column.map({numbers})" if len(numbers) <= _MOST_QUOTED else _CODES
        return (
            f"{found}. Equal steps in the order of its categories are {how}. Make missing any "
            "label that means an unknown value."
        )
    if len(labels) <= 2:
        numbers = {label: number for number, label in enumerate(labels)}
        return f"{found}, as in column.map({numbers}), or the reverse if {labels[0]!r} is higher."
    return f"{found}, from the lowest to the highest, with column.map and a dict of all of them."


def for_lost_digits(subject: str, label: object) -> str:
    return (
        f"{subject} has labels such as {label}, with more digits than a floating-point number "
        "holds, so different labels may have become one. Read the column from its source as text, "
        "as with read_csv(..., dtype={name: str}): converting it now cannot bring the digits back."
    )
