"""Signs that a set label does not stand for one set.

Units that were never matched to each other then pass for a stratum, and whatever confounds them
passes for an effect.
"""

import re

import numpy as np

from toolkit.arrays import Booleans, Integers
from toolkit.errors import first_few
from toolkit.reading.columns.cells import as_text, distinct_cells
from toolkit.reading.roster import Roster
from toolkit.reading.selection import smaller_arms

# Labels that matching programs and people give to the rest, perhaps after a site's.
_MEANS_NONE = re.compile(
    r"(.*[\W_])?(na|nan|none|null|missing|unmatched|no[ _]?match)|(.*/)?(-1|-9+|99+)", re.IGNORECASE
)
_ZERO = re.compile(r"(.*/)?0")
_EXAMINED = 1000  # Only the largest sets are read for such labels.
_MANY_SETS = 10


def suspect_labels(roster: Roster) -> str | None:
    """Say what seems wrong with the set labels, and how to put it right, if anything does."""
    for name in roster.set_columns:
        if doubt := roster.table.doubt_digits(name) or _doubt_decimals(roster, name):
            return doubt
    if (site := _colliding_column(roster)) is not None:
        return (
            f"The sets come apart into matched sets by column {site!r}, as if their labels began "
            f"again in each {site}. If so, use Study.from_frame with "
            f"sets={[site, *roster.set_columns]}."
        )
    if (pooled := _pooled_leftovers(roster)).any():
        sizes, labels = roster.sizes, roster.labels[pooled].tolist()
        # The option names labels of the last column.
        own = labels
        if len(roster.set_columns) > 1:
            rows = roster.rows[pooled[roster.index]]
            own = roster.table.labels(roster.set_columns[-1], rows)[1].tolist()
        return (
            f"The {sizes[pooled].sum():,} units labelled {first_few(labels)} are unlike the other "
            f"sets, which have at most {sizes[~pooled].max():,}. If they are rows that were not "
            f"matched, leave them out with unmatched={own}."
        )
    return None


def _doubt_decimals(roster: Roster, name: str) -> str | None:
    """Notice optmatch's labels "1.1" and "1.10", which are one number, among matched sets."""
    if not 0.5 < roster.is_matched.mean() < 1 or roster.table.series(name).dtype.kind != "f":
        return None
    labels = roster.table.parse(name, roster.rows[np.cumsum(roster.sizes) - 1]).tolist()
    decimals = np.array([len(as_text(label).partition(".")[2]) for label in labels])
    merged = decimals[~roster.is_matched]
    if merged.min() == 0 or merged.max() == decimals.max():
        return None
    label = labels[roster.is_matched.argmin()]
    return (
        f"Column {name!r} holds numbers, so labels such as {label} and {label}0 have become one "
        "set. Read the column from its source as text, as with read_csv(..., dtype={name: str})."
    )


def _pooled_leftovers(roster: Roster) -> Booleans:
    """Which sets look like unmatched rows under one label.

    The more a label suggests that, the less its set needs to differ from the others.
    """
    sizes, is_matched = roster.sizes, roster.is_matched
    if sizes.min() == sizes.max() and is_matched.all():
        return np.zeros(len(sizes), dtype=bool)
    largest = np.argpartition(-sizes, min(_EXAMINED, len(sizes) - 1))[:_EXAMINED]
    means_none, zero = np.zeros((2, len(sizes)), dtype=bool)
    for i in largest.tolist():
        text = as_text(roster.labels[i])
        means_none[i], zero[i] = bool(_MEANS_NONE.fullmatch(text)), bool(_ZERO.fullmatch(text))

    # Labels that count from 0 are common, so it takes many sets to make a small one odd.
    zero_as_stratum = 0 if len(sizes) > 3 * _MANY_SETS else 2
    alone = (sizes == sizes.max()) & (np.sum(sizes == sizes.max()) == 1)
    return (
        _outgrow(roster, means_none, fewest=3, matched=0, even=1.5, mixed=2)
        | _outgrow(roster, zero, fewest=_MANY_SETS, matched=zero_as_stratum, even=2, mixed=10)
        | _outgrow(roster, alone, fewest=_MANY_SETS, matched=4, even=5, mixed=np.inf)
    )


def _outgrow(
    roster: Roster, suspects: Booleans, *, fewest: int, matched: float, even: float, mixed: float
) -> Booleans:
    """The suspects that are so many times the largest of the rest, of which there are `fewest`.

    The factor is `matched` for a stratum among matched sets, `even` among sets of one size, and
    `mixed` otherwise.
    """
    sizes, rest = roster.sizes, roster.sizes[~suspects]
    if len(rest) < fewest or not suspects.any():
        return np.zeros(len(sizes), dtype=bool)
    factor = even if rest.min() == rest.max() else mixed
    stands_alone = roster.is_matched[~suspects].all() & ~roster.is_matched
    return suspects & (sizes >= np.where(stands_alone, matched, factor) * rest.max())


def _colliding_column(roster: Roster) -> object | None:
    """A column, such as the site, within which the strata come apart into matched sets."""
    sizes, index, is_matched = roster.sizes, roster.index, roster.is_matched
    strata = np.flatnonzero(~is_matched)
    if not len(strata) or len(sizes) == 1:
        return None
    # Nearly every column fails on the first few strata.
    first = np.isin(index, strata[np.argsort(sizes[strata])[:5]])
    everywhere = ~is_matched[index]
    found = {}
    for name, column in roster.other_columns():
        for units, fewest in ((first, 1), (everywhere, _MANY_SETS)):
            sites = distinct_cells(column.iloc[roster.rows[units]])[0] + 1
            if not _comes_apart(index[units], sites, roster.treatment[units], fewest):
                break
        else:
            found[name] = sites.max()
    return min(found, key=lambda name: (found[name], str(name)), default=None)


def _comes_apart(index: Integers, sites: Integers, treatment: Booleans, fewest: int) -> bool:
    keys, pieces = np.unique(index * (sites.max() + 1) + sites, return_inverse=True)
    smaller_arm = smaller_arms(pieces, treatment)
    wholes = len(np.unique(index))
    # A column that names each piece, as a pair's label does in a coarser stratum, is no site.
    recurs = wholes == 1 or len(np.unique(sites)) < len(keys)
    # A few pieces may have lost an arm to missing values.
    matched = smaller_arm.max() == 1 and smaller_arm.mean() >= 0.8
    return bool(recurs and matched and smaller_arm.sum() >= wholes + fewest)
