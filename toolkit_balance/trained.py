"""Balance scores from a learner that is trained on units outside the study."""

from typing import Any, ClassVar

import attrs
import numpy as np

from toolkit import DataError, Study, validators
from toolkit_balance.arrays import Floats
from toolkit_balance.chances import chance_of_treatment
from toolkit_balance.learning import check_learner, learn


@attrs.frozen
class _Trained:
    _target: ClassVar[str]

    covariates: tuple[str, ...] = attrs.field(
        converter=validators.as_names, validator=attrs.validators.min_len(1)
    )
    training: Study = attrs.field()
    learner: Any = attrs.field(default=None, converter=validators.as_copy, kw_only=True)
    rng: int = attrs.field(default=0, converter=validators.as_seed, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.training, Study):
            raise TypeError(
                "training must be a Study, such as Study.from_frame(other_units, treatment, "
                f"outcome, sets=None); got {type(self.training).__name__}."
            )
        check_learner(self.learner, self._target)

    def _predict(self, study: Study) -> Floats:
        for name in self.covariates:
            study.require_covariate(name)
        ours, theirs = study.covariates_with(self.training, self.covariates, as_frame=True)
        unknown, known = ours.to_numpy(), theirs.to_numpy()
        same = known.shape == unknown.shape and np.array_equal(*np.sort([known, unknown], 1))
        if same or _includes(self.training, known, study, unknown):
            raise DataError(
                "The training data are the study itself, or include it, so the score would depend "
                "on the treatments that it tests. Train on other units, or use CrossFit."
            )
        return learn(self.learner, self._target, self.training, theirs, ours, self.rng)


def _includes(training: Study, known: Floats, study: Study, unknown: Floats) -> bool:
    """Whether most of the study's units are among the training data, and not by chance.

    Where the data are coarse every unit has its like, but then in the other arm too.
    """
    rows = np.column_stack([np.vstack([known, unknown]), np.r_[training.outcome, study.outcome]])
    codes = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
    theirs = 2 * codes[: len(known)] + training.treatment
    ours = np.unique(2 * codes[len(known) :] + study.treatment)
    same_arm, other_arm = np.isin(ours, theirs).sum(), np.isin(ours ^ 1, theirs).sum()
    return bool(same_arm > max(20, len(study) / 2) and other_arm < same_arm / 20)


@attrs.frozen
class ExternalPropensity(_Trained):
    r"""The chance of treatment within a set, from a classifier trained on other units.

    The classifier estimates the propensity $\pi(x) = \Pr(\text{treated} \mid x)$ for covariates
    $x$, and the score follows from it as in `Propensity`. Since none of the study's own treatments
    are used, no set is spent on training. Without other data, use `CrossFit`.

    Parameters
    ----------
    covariates : list of str
        Of any type, and with missing values if need be.
    training : Study
        Units outside the study that is analysed. They need not be matched.
    learner : scikit-learn classifier, optional
        By default, a random forest.
    rng : int or Generator
        Seeds a learner whose ``random_state`` is None.

    References
    ----------
    Heng, Shen and Wang (2023), "Reconciling Overt Bias and Hidden Bias in Sensitivity Analysis for
    Matched Observational Studies", arXiv:2311.11216.

    Examples
    --------
    An earlier study of the same population shows that the old are treated more often:

    >>> import numpy as np
    >>> from sklearn.linear_model import LogisticRegression
    >>> from toolkit import Analysis, Study
    >>> from toolkit_balance import ExternalPropensity, Univariate
    >>> from toolkit_models import Rosenbaum
    >>> def draw(seed):
    ...     age, noise = np.random.default_rng(seed).normal([[0.4], [0]], 1, (2, 300))
    ...     return Study.from_differences(1 - age + noise, covariates={"age": age})
    >>> study, score = draw(0), ExternalPropensity(["age"], draw(1), learner=LogisticRegression())
    >>> for balance in (None, Univariate(score)):
    ...     print(round(Analysis(study, Rosenbaum(1), balance=balance).sensitivity_value(), 1))
    2.2
    4.1
    """

    _target = "treatment"

    def __call__(self, study: Study) -> Floats:
        return chance_of_treatment(study, self._predict(study))


@attrs.frozen
class Prognostic(_Trained):
    r"""The outcome expected under control, from a regression on the controls of other data.

    A bias can mimic an effect only by favouring the units that would have done better anyway, and
    this score for `Univariate` is the part of that which the covariates $x$ predict. It estimates

    $$
    \mu(x) = \mathrm{E}(\text{outcome} \mid x, \text{control})
    $$

    Without other data, use ``CrossFit(..., target="outcome")``.

    Parameters
    ----------
    covariates : list of str
        Of any type, and with missing values if need be.
    training : Study
        Units outside the study that is analysed. They need not be matched.
    learner : scikit-learn regressor, optional
        By default, a random forest.
    rng : int or Generator
        Seeds a learner whose ``random_state`` is None.

    References
    ----------
    Hansen (2008), "The prognostic analogue of the propensity score", Biometrika 95, 481-488.

    Examples
    --------
    The controls of an earlier study show that the old do worse:

    >>> import numpy as np
    >>> from sklearn.linear_model import LinearRegression
    >>> from toolkit import Analysis, Study
    >>> from toolkit_balance import Prognostic, Univariate
    >>> from toolkit_models import Rosenbaum
    >>> def draw(seed):
    ...     age, noise = np.random.default_rng(seed).normal([[0.4], [0]], 1, (2, 300))
    ...     return Study.from_differences(1 - age + noise, covariates={"age": age})
    >>> study, score = draw(0), Prognostic(["age"], draw(1), learner=LinearRegression())
    >>> for balance in (None, Univariate(score)):
    ...     print(round(Analysis(study, Rosenbaum(1), balance=balance).sensitivity_value(), 1))
    2.2
    4.3
    """

    _target = "outcome"

    def __call__(self, study: Study) -> Floats:
        return self._predict(study)
