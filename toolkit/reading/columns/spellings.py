"""Text that was meant as a number or a date, but cannot be read without a guess."""

import re
from typing import NamedTuple


class Spelling(NamedTuple):
    """A way of miswriting a value, and what to do about it."""

    pattern: str
    remedy: str
    may_be_label: bool = True
    """Whether a few such values can be the levels of a category, as "<65" and "10 mg" can."""


_NUMBER = r"[-+\u2212]?[.,]?\d++(?:[.,'\u2019\s]\d++)*+(?:[eE][-+]?\d++)?"
_CURRENCY = r"(?:[A-Z]{0,2}[$\u00a2-\u00a5\u20a0-\u20bf]|USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|Rs\.?)"
_AMOUNT = rf"{_CURRENCY}?{_NUMBER}"
_UNIT = r"(?!st\b|nd\b|rd\b|th\b)(?:[^\W\d]|[%\u2030\u00b0'\"/])++(?:\^?[23]\b)?\.?"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = (
    r"(?:\d\d?([-/.])\d\d?\1\d\d(?:\d\d)?|\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?/\d{4}"
    rf"|(?:[A-Za-z]+,? )?(?:\d\d?[-. ]*{_MONTH}|{_MONTH}(?: \d\d?,?)?)[- ]?\d\d(?:\d\d)?)"
)
PLAIN = "Write decimals with a point and no other separator, and leave unknown values empty."

_SPELLINGS = (
    Spelling(
        rf"{_DATE}(?:[ ,T].*)?|\d\d?:\d\d.*",
        "Dates and times are read only if they are all written alike in ISO form, such as "
        "2024-01-31 or 2024-01-31 14:30, with a time zone in all or in none. Convert them, as "
        "with pandas.to_datetime(column, format=...), and leave unknown values empty.",
        may_be_label=False,
    ),
    Spelling(
        rf"(?:[<>\u2264\u2265~]=?\s*{_AMOUNT}\s*(?:{_UNIT})?|{_NUMBER}\+)",
        "A comparison sign gives a bound, not a value. Put a number of your choice in its place.",
    ),
    Spelling(
        rf"\({_AMOUNT}\)|{_AMOUNT}-|[\u2212\u2013]\s*{_AMOUNT}",
        f"Write a negative number with a plain minus sign (-) in front. {PLAIN}",
    ),
    Spelling(
        rf"-?(?:{_CURRENCY}\s*{_NUMBER}[kKM]?|{_NUMBER}\s*{_CURRENCY})",
        f"Remove the currency, once all amounts are in the same one. {PLAIN}",
    ),
    Spelling(
        rf"(?:{_NUMBER}\s*{_UNIT}\s*)++",
        f"Remove the units, once all values are in the same one. {PLAIN}",
    ),
    # Digits with a separator inside and nothing but signs around, as in "1,5" or "(0.7)".
    Spelling(r"\W*[\d.,]*\d[.,]\d+\W*", PLAIN, may_be_label=False),
    Spelling(rf"\W*{_NUMBER}\W*", f"Remove spaces and marks, but no minus sign. {PLAIN}"),
)
_LONGEST = 60


def spellings_of(text: str) -> list[Spelling]:
    """The ways in which this text looks like a miswritten value, the most specific first."""
    if len(text) > _LONGEST or not re.search(r"\d", text):
        return []
    return [spelling for spelling in _SPELLINGS if re.fullmatch(spelling.pattern, text.strip())]
