"""Constraints on scores that are learned from the study itself, one fold from the others."""

from numbers import Integral
from typing import Any

import attrs
import numpy as np

from toolkit import BalanceConstraint, BalanceScore, Part, Study, progress, validators
from toolkit_balance.arrays import Floats, Integers
from toolkit_balance.chances import chance_of_treatment
from toolkit_balance.fields import level_field, other_options
from toolkit_balance.folds import assign_folds
from toolkit_balance.learning import TARGETS, check_learner, learn


@attrs.frozen(repr=False)
class _Folded(BalanceConstraint):
    """The folds and learners that both schemes share."""

    covariates: tuple[str, ...] = attrs.field(default=(), converter=validators.as_names)
    learner: Any = attrs.field(default=None, converter=validators.as_copy)
    level: float = level_field()
    rng: int = attrs.field(default=0, converter=validators.as_seed)
    folds: Any = attrs.field(default=2, converter=validators.as_copy, kw_only=True)
    target: str = attrs.field(
        default="treatment", validator=validators.one_of(*TARGETS), kw_only=True
    )
    predictions: tuple[str, ...] = attrs.field(
        default=(), converter=validators.as_names, kw_only=True
    )

    def __attrs_post_init__(self) -> None:
        drawn = isinstance(self.folds, Integral)
        if drawn and self.folds < 2:
            raise ValueError(f"folds must be at least 2, a column or an array; got {self.folds}.")
        if bool(self.covariates) == bool(self.predictions):
            raise ValueError("Give either covariates to learn from or ready predictions, not both.")
        if self.predictions and (drawn or self.learner is not None):
            raise ValueError("predictions need the folds that they were made with, and no learner.")
        if not self._learners:
            raise ValueError("learner is an empty list. Give at least one, or None for a forest.")
        for learner in self._learners:
            check_learner(learner, self.target)

    def __repr__(self) -> str:
        source = (
            f"predictions={list(self.predictions)}" if self.predictions else list(self.covariates)
        )
        others = other_options(self, "covariates", "predictions", "level", "constrained")
        return f"{type(self).__name__}({source}, level={self.level}{others})"

    @property
    def _learners(self) -> list[Any]:
        return list(self.learner) if isinstance(self.learner, list | tuple) else [self.learner]

    def predict(self, study: Study) -> dict[str, Floats]:
        """The fold and each learner's out-of-fold prediction, for each row of the frame.

        Stored as columns, they serve several analyses through `folds` and `predictions`.

        Examples
        --------
        >>> import numpy as np
        >>> from sklearn.linear_model import LogisticRegression
        >>> from toolkit import Study
        >>> from toolkit_balance import CrossFit
        >>> age, noise = np.random.default_rng(0).normal([[0.4], [0]], 1, (2, 300))
        >>> study = Study.from_differences(1 - age + noise, covariates={"age": age})
        >>> columns = CrossFit(["age"], LogisticRegression()).predict(study)
        >>> list(columns)
        ['fold', 'LogisticRegression']
        >>> stored = CrossFit(predictions="LogisticRegression", folds="fold")
        >>> [score.name for score in stored.statistics(study.with_columns(columns))]
        ['LogisticRegression, fold 1', 'LogisticRegression, fold 2']
        """
        folds, predictions = self._fit(study)
        by_unit = {"fold": folds[study.sets.index], **predictions}
        return {name: study.to_rows(values) for name, values in by_unit.items()}

    def _fit(self, study: Study) -> tuple[Integers, dict[str, Floats]]:
        for name in (*self.predictions, *self.covariates):
            study.require_covariate(name)
        if self.predictions:
            given = {name: study.column(name) for name in self.predictions}
            return assign_folds(study, self.folds, None, self.rng), given
        x = study.covariates(self.covariates, as_frame=True)
        folds = assign_folds(study, self.folds, x.to_numpy(), self.rng)
        predictions: dict[str, Floats] = {}
        count = int(folds.max()) + 1
        with progress("Cross-fitting", total=count * len(self._learners)) as advance:
            for position, learner in enumerate(self._learners, start=1):
                values = np.empty(len(study))
                for fold in range(count):
                    rest, held = study.subset(folds != fold), (folds == fold)[study.sets.index]
                    values[held] = learn(learner, self.target, rest, x[~held], x[held], self.rng)
                    advance()
                name = "forest" if learner is None else type(learner).__name__
                predictions[f"{name} {position}" if name in predictions else name] = values
        return folds, predictions

    def _score(self, study: Study, propensity: Floats) -> Floats:
        return chance_of_treatment(study, propensity)

    def _parts(self, study: Study, *, learned: bool) -> list[Part]:
        """For each fold, its sets and its scores, which are zero outside it."""
        folds, scores = self._fit(study)
        if self.target == "treatment":
            scores = {name: self._score(study, values) for name, values in scores.items()}
        count = int(folds.max()) + 1
        level = self.level / (count * len(scores))
        parts = []
        for fold in range(count):
            inside = (folds == fold)[study.sets.index]
            tests = [
                BalanceScore(f"{name}, fold {fold + 1}", values * inside, level, learned=learned)
                for name, values in scores.items()
            ]
            parts.append(Part(tests, folds == fold))
        return parts

    def statistics(self, study: Study) -> list[BalanceScore]:
        return [score for part in self._parts(study, learned=True) for score in part.scores]


@attrs.frozen(repr=False)
class CrossFit(_Folded):
    r"""Pooled cross-fitting: learn each fold's score from the others, and analyse all sets at once.

    A learner can find an imbalance that nobody thought to test, but its score must not be fitted to
    the treatments that it tests. So the sets are divided into $K$ folds. For fold $k$, each of $L$
    learners is trained on the other folds, and gives a score as in `Propensity` or `Prognostic`,
    which is zero outside the fold. An allocation $p$ passes if

    $$
    |e_{kl}(p)| \le z \sqrt{V_{kl}(p)} \quad \text{for every fold } k \text{ and learner } l
    $$

    where $e$ and $V$ are a score's excess and variance, and $z$ is the two-sided normal critical
    value at level $a / (K L)$. Given the other folds' treatments a fold's score is fixed, so its
    test is valid, and Bonferroni's inequality covers them all. Pooling the folds is ours, and is
    not peer reviewed.

    Parameters
    ----------
    covariates : list of str
        Of any type, and with missing values if need be.
    learner : scikit-learn classifier, or list of them, optional
        By default, a random forest. It is copied at once, and fitted for each fold by
        `fit_learner`. A pipeline may select covariates by name.
    level : float
        The total level $a$, which is added to the p-value.
    rng : int or Generator
        Seeds the folds, and any learner or splitter whose ``random_state`` is None. Fix it in
        advance.
    folds : int, str or array
        How many folds to draw, or each row's own. A set must lie in one fold.
    target : {"treatment", "outcome"}
        Learn the propensity score, or a prognostic score from the controls with a regressor.
    predictions : str or list of str
        Columns of out-of-fold predictions that were made with `folds`, in place of a learner.

    References
    ----------
    Heng, Shen and Wang (2023), "Reconciling Overt Bias and Hidden Bias in Sensitivity Analysis for
    Matched Observational Studies", arXiv:2311.11216.

    Examples
    --------
    The learner finds that the treated are the older, and the old do worse:

    >>> import numpy as np
    >>> from sklearn.linear_model import LogisticRegression
    >>> from toolkit import Analysis, Study
    >>> from toolkit_balance import CrossFit
    >>> from toolkit_models import Rosenbaum
    >>> age, noise = np.random.default_rng(0).normal([[0.4], [0]], 1, (2, 300))
    >>> study = Study.from_differences(1 - age + noise, covariates={"age": age})
    >>> for balance in (None, CrossFit(["age"], LogisticRegression())):
    ...     print(round(Analysis(study, Rosenbaum(1), balance=balance).sensitivity_value(), 1))
    2.2
    3.3
    """


@attrs.frozen(repr=False)
class Split(_Folded):
    r"""The paper's scheme: analyse each fold alone, with a score that is learned from the others.

    Use it to follow Heng, Shen and Wang. Splitting usually loses more power than the constraint
    wins, so otherwise prefer `CrossFit`, whose parameters this shares. Each of the $K$ folds, two
    by default, tests balance at level $a / K$ and gives a p-value $P_k$. The result is

    $$
    P = \min\left(1, K \min_k P_k\right)
    $$

    As in the paper, a unit's score is its chance of being the one that its set singles out.

    Parameters
    ----------
    constrained : bool
        If false, split and pay the level as usual but impose no constraint. That is the analysis
        that the paper calls conventional.

    References
    ----------
    Heng, Shen and Wang (2023), "Reconciling Overt Bias and Hidden Bias in Sensitivity Analysis for
    Matched Observational Studies", arXiv:2311.11216.

    Examples
    --------
    The treated are the older, and the old do worse, so the constraint gains:

    >>> import numpy as np
    >>> from sklearn.linear_model import LogisticRegression
    >>> from toolkit import Analysis, Study
    >>> from toolkit_balance import Split
    >>> from toolkit_models import Rosenbaum
    >>> age, noise = np.random.default_rng(0).normal([[0.4], [0]], 1, (2, 300))
    >>> study = Study.from_differences(1 - age + noise, covariates={"age": age})
    >>> given = ["age"], LogisticRegression()
    >>> for balance in (Split(*given, constrained=False), Split(*given)):
    ...     print(round(Analysis(study, Rosenbaum(1), balance=balance).sensitivity_value(), 1))
    1.9
    3.3
    """

    constrained: bool = attrs.field(default=True, kw_only=True)

    def __repr__(self) -> str:
        return super().__repr__()[:-1] + f", constrained={self.constrained})"

    def _score(self, study: Study, propensity: Floats) -> Floats:
        chances = chance_of_treatment(study, propensity)
        if not study.assignment_design.two_armed:
            return chances
        singled_out = study.chance_of_treatment(chances)
        return np.where(study.is_matched[study.sets.index], singled_out, chances)

    def parts(self, study: Study) -> list[Part]:
        if self.constrained:
            return self._parts(study, learned=False)
        x = study.covariates(self.covariates) if self.covariates else None
        folds = assign_folds(study, self.folds, x, self.rng)
        count = int(folds.max()) + 1
        return [Part([], folds == fold, self.level / count) for fold in range(count)]
