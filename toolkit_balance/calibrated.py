"""Balance tests whose limits allow for the imbalance that matching itself makes."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any

import attrs

from toolkit import (
    BalanceConstraint,
    BalanceScore,
    DataError,
    DataWarning,
    Part,
    PluginError,
    Study,
    UnsupportedError,
    progress,
    silenced,
    validators,
    warn,
)
from toolkit.simulation import Rematched, in_parallel
from toolkit_balance.fields import other_options
from toolkit_balance.limits import limit
from toolkit_balance.matchers import MatcherWarning
from toolkit_balance.redraws import Draw, Redraws, keyed
from toolkit_balance.resemblance import doubts

_FEWEST_DRAWS = 5


def _as_constraints(balance: Any) -> tuple[BalanceConstraint, ...]:
    constraints = tuple(balance) if isinstance(balance, list | tuple) else (balance,)
    if not constraints or not all(isinstance(each, BalanceConstraint) for each in constraints):
        raise TypeError(
            'balance must be a BalanceConstraint, such as Univariate("age"), or a list of them; '
            f"got {balance!r:.80}."
        )
    if any(isinstance(each, Calibrated) for each in constraints):
        raise TypeError("balance is calibrated already. Pass the constraint that it wraps.")
    return constraints


@attrs.frozen(repr=False)
class Calibrated(BalanceConstraint):
    r"""Widen a constraint's limits to allow for the imbalance that matching itself makes.

    A matcher looks at the treatments, so its sets are not independent, and a balance test can fail
    the truth far more often than its level says. This redraws every row's treatment from its
    propensity, matches again, recomputes the scores, and takes each one's deviate at the chances
    that the propensities imply. If $B$ such deviates have mean $m$ and standard deviation $s$, the
    score's limit becomes

    $$
    \max\left(z, |m| + t s \sqrt{1 + 1/B}\right)
    $$

    where $z$ and $t$ are the normal and Student critical values at its level. This parametric
    bootstrap is our own and not peer reviewed. Results are marked approximate.

    Parameters
    ----------
    balance : BalanceConstraint or list of them
        Its learners are trained again in every draw.
    match : callable
        The function that matched the study: from a pandas frame to one set label a row, or nan.
        The study's frame must be the whole table that it matched, unmatched rows included.
    propensity : str, array or callable
        A column; one value for each row of the frame; or a function from the frame to those,
        which is called once. They may be fitted to the study's own treatments.
    draws : int
        The number $B$, at least 5. With few, the limits are wide.
    rng : int or Generator
        Draw ``i`` depends on this seed and on ``i`` alone, never on the workers.
    n_jobs : int, optional
        As in joblib.

    See Also
    --------
    toolkit.simulation.Rematched : The draws, with which to measure a whole pipeline's size.

    Notes
    -----
    It does not protect the outcome's test, which matching can make liberal too. Adjust that for
    the covariates that were matched, with ``SharpNull(covariates=...)``.

    Examples
    --------
    >>> from toolkit import Analysis, Study
    >>> from toolkit.matching import full_match
    >>> from toolkit.simulation import PaperDesign
    >>> from toolkit_balance import Calibrated, Univariate
    >>> from toolkit_models import Rosenbaum
    >>> def match(frame):
    ...     return full_match(frame, "z", PaperDesign.covariates)
    >>> frame = PaperDesign(units=200).unmatched(rng=0)
    >>> frame = frame.assign(set=match(frame), e=frame.eval("1 / (1 + exp(2 - phi))"))
    >>> study = Study.from_frame(frame, "z", "y", "set")
    >>> balance = Calibrated(Univariate("phi"), match, propensity="e")
    >>> result = Analysis(study, Rosenbaum(6), balance=balance).test()
    >>> result.status.value, round(result.constraints[0].limit, 1)  # Uncalibrated, it is 2.8.
    ('approximate', 4.5)
    """

    balance: tuple[BalanceConstraint, ...] = attrs.field(converter=_as_constraints)
    match: Callable[[Any], Any]
    propensity: Any = attrs.field(converter=validators.as_copy)
    draws: int = attrs.field(default=40, kw_only=True)
    rng: int = attrs.field(default=0, converter=validators.as_seed, kw_only=True)
    n_jobs: int | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not callable(self.match):
            raise TypeError(
                "match must be the function that matched the study, from a frame to set labels; "
                f"got {self.match!r:.80}."
            )
        if not isinstance(self.draws, Integral) or self.draws < _FEWEST_DRAWS:
            raise ValueError(
                f"draws must be a whole number of at least {_FEWEST_DRAWS}; got {self.draws!r}."
            )

    def __repr__(self) -> str:
        others = other_options(self, "balance", "draws", "n_jobs")
        return f"Calibrated({list(self.balance)}, draws={self.draws}{others})"

    def statistics(self, study: Study) -> Sequence[BalanceScore]:
        return self._widen(study, self._pooled)[0].scores

    def parts(self, study: Study) -> Sequence[Part]:
        return self._widen(study, self._divided)

    def _pooled(self, study: Study) -> list[Part]:
        return [Part([score for each in self.balance for score in each.statistics(study)])]

    def _divided(self, study: Study) -> Sequence[Part]:
        parts = [part for each in self.balance for part in _checked_parts(each, study)]
        if len(self.balance) == 1:
            return parts
        if len(parts) > len(self.balance) or any(part.sets is not None for part in parts):
            raise UnsupportedError("A constraint that splits the study must be calibrated alone.")
        unused = sum(part.unused_level for part in parts)
        return [Part([score for part in parts for score in part.scores], unused_level=unused)]

    def _widen(self, study: Study, divide: Callable[[Study], Sequence[Part]]) -> Sequence[Part]:
        if not study.assignment_design.two_armed:
            raise UnsupportedError(
                f"Calibrated treats units one by one and matches them again, unlike the design "
                f"{study.design}. Use its constraints without it, on sets that were formed without "
                "a look at the treatments."
            )
        with silenced(MatcherWarning):  # Calibration is the remedy that it names.
            parts = divide(study)
        if not any(part.scores for part in parts):
            return parts
        draws = self._draw(study, divide)
        caveat = (
            f"The balance limits were calibrated on {len(draws)} rematched draws from the given "
            "propensities, which is approximate."
        )
        if doubt := " ".join(doubts(study, self.match, draws)):
            warn(f"The calibrated limits may be wrong. {doubt}", DataWarning)
            caveat += f" They may be wrong. {doubt}"
        return [
            attrs.evolve(
                part,
                scores=[
                    _widened(score, limit(score, key, draws), caveat)
                    for key, score in keyed(position, part)
                ],
            )
            for position, part in enumerate(parts)
        ]

    def _draw(self, study: Study, divide: Callable[[Study], Sequence[Part]]) -> list[Draw]:
        given = self.propensity(study.to_frame()) if callable(self.propensity) else self.propensity
        redraw = Redraws(study, Rematched(study, self.match, given), divide, self.rng)
        with progress("Calibrating", total=self.draws) as advance:
            answers = in_parallel(
                redraw,
                range(self.draws),
                n_jobs=self.n_jobs,
                on_answer=lambda answer: advance(),
                return_errors=True,
            )
        return _successes(answers)


def _checked_parts(constraint: BalanceConstraint, study: Study) -> Sequence[Part]:
    parts = constraint.parts(study)
    for scores in (part.scores for part in parts):
        if not isinstance(scores, Sequence) or not all(isinstance(s, BalanceScore) for s in scores):
            raise PluginError(f"{type(constraint).__name__} must give a list of BalanceScore.")
    return parts


def _successes(answers: Sequence[Draw | Exception]) -> list[Draw]:
    """Leave out the draws that failed, since the real study is one that did not."""
    draws = [answer for answer in answers if isinstance(answer, Draw)]
    errors = [answer for answer in answers if not isinstance(answer, Draw)]
    if not errors:
        return draws
    failed = f"{len(errors)} of {len(answers)} draws could not be matched and scored"
    first = f"The first failed with {type(errors[0]).__name__}: {errors[0]}"
    if len(errors) > len(draws):
        raise DataError(
            f"{failed}. {first}\nA draw forms new sets from all the frame's rows. So scores need "
            "values in the unmatched rows too, unless match always leaves those out, and folds or "
            "predictions that belong to the real sets will not do."
        ) from errors[0]
    warn(f"{failed}, and were left out. {first}", DataWarning)
    return draws


def _widened(score: BalanceScore, limit: float, caveat: str) -> BalanceScore:
    widest = limit if score.limit is None else max(limit, score.limit)
    return attrs.evolve(score, limit=widest, caveat=" ".join(filter(None, [score.caveat, caveat])))
