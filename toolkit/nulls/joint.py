"""Several sharp nulls, tested at once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import attrs
import numpy as np

from toolkit import validators
from toolkit.arrays import Floats
from toolkit.errors import UnsupportedError
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import NullHypothesis
from toolkit.interfaces.parameters import field_names
from toolkit.program.cones import Cone
from toolkit.reprs import brief_repr
from toolkit.study.study import Study

_UNSET = {"outcome": "the study's outcome", "subgroup": "all sets"}


def _as_nulls(nulls: Any) -> tuple[NullHypothesis, ...]:
    if not isinstance(nulls, list | tuple) or not nulls:
        raise TypeError(
            "nulls must be a list of at least one null, such as "
            f'[SharpNull(outcome="low"), SharpNull(outcome="up")]; got {nulls!r:.80}.'
        )
    for null in nulls:
        if not isinstance(null, NullHypothesis):
            raise TypeError(f"nulls must hold nulls, such as SharpNull(); got {null!r:.80}.")
        if isinstance(null, JointNull):
            raise UnsupportedError("A JointNull cannot hold another. List all their nulls in one.")
        if not null._is_sharp:
            raise UnsupportedError(
                f"A JointNull needs sharp nulls, and {null!r:.80} is not one. Use SharpNull, or "
                "test each null alone at alpha divided by their number."
            )
    return tuple(nulls)


def _as_combination(combine: Any) -> str | tuple[float, ...]:
    if isinstance(combine, str) or not np.iterable(combine):
        validators.check_choice("combine", combine, ("any", "positive", "best"))
        return combine
    weights = tuple(combine)
    if not (all(isinstance(w, Real) and math.isfinite(w) for w in weights) and any(weights)):
        raise ValueError(f"combine's weights must be finite numbers, not all 0; got {combine!r}.")
    return tuple(map(float, weights))


@attrs.frozen(repr=False)
class JointNull(NullHypothesis):
    r"""Several sharp nulls hold at once: of several outcomes, scores or subgroups.

    One allocation $p$ of hidden bias must explain all their statistics. With $e$ the vector of
    their excesses and $S$ its covariance matrix, the deviate is

    $$
    \min_p \max_w \frac{w^\top e(p)}{\sqrt{w^\top S(p) w}}
    $$

    over the directions $w$ that `combine` allows.

    Parameters
    ----------
    nulls : list of SharpNull
        Its members, which may differ in outcome, scores or subgroup.
    combine : {"positive", "any", "best"} or list of float
        "positive" allows $w \ge 0$, and suits effects that share the side of the analysis's
        alternative. "any" allows every $w$, as Scheffe does, and is always two-sided. "best"
        takes the largest of the statistics' own deviates. Weights that were fixed in advance apply
        to the raw scores, and make an ordinary test of their sum.
    reference : {"auto", "bound", "correlation"}
        The distribution of the largest deviate depends on the statistics' correlation, and so on
        the unknown allocation. "bound" holds for every correlation. "correlation" takes that of the
        worst case, and is labelled approximate. "auto" is the first for "positive" and the second
        for "best". "any" needs no correlation.

    References
    ----------
    Cohen, Olson and Fogarty (2020), "Multivariate one-sided testing in matched observational
    studies as an adversarial game", Biometrika 107, for "positive".

    Rosenbaum (2016), "Using Scheffé projections for multiple outcomes in an observational study of
    smoking and periodontal disease", Annals of Applied Statistics 10, for "any".

    Examples
    --------
    Two outcomes say more together than either does alone:

    >>> import numpy as np
    >>> from toolkit import Analysis, JointNull, SharpNull, Study
    >>> from toolkit_models import Rosenbaum
    >>> first, second = np.random.default_rng(0).normal(0.5, size=(2, 200))
    >>> study = Study.from_differences(first, covariates={"second": second})
    >>> nulls = [SharpNull(), SharpNull(outcome="second")]
    >>> for null in [*nulls, JointNull(nulls)]:
    ...     analysis = Analysis(study, Rosenbaum(2), null=null, alternative="greater")
    ...     print(round(analysis.sensitivity_value(), 1))
    2.7
    2.0
    3.4
    """

    nulls: tuple[NullHypothesis, ...] = attrs.field(converter=_as_nulls)
    combine: str | tuple[float, ...] = attrs.field(default="positive", converter=_as_combination)
    reference: str = attrs.field(
        default="auto", validator=validators.one_of("auto", "bound", "correlation"), kw_only=True
    )

    def __attrs_post_init__(self) -> None:
        if not self._chooses and len(self.combine) != len(self.nulls):
            raise ValueError(
                f"combine needs one weight for each of the {len(self.nulls)} nulls; "
                f"got {len(self.combine)}."
            )

    def __repr__(self) -> str:
        return brief_repr(self, always=("nulls", "combine"))

    @property
    def tail_method(self) -> str:  # type: ignore[override]
        """The most careful of the nulls' own."""
        asked = {null.tail_method for null in self.nulls}
        return next(method for method in ("accurate", "auto", "normal") if method in asked)

    def statistic(self, study: Study) -> Floats:
        """The sum of the nulls' scores, with the weights if there are any."""
        return self._weights @ self._raw_rows(study)

    def effect_scale(self, study: Study) -> tuple[float, float]:
        raise UnsupportedError(
            "A JointNull has several effects, so it has no one interval or estimate. Analyse each "
            "null alone; for intervals that hold together, divide 1 - confidence_level by their "
            "number."
        )

    @property
    def _chooses(self) -> bool:
        """Whether the data choose the direction."""
        return isinstance(self.combine, str)

    @property
    def _weights(self) -> Floats:
        return np.ones(len(self.nulls)) if self._chooses else np.array(self.combine)

    @property
    def _names(self) -> list[str]:
        """For each null, the options that set it apart."""
        options = dict.fromkeys(name for null in self.nulls for name in field_names(null))
        words = [[_word(null, name) for null in self.nulls] for name in options]
        telling = [each for each in words if len(set(each)) > 1]
        names = [", ".join(filter(None, row)) for row in zip(*telling, strict=True)]
        if len(set(names) - {""}) == len(self.nulls):
            return names
        return [f"null {k + 1}" for k in range(len(self.nulls))]

    @property
    def _is_aimed(self) -> bool:
        return any(null._is_aimed for null in self.nulls)

    @property
    def _tests_sides_apart(self) -> bool:
        return self._is_aimed or self.combine == "positive"

    @property
    def _affected_columns(self) -> tuple[str | None, ...]:
        return tuple(column for null in self.nulls for column in null._affected_columns)

    def _of(self, members: Sequence[int]) -> NullHypothesis:
        """That only these of the nulls hold."""
        nulls = [self.nulls[k] for k in members]
        if self._chooses:
            return attrs.evolve(self, nulls=nulls) if len(nulls) > 1 else nulls[0]
        weights = self._weights[list(members)]
        return attrs.evolve(self, nulls=nulls, combine=weights + (not weights.any()))

    def _settled(self, study: Study, alternative: str) -> tuple[Study, NullHypothesis, str]:
        alternative = "two-sided" if self.combine == "any" else alternative
        nulls = [null._settled(study, alternative)[1] for null in self.nulls]
        for name in filter(None, self._affected_columns):
            study = study.with_affected(name, "outcome, or the dose, of one of the nulls")
        return study, attrs.evolve(self, nulls=nulls), alternative

    def _raw_rows(self, study: Study) -> Floats:
        return np.vstack([null._raw_rows(study) for null in self.nulls])

    def _aimed_rows(self, rows: Floats, study: Study, model: SensitivityModel, side: int) -> Floats:
        aimed = np.vstack(
            [
                null._aimed_rows(row[None], study, model, side if weight >= 0 else -side)
                for null, row, weight in zip(self.nulls, rows, self._weights, strict=True)
            ]
        )
        return aimed if self._chooses else (np.abs(self._weights) @ aimed)[None]

    def _outcome_cones(self, rows: Floats, two_sided: bool) -> Sequence[Cone]:
        if self.combine == "best":
            return [Cone(row[None], positive=not two_sided) for row in rows]
        return [Cone(rows, positive=not (two_sided or self.combine == "any"))]


def _word(null: NullHypothesis, option: str) -> str:
    value = getattr(null, "tail_method" if option == "tail" else option, None)
    if option in _UNSET:
        return _UNSET[option] if value is None else str(value)
    text = getattr(value, "__name__", None) or str(value)
    return text if option == "scores" else f"{option}={text}"
