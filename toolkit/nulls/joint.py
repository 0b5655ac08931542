"""Several sharp nulls, tested at once."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import attrs
import numpy as np

from toolkit import validators
from toolkit.arrays import Floats
from toolkit.errors import ToolkitWarning, UnsupportedError, warn
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull, NullHypothesis
from toolkit.interfaces.parameters import field_names, vary
from toolkit.nulls.wording import together_in_words
from toolkit.references.largest_deviate import LargestDeviateReference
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
        if not null.is_sharp:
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
        if not isinstance(self.combine, str) and len(self.combine) != len(self.nulls):
            raise ValueError(
                f"combine needs one weight for each of the {len(self.nulls)} nulls; "
                f"got {len(self.combine)}."
            )
        if self.reference != "auto" and self.combine not in ("positive", "best"):
            warn(f"reference is ignored with combine={self.combine!r}.", ToolkitWarning)

    def __repr__(self) -> str:
        return brief_repr(self, always=("nulls", "combine"))

    @property
    def tail_method(self) -> str:  # type: ignore[override]
        """The most careful of the nulls' own."""
        asked = {null.tail_method for null in self.nulls}
        return next(method for method in ("accurate", "auto", "normal") if method in asked)

    def statistic(self, study: Study) -> Floats:
        """The sum of the nulls' scores, with the weights if there are any."""
        rows = [BoundNull(null, study).statistic for null in self.nulls]
        return _weights(self) @ np.array(rows)

    @property
    def jointly_normal(self) -> bool:
        return all(null.jointly_normal for null in self.nulls)

    def in_words(self) -> str | None:
        return together_in_words(self.nulls)

    def effect_scale(self, study: Study) -> tuple[float, float]:
        raise UnsupportedError(
            "A JointNull has several effects, so it has no one interval or estimate. Analyse each "
            "null alone; for intervals that hold together, divide 1 - confidence_level by their "
            "number."
        )

    def bind(self, study: Study, alternative: str) -> BoundNull:
        if self.combine == "any" and alternative != "two-sided":
            warn(
                f'combine="any" allows effects of either sign, so alternative={alternative!r} is '
                'ignored. For one side, use combine="positive".',
                ToolkitWarning,
            )
            alternative = "two-sided"
        members = [null.bind(study, alternative) for null in self.nulls]
        for member in members:
            own = getattr(member.null, "outcome", None)
            for name in filter(None, [own, *member.study.affected]):
                study = study.with_affected(name, "outcome, or the dose, of one of the nulls")
        null = vary(self, nulls=[member.null for member in members])
        options: dict[str, Any] = {"is_aimed": any(member.is_aimed for member in members)}
        named = dict(zip(_names(null.nulls), members, strict=True))
        if isinstance(self.combine, str):
            own_tails = {name: member.reference for name, member in named.items()}
            options["reference"] = LargestDeviateReference(own_tails, self.combine, self.reference)
        return _Together(null, study, alternative, named=named, **options)


@attrs.frozen(eq=False, slots=False)
class _Together(BoundNull):
    """A `JointNull` on a study, with each of its members bound too."""

    named: Mapping[str, BoundNull] = attrs.field(kw_only=True)

    def scores(self, model: SensitivityModel, side: int) -> Floats:
        weights, members = _weights(self.null), self.named.values()
        sides = np.where(weights >= 0, side, -side).tolist()
        rows = np.vstack([m.scores(model, each) for m, each in zip(members, sides, strict=True)])
        return rows if self.reference.combine else (np.abs(weights) @ rows)[None]

    def responses(self) -> Floats:
        first, *others = (member.responses() for member in self.named.values())
        if not all(np.array_equal(first, other) for other in others):
            raise UnsupportedError(
                "A model that uses the outcomes needs one outcome and one effect, and the members "
                "of this JointNull differ in those. Test each alone."
            )
        return first

    def members(self) -> Mapping[str, BoundNull]:
        return self.named

    def of_members(self, chosen: Sequence[int]) -> BoundNull:
        nulls, weights = [self.null.nulls[k] for k in chosen], _weights(self.null)[list(chosen)]
        if not self.reference.combine:
            null = vary(self.null, nulls=nulls, combine=weights + (not weights.any()))
        elif len(nulls) > 1:
            null = vary(self.null, nulls=nulls)
        else:
            return nulls[0].bind(self.study, self.alternative)
        return null.bind(self.study, self.alternative)


def _weights(null: JointNull) -> Floats:
    return np.ones(len(null.nulls)) if isinstance(null.combine, str) else np.array(null.combine)


def _names(nulls: Sequence[NullHypothesis]) -> list[str]:
    """Name each null by the options that set it apart."""
    options = dict.fromkeys(name for null in nulls for name in field_names(null))
    words = [[_word(null, name) for null in nulls] for name in options]
    telling = [each for each in words if len(set(each)) > 1]
    names = [", ".join(filter(None, row)) for row in zip(*telling, strict=True)]
    if len(set(names) - {""}) == len(nulls):
        return names
    return [f"null {k + 1}" for k in range(len(nulls))]


def _word(null: NullHypothesis, option: str) -> str:
    value = getattr(null, "tail_method" if option == "tail" else option, None)
    if option in _UNSET:
        return _UNSET[option] if value is None else str(value)
    text = getattr(value, "__name__", None) or str(value)
    return text if option == "scores" else f"{option}={text}"
