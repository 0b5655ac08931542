"""A constraint on one score, which is learned from the study itself, part after part."""

from numbers import Integral
from typing import Any

import attrs
import numpy as np

from toolkit import (
    BalanceConstraint,
    BalanceScore,
    DataError,
    DataWarning,
    Study,
    fit_learner,
    progress,
    validators,
    warn,
)
from toolkit_balance.arrays import Booleans, Floats, Integers
from toolkit_balance.fields import level_field, other_options
from toolkit_balance.folds import assign_folds
from toolkit_balance.kernel import kernel_ridge, normal_scores
from toolkit_balance.learning import check_learner, is_classifier, response
from toolkit_balance.matchers import MatcherWarning, looks_matched

_STREAM = 104_729  # Data that were simulated from the same seed must not share our noise.
_MATCHED = (
    "The sets look as if a matcher formed them. If it saw the treatments, a balance test that is "
    "learned in sequence fails far more often than its level says, unless it is calibrated."
)


@attrs.frozen(repr=False)
class Sequential(BalanceConstraint):
    r"""Learn one balance score part after part, and test it once at the full level.

    Use it in blocks that were formed without the treatment, as by `toolkit.matching.block`. After
    matching it is not valid, and it warns where the sets look matched.

    The sets are dealt at random into $K$ parts. For part $k$, a learner is trained to predict the
    treatments of the parts before it. A regressor also sees the parts after it, with each set's
    treated share in place of its treatments. With $f_k$ the predictions, centred within sets, a
    unit $j$ of part $k$ has the score

    $$
    q_j = f_k(x_j) \sqrt{\frac{(s_k + 1/2) \, v_k(u)}{v_k(f_k)}}
    $$

    Here $s_k$ is the share of the units that lie in earlier parts, $v_k$ is the variance of the
    part's treated total under randomization, and $u$ is seeded noise that is a function of the
    covariates. An allocation passes if $|e| \le z \sqrt{V}$, as in `Univariate`.

    A part's scores are fixed before its treatments are read, so at the true chances the excess $e$
    is a martingale. Parts score zero until the predictions first vary within a set. After that $u$
    stands in for constant ones, so that the learner cannot stop when the excess is large. The
    method is ours, and is not peer reviewed.

    Parameters
    ----------
    covariates : list of str
        Of any type, and with missing values if need be.
    learner : scikit-learn regressor or classifier, optional
        By default, kernel ridge regression on the covariates' normal scores. It is copied at once,
        and fitted for each part by `fit_learner`. A pipeline may select covariates by name.
    level : float
        The level of the test, which is added to the p-value.
    rng : int or Generator
        Seeds the parts, the noise, and any learner whose ``random_state`` is None. Fix it in
        advance.
    steps : int
        The number of parts $K$, at least 2. With fewer sets than that, each set is a part.

    Examples
    --------
    Treatment is likelier at either extreme of age, where outcomes are worse:

    >>> import numpy as np
    >>> from toolkit import Analysis, Study
    >>> from toolkit_balance import Sequential
    >>> from toolkit_models import StratifiedOdds
    >>> rng = np.random.default_rng(0)
    >>> age, noise = rng.normal(size=(2, 600))
    >>> z = rng.logistic(size=600) < abs(age) - 0.8
    >>> y, clinic = 2 * z - 2 * abs(age) + noise, np.arange(600) // 20
    >>> study = Study.from_arrays(z, y, clinic, covariates={"age": age})
    >>> for balance in (None, Sequential(["age"])):
    ...     analysis = Analysis(study, StratifiedOdds(1), balance=balance)
    ...     print(round(analysis.sensitivity_value()))
    7
    18
    """

    covariates: tuple[str, ...] = attrs.field(
        converter=validators.as_names, validator=attrs.validators.min_len(1)
    )
    learner: Any = attrs.field(default=None, converter=validators.as_copy)
    level: float = level_field()
    rng: int = attrs.field(default=0, converter=validators.as_seed)
    steps: int = 12

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.steps, Integral) or self.steps < 2:
            raise ValueError(f"steps must be a whole number of at least 2; got {self.steps!r}.")
        check_learner(self.learner)

    def __repr__(self) -> str:
        others = other_options(self, "covariates", "level")
        return f"Sequential({list(self.covariates)}, level={self.level}{others})"

    def statistics(self, study: Study) -> list[BalanceScore]:
        if len(study.sets) == 1:
            raise DataError(
                "Sequential learns from some sets to test others, and the study has only one. "
                "Divide it with toolkit.matching.block, or test the covariates with Hotelling."
            )
        for name in self.covariates:
            study.require_covariate(name)
        x = study.covariates(self.covariates, as_frame=True)
        steps = assign_folds(study, min(self.steps, len(study.sets)), x.to_numpy(), self.rng)
        caveat = _MATCHED if looks_matched(study) else None
        if caveat:
            warn(
                f"{caveat} Form the sets with toolkit.matching.block, or put the constraint inside "
                "Calibrated. If the treatments had no part in forming them, ignore this.",
                MatcherWarning,
            )
        values = self._score(study, x, steps[study.sets.index])
        return [
            BalanceScore("sequential", values, self.level, learned=True, caveat=caveat, steps=steps)
        ]

    def _score(self, study: Study, x: Any, steps: Integers) -> Floats:
        # Units with equal covariates share a profile, and so their noise and their prediction.
        inputs = normal_scores(x.to_numpy()) if self.learner is None else x
        profiles, profile = np.unique(inputs, axis=0, return_inverse=True)
        noise = np.random.default_rng([self.rng, _STREAM]).standard_normal(len(profiles))
        score, count, idle = np.zeros(len(study)), int(steps.max()) + 1, 0
        with progress("Learning in sequence", total=count) as advance:
            for step in range(count):
                part = steps == step
                own = np.unique(profile[part])
                predicted = np.zeros(len(profiles))
                predicted[own] = self._predict(study, inputs, steps < step, part, profiles[own])
                values, variance = _within(study, part, predicted[profile])
                stand_in, budget = _within(study, part, noise[profile])
                weight = np.mean(steps < step) + 0.5
                if variance:
                    score += values / np.sqrt(variance) * np.sqrt(weight * budget)
                elif score.any():
                    score += stand_in * np.sqrt(weight)
                idle += bool(step and budget and not variance)
                advance()
        if 2 * idle >= count:
            warn(
                f"The learner's predictions were constant within every set in {idle} of {count} "
                "parts, so the balance test has little power. Use a learner that needs fewer "
                "units or shrinks less, such as the default.",
                DataWarning,
            )
        return score

    def _predict(
        self, study: Study, x: Any, seen: Booleans, part: Booleans, unknown: Floats
    ) -> Floats:
        """Predict for the rows `unknown`, with no look at any treatment that is not `seen`."""
        known, target = seen, study.treatment.astype(int)
        # Only a two-armed design is sure to fix each set's number treated.
        if study.assignment_design.two_armed and not is_classifier(self.learner):
            shares = (study.treated_counts / study.sets.sizes)[study.sets.index]
            known, target = ~part, np.where(seen, target, shares)
        if len(np.unique(target[known])) < 2:
            return np.zeros(len(unknown))
        learner = kernel_ridge(int(known.sum())) if self.learner is None else self.learner
        try:
            predicted = response(fit_learner(learner, x[known], target[known], self.rng), unknown)
        except ValueError as error:
            error.add_note(
                f"Sequential trained the learner on {known.sum():,} units. If those are too few, "
                "or have too few in one arm, lower steps or use a regressor, such as the default."
            )
            raise
        if not np.isfinite(predicted).all():
            raise DataError(
                f"The learner {learner!r:.80} predicted missing or infinite values. Use one that "
                "can predict for every unit, such as the default."
            )
        return predicted


def _within(study: Study, part: Booleans, values: Floats) -> tuple[Floats, float]:
    """Centre the part's values within sets, and give their total's variance under randomization."""
    centred = study.sets.centre(values) * part
    return centred, float(study.assignment_design.draws(study, centred).variances().sum())
