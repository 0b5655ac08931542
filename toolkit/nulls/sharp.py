"""Fisher's sharp null."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from toolkit import validators
from toolkit.arrays import Booleans, Floats
from toolkit.errors import DataError, ToolkitWarning, UnsupportedError, warn
from toolkit.interfaces.inheritance import replaced_since
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull, NullHypothesis
from toolkit.nulls.adjustment import check_regressor, residuals
from toolkit.nulls.dose import check_column, check_direction, settle_dose
from toolkit.nulls.subgroups import in_subgroup
from toolkit.nulls.wording import sharp_in_words
from toolkit.program.statistics import ROUNDING, one_per_unit
from toolkit.reprs import brief_repr
from toolkit.scores.choice import Scores, as_score, check_scores, checked_aim, checked_values
from toolkit.scores.huber import Huber
from toolkit.scores.score import Score
from toolkit.study.designs.clusters import totalled
from toolkit.study.study import Study


@attrs.frozen(repr=False)
class SharpNull(NullHypothesis):
    r"""Fisher's null: every unit's effect is known.

    If unit $j$ has outcome $R_j$, treatment $Z_j$ and effect $\tau$, then $y_j = R_j - \tau Z_j$ is
    the same under every assignment. So are any scores $q_j$ computed from $y$, and the statistic is
    their treated total, $T = \sum_j Z_j q_j$.

    Parameters
    ----------
    effect : float
        The constant effect, or the parameter of `effect_model`.
    scores : str, Score or callable
        "mean", "rank", "aligned_rank", "signed_rank" (pairs) or "huber"; one of `toolkit.scores`;
        or a function ``f(y)`` or ``f(y, sets)`` that returns a score for each unit, where ``sets``
        numbers each unit's set.
    effect_model : callable, optional
        ``effect_model(effect, study)`` gives each unit's effect; controls' entries are ignored.
        Intervals assume that it increases with `effect`.
    covariates : list of str
        Score the residuals of a regression of ``y`` on these columns, refitted for each effect.
    regressor : "flexible" or scikit-learn regressor, optional
        The regression to use; by default, least squares. "flexible" first takes away a ridge
        regression on the covariates, their cubic splines and their products, which tunes itself.
    inner, trim : float
        Huber's function rises from 0 at `inner` to 1 at `trim`, in units of the median absolute
        difference within sets.
    tail : {"auto", "normal", "accurate"}
        How the p-value is found. "accurate" maximises $P(T \ge T_{obs})$ itself over the model,
        and "normal" takes $1 - \Phi(z)$ at the least deviate, as the R packages do. "auto" is
        accurate where the scores are skewed, coarse or few; "normal" warns there.
    dose : str, optional
        The column of the treatment that each unit took, for which the study's treatment is an
        instrument. The effect is proportional to it: ``y = outcome - effect * dose`` is fixed.
    direction : {"auto", "rises", "falls"}
        How the dose moves with the instrument, which only a one-sided test needs to know. "auto"
        reads it from the data, and refuses such a test if they leave it in doubt.
    outcome : str, optional
        The column of another outcome than the study's.
    subgroup : str, optional
        A column that is true in the sets of which the null speaks. The others add nothing to the
        statistic, but still count in its ranks or its scale, and in the balance tests.

    References
    ----------
    Rosenbaum (2002), Observational Studies, second edition, Springer.

    Examples
    --------
    Of 20 discordant pairs, 14 favour the treatment:

    >>> from toolkit import Analysis, SharpNull, Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences([1] * 14 + [-1] * 6)
    >>> result = Analysis(study, Rosenbaum(1), null=SharpNull(), alternative="greater").test()
    >>> result.tail, round(result.pvalue, 4)
    ('exact', 0.0577)

    An encouragement raises the outcome by 12 in all, and the dose by 4:

    >>> study = Study.from_differences([4, 1, 5, 2], covariates={"taken": [1, 0, 2, 1]})
    >>> Analysis(study, Rosenbaum(1), null=SharpNull(dose="taken")).point_estimates()
    Interval(low=3, high=3)
    """

    effect: float = attrs.field(default=0.0, validator=validators.finite)
    scores: Scores = attrs.field(
        default="mean", converter=validators.as_copy, validator=check_scores
    )
    effect_model: Callable[[float, Study], ArrayLike] | None = attrs.field(
        default=None,
        converter=validators.as_copy,
        validator=attrs.validators.optional(attrs.validators.is_callable()),
        kw_only=True,
    )
    covariates: tuple[str, ...] = attrs.field(
        default=(), converter=validators.as_names, kw_only=True
    )
    regressor: Any = attrs.field(
        default=None, converter=validators.as_copy, validator=check_regressor, kw_only=True
    )
    inner: float = attrs.field(default=0.0, validator=validators.finite, kw_only=True)
    trim: float = attrs.field(default=3.0, validator=validators.finite, kw_only=True)
    # The option is spelled like the interface's method, so the attribute needs another name.
    tail_method: str = attrs.field(
        default="auto",
        validator=validators.one_of("auto", "normal", "accurate"),
        alias="tail",
        kw_only=True,
    )
    dose: str | None = attrs.field(default=None, validator=check_column, kw_only=True)
    direction: str = attrs.field(default="auto", validator=check_direction, kw_only=True)
    outcome: str | None = attrs.field(default=None, validator=check_column, kw_only=True)
    subgroup: str | None = attrs.field(default=None, validator=check_column, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if Huber(inner=self.inner, trim=self.trim) != Huber() and self.scores != "huber":
            ignored = f'inner and trim belong to scores="huber", and {self.scores!r:.80} '
            if isinstance(self.scores, Score):
                raise ValueError(
                    f"{ignored}would ignore them. Give them to the score, as in Huber(trim=2) or "
                    "Targeted(Huber(trim=2))."
                )
            warn(f"{ignored}ignores them.", ToolkitWarning)
        if self.regressor is not None and not self.covariates:
            raise ValueError("A regressor needs covariates to adjust for.")
        if self.dose is not None and self.effect_model is not None:
            raise UnsupportedError(
                "dose and effect_model each say what the effects are, so give only one. For an "
                "effect that is not proportional to the dose, transform the dose's column."
            )

    def __repr__(self) -> str:
        return brief_repr(self, always=("effect", "scores"))

    def statistic(self, study: Study) -> Floats:
        study = _with_own_outcome(self, study)
        inside, effects = _inside(self, study), self.unit_effects(study)
        for name in self.covariates:
            # With no effect, the outcome is as fixed as any covariate.
            study.require_covariate(name, outcome_allowed=not effects.any())
        y = study.outcome - effects
        size = np.abs(study.outcome).max()
        if np.abs(study.sets.centre(y)).max() <= ROUNDING * size:
            return np.zeros(len(study))
        if self.covariates:
            fitted = residuals(study, y, self.covariates, self.regressor, self.effect, self.dose)
            # A perfect fit leaves rounding error, which scaling would blow up into a signal.
            if np.abs(fitted).max() <= ROUNDING * size + 1e-10 * np.ptp(y):
                return np.zeros(len(study))
            y = fitted
        scores = checked_values(_score(self), y, study) * inside
        # Where the instrument lowers the dose, a larger effect shows as a smaller total.
        return -scores if self.direction == "falls" else scores

    def unit_effects(self, study: Study) -> Floats:
        """Give what each unit's treatment added to its outcome, if the null holds."""
        if self.dose is not None:
            return self.effect * study.column(self.dose)
        effects: Any = self.effect
        if self.effect_model is not None:
            modelled = self.effect_model(self.effect, _with_own_outcome(self, study))
            effects = np.full(len(study), modelled) if np.ndim(modelled) == 0 else modelled
            effects = one_per_unit(effects, len(study), "effect_model")
        return effects * study.exposure

    def in_words(self) -> str | None:
        return sharp_in_words(self, _score(self).affected_columns())

    def effect_scale(self, study: Study) -> tuple[float, float]:
        if self.effect_model is not None:
            return self.effect, 1.0
        return super().effect_scale(_with_own_outcome(self, study))

    def bind(self, study: Study, alternative: str) -> BoundNull:
        if study.role_of(self.outcome) == "treatment":
            raise DataError(f"Column {self.outcome!r} is the treatment, so it is no outcome.")
        study, null = settle_dose(_with_own_outcome(self, study), self, alternative)
        for column, role in _score(self).affected_columns().items():
            study = study.with_affected(column, role)
        aimed, smoothly = _score(self).is_aimed, _score(self).aims_smoothly
        return _Scored(
            null, study, alternative, is_aimed=aimed, aims_smoothly=smoothly, dose=null.dose
        )


class _Scored(BoundNull):
    """A `SharpNull` on a study, whose score may be aimed at the model."""

    null: SharpNull

    def scores(self, model: SensitivityModel, side: int) -> Floats:
        if not (self.is_aimed and self.statistic.any()):
            return super().scores(model, side)
        null, study = self.null, self.study_for(model)
        turn = -1 if null.direction == "falls" else 1
        values = totalled(self.study, turn * self.statistic)
        aimed = checked_aim(_score(null), values, study, model, turn * side)
        aimed = self.study.clusters.to_units(aimed) if self.study.clusters else aimed
        return (aimed * _inside(null, self.study))[None]

    def responses(self) -> Floats:
        if replaced_since(type(self.null), "unit_effects", "statistic"):
            return self.statistic  # The subclass takes the effect away in a way of its own.
        return self.study.outcome - self.null.unit_effects(self.study)

    def caution(self, *, interval: bool) -> str | None:
        return None if self.null.effect_model is not None else super().caution(interval=interval)


def _score(null: SharpNull) -> Score:
    is_huber = isinstance(null.scores, str) and null.scores == "huber"
    return Huber(inner=null.inner, trim=null.trim) if is_huber else as_score(null.scores)


def _with_own_outcome(null: SharpNull, study: Study) -> Study:
    is_own = null.outcome is None or study.role_of(null.outcome) == "outcome"
    return study if is_own else study.with_outcome(null.outcome)


def _inside(null: SharpNull, study: Study) -> Booleans | bool:
    return null.subgroup is None or in_subgroup(study, null.subgroup)
