"""Scores for a time that may be censored. They grow with survival."""

from collections.abc import Mapping

import attrs
import numpy as np

from toolkit import validators
from toolkit.arrays import Booleans, Floats, Integers
from toolkit.errors import DataError, UnsupportedError, first_few
from toolkit.scores.score import Score
from toolkit.study.study import Study


@attrs.frozen
class _Censored(Score):
    event: str = attrs.field(validator=attrs.validators.instance_of(str))

    def affected_columns(self) -> Mapping[str, str]:
        return {self.event: "event indicator"}

    def _events(self, y: Floats, study: Study) -> Booleans:
        """Check the times and the events."""
        if not np.array_equal(y, study.outcome):
            raise UnsupportedError(
                f"{type(self).__name__} tests only that treatment has no effect. A censored time "
                "cannot be shifted or adjusted, so there is no interval or estimate, and the null "
                "takes no effect or covariates. Report the p-value and the sensitivity value."
            )
        if study.role_of(self.event) in ("treatment", "outcome"):
            role = study.role_of(self.event)
            raise DataError(f"Column {self.event!r} is the {role}. Name the event's indicator.")
        died = study.column(self.event)
        if (y < 0).any():
            time = next((c for c in study.to_frame() if study.role_of(c) == "outcome"), "outcome")
            _refuse(study, y < 0, time, "must hold times since the start, which are not negative")
        if not np.isin(died, [0, 1]).all():
            wanted = "must be 1 for an event, and 0 for a censored time"
            _refuse(study, ~np.isin(died, [0, 1]), self.event, wanted)
        return died == 1


@attrs.frozen
class LogRank(_Censored):
    r"""Log-rank scores, for an outcome that is a time to an event, in any design.

    At each distinct time $u$, $n_u$ units of the whole study are at risk and $d_u$ have the event.
    A unit that is followed until $t$, with $\delta = 1$ if it then has the event, scores

    $$
    q = \sum_{u \le t} w_u \frac{d_u}{n_u} - \delta \, w_t
    $$

    So "greater" means that the treated survive longer. The null is that treatment changes neither
    the time of the event **nor that of censoring**. It has no interval.

    Parameters
    ----------
    event : str
        The column that is 1 where the outcome is the time of the event, and 0 where it is censored.
    weights : {"logrank", "prentice", "gehan"}
        $w_t$ is 1, the estimated survival $\prod_{u \le t} n_u / (n_u + d_u)$, or $n_t$. The last
        two stress early events.

    Examples
    --------
    >>> from toolkit import Study
    >>> from toolkit.scores import LogRank
    >>> study = Study.from_matrix([[5, 1], [9, 3]], covariates={"died": [[1, 1], [0, 1]]})
    >>> LogRank("died").values(study.outcome, study).round(2).tolist()
    [0.08, -0.75, 1.08, -0.42]
    """

    weights: str = attrs.field(
        default="logrank", validator=validators.one_of("logrank", "prentice", "gehan")
    )

    def values(self, y: Floats, study: Study) -> Floats:
        died = self._events(y, study)
        when, n, d = _risk_sets(y, died)
        w = {"logrank": np.ones(len(n)), "prentice": np.cumprod(n / (n + d)), "gehan": n}
        return np.cumsum(w[self.weights] * d / n)[when] - died * w[self.weights][when]


@attrs.frozen
class PairedPrentice(_Censored):
    r"""O'Brien and Fleming's scores for times to an event in pairs.

    Both members of a pair are first censored at the pair's earliest censoring time, if it has one.
    With $n_u$ units then at risk at time $u$, of which $d_u$ have the event, let

    $$
    S(t) = \prod_{u \le t} \left( \frac{n_u}{n_u + 1} \right)^{d_u}
    $$

    A unit scores $1 - 2 S(t)$ for an event at $t$, and $1 - S(t)$ if it is censored there. The null
    and the direction are those of `LogRank`.

    Parameters
    ----------
    event : str
        As in `LogRank`.

    Examples
    --------
    >>> from toolkit import Study
    >>> from toolkit.scores import PairedPrentice
    >>> study = Study.from_matrix([[5, 1], [9, 3]], covariates={"died": [[1, 1], [0, 1]]})
    >>> PairedPrentice("died").values(study.outcome, study).round(2).tolist()
    [0.2, -0.6, 0.6, -0.2]
    """

    def values(self, y: Floats, study: Study) -> Floats:
        study.require_matched("PairedPrentice", "Use LogRank.", pairs=True)
        died = self._events(y, study)
        end = -study.sets.max(np.where(died, -np.inf, -y))[study.sets.index]
        died = died & (y <= end)
        when, n, d = _risk_sets(np.minimum(y, end), died)
        return 1 - (1 + died) * np.cumprod((n / (n + 1)) ** d)[when]


def _risk_sets(time: Floats, died: Booleans) -> tuple[Integers, Floats, Floats]:
    """Each unit's place among the distinct times; and at each, the units at risk and the events."""
    when = np.unique(time, return_inverse=True)[1]
    return (
        when,
        np.bincount(when)[::-1].cumsum(dtype=float)[::-1],
        np.bincount(when, died).astype(float),
    )


def _refuse(study: Study, is_wrong: Booleans, column: str, wanted: str) -> None:
    rows = first_few(np.sort(study.rows[is_wrong]).tolist())
    raise DataError(f"Column {column!r} {wanted}. That fails in the rows at positions {rows}.")
