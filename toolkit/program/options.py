"""What a composite null leaves open in each matched set, and the budget that ties the sets."""

from __future__ import annotations

import attrs
import numpy as np
from numpy.typing import ArrayLike

from toolkit.arrays import Booleans, Floats, Integers
from toolkit.errors import PluginError
from toolkit.study.sets import Sets
from toolkit.study.study import Study

_ROUNDING = 1e-12


def _as_floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=float)


def _as_booleans(values: ArrayLike) -> Booleans:
    return np.asarray(values, dtype=bool)


@attrs.frozen(eq=False)
class Options:
    r"""The ways in which a `CompositeNull` could be true.

    Each set $i$ takes one option $o_i$, which fixes its units' scores and spends $c_{i o_i}$. The
    null allows every choice with $\sum_i c_{i o_i} \le B$. Row $o$ of the arrays describes option
    $o$ of every set, and sets choose their rows independently.

    Parameters
    ----------
    scores : array of shape (options, units)
        Scores that would be the same under every assignment, were the option true. A large total
        among the treated is evidence against the null.
    spend : array of shape (options, sets)
        The $c_{io}$, of either sign; infinity where a set lacks the option.
    budget : float
        The total $B$.
    unordered : bool, or one for each set
        Whether a set's options also stand for those that shuffle its scores, with the same score
        for the unit that was singled out. That keeps a large set's list short. The model must
        treat such a set's units alike, and balance tests do not restrict its outcome.

    Examples
    --------
    Treatment caused at most one event. In the first pair it may have, and in the second not:

    >>> import numpy as np
    >>> from toolkit import Options
    >>> options = Options([[1, 0, 0, 1], [0, 0, 0, 1]], spend=[[0, 0], [1, np.inf]], budget=1)
    >>> options.scores.shape, options.spend.shape
    ((2, 4), (2, 2))
    """

    scores: Floats = attrs.field(converter=_as_floats)
    spend: Floats = attrs.field(converter=_as_floats)
    budget: float = attrs.field(converter=float)
    unordered: Booleans = attrs.field(default=False, converter=_as_booleans, kw_only=True)


@attrs.frozen(eq=False)
class Menu:
    """The options that exist, laid end to end. An option has one *entry* for each of its units.

    Attributes
    ----------
    choices : Sets
        The options, grouped by the choice that they belong to.
    entries : Sets
        The entries, grouped by option.
    units, rows : ndarray
        Each entry's unit, and its row of `Options`.
    scores : ndarray
        What each entry would add to the standardized statistic, were it singled out, less what the
        observed one adds.
    spend, budget
        Measured from each choice's cheapest option. A negative budget cannot be met.
    has_outcome, has_balance : ndarray
        Which statistics each entry counts in. Under balance tests an unordered set makes a second
        choice, of one option, so that its balance has chances of its own.
    """

    choices: Sets
    entries: Sets
    units: Integers
    rows: Integers
    scores: Floats
    spend: Floats
    budget: float
    unordered: Booleans
    has_outcome: Booleans
    has_balance: Booleans

    @classmethod
    def of(cls, options: Options, study: Study, source: str, *, with_balance: bool) -> Menu:
        """Check what `source` gave, and lay it out."""
        sets, last = study.sets, _checked_rows(options, study, source)
        unordered = np.broadcast_to(options.unordered, len(sets))
        exists, least = np.isfinite(options.spend), options.spend.min(axis=0)
        owners, rows = np.nonzero(exists.T)
        spend = options.spend[rows, owners] - least[owners]
        # Rounding must never price out an option that is in truth as cheap as the cheapest.
        size = np.abs(options.spend[exists]).max()
        spend[spend <= _ROUNDING * size] = 0.0
        budget = options.budget - float(least.sum())
        if -_ROUNDING * size * len(sets) <= budget < 0:
            budget = 0.0

        twice = np.flatnonzero(unordered & with_balance)
        counts = np.append(exists.sum(axis=0), np.ones_like(twice))
        owners, spend = np.append(owners, twice), np.append(spend, np.zeros(len(twice)))
        entries = Sets(sets.sizes[owners], owners)
        units = np.arange(entries.edges[-1])
        units += (sets.edges[owners] - entries.edges[:-1])[entries.index]
        rows = np.append(rows, np.full(len(twice), last))[entries.index]
        has_outcome = rows < last
        scores = options.scores[np.minimum(rows, last - 1), units] * has_outcome
        if not np.isfinite(scores).all():
            raise PluginError(f"{source} gave missing or infinite scores.")
        scores *= study.signs[units]
        scores -= scores[study.singled_out[units]][entries.index]
        scores /= np.abs(scores).max() or 1.0  # Squares must stay within the range of floats.
        choices = Sets(counts, np.arange(len(counts)))
        means, squares = (entries.sum(x) / entries.sizes for x in (scores, scores**2))
        scores /= np.sqrt(choices.max(squares - means**2).sum()) or 1.0
        has_balance = ~(has_outcome & unordered[owners][entries.index])
        return cls(
            choices,
            entries,
            units,
            rows,
            scores,
            spend,
            budget,
            unordered,
            has_outcome,
            has_balance,
        )


def _checked_rows(options: Options, study: Study, source: str) -> int:
    if not isinstance(options, Options):
        raise PluginError(f"{source} must return Options; got {options!r:.80}.")
    scores, spend, sets = options.scores, options.spend, study.sets
    rows = len(scores) if scores.ndim else 0
    if not rows or scores.shape != (rows, len(study)) or spend.shape != (rows, len(sets)):
        raise PluginError(
            f"{source} must give scores of shape (options, {len(study)}) and spend of shape "
            f"(options, {len(sets)}); got {scores.shape} and {spend.shape}."
        )
    if options.unordered.shape not in ((), (len(sets),)):
        raise PluginError(f"{source} must give one value of unordered, or one for each set.")
    if not np.isfinite(options.budget):
        raise PluginError(f"{source} must give a finite budget; got {options.budget}.")
    if not (is_sound := np.isfinite(spend.min(axis=0))).all():
        raise PluginError(
            f"{source} must give each set an option with a finite spend, and none with nan or "
            f"minus infinity. See set {sets.labels.tolist()[is_sound.argmin()]!r}."
        )
    return rows
