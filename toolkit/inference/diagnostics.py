"""Warning when a p-value or an interval may mislead."""

from statistics import NormalDist

from toolkit.errors import ApproximationWarning, warn
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import NullHypothesis
from toolkit.nulls.weak.bounds import is_binary
from toolkit.study.designs.cumulants import Cumulants
from toolkit.study.study import Study

# One-sided tails are vouched for down to the first figure, and to within the second's factor.
_SMALLEST_TAIL, _FACTOR = 0.0005, 1.25


def needs_second_opinion(shape: Cumulants, tail: float) -> bool:
    """Whether a normal tail that is good enough at 0.01 may be too small this far out."""
    if not _SMALLEST_TAIL / 3 < tail < 0.05:
        return False
    return shape.error(-NormalDist().inv_cdf(max(tail, _SMALLEST_TAIL))) > 0.8 * (_FACTOR - 1)


class Cautions:
    """The warnings of one test or search, which gives at most one."""

    def __init__(self, *, quiet: bool = False) -> None:
        self._given = quiet

    def doubtful(self, reason: str | None) -> None:
        if reason:
            self._warn(f"The p-value may be too small, as the normal tail is doubtful: {reason}")

    def normal_chosen(self, doubt: str | None) -> None:
        self.doubtful(doubt and f'{doubt}. Use tail="auto".')

    def joint(self, doubt: str, method: str) -> None:
        if method == "normal":
            self.normal_chosen(doubt)
        elif method == "auto":
            self._warn(
                f"A joint test has no accurate tail, and the normal one is doubtful: {doubt}. So "
                "the p-value is at least Bonferroni's bound over the statistics' own tails. Give "
                'the nulls tail="accurate" to ask for that.'
            )

    def no_law(self, model: SensitivityModel, doubt: str | None) -> None:
        reason = (
            f"The region of {type(model).__name__} does not fix the statistic's distribution, so "
            "it has no accurate tail. Build it as a SetRegion, or see Region.unit_odds."
        )
        if doubt:
            self.doubtful(f"{doubt}. {reason}")
        else:
            self._warn(f"The tail is normal. {reason}")

    def compare(self, shape: Cumulants, normal: float, accurate: float | None) -> None:
        """Warn if the normal tail is well below the accurate one, or below an estimate of it."""
        z = -NormalDist().inv_cdf(normal)
        better = normal * (1 + shape.error(z)) if accurate is None else accurate
        if better >= max(_FACTOR * normal, _SMALLEST_TAIL):
            remedy = "" if accurate is None else ' Use tail="accurate".'
            self.doubtful(
                f"{shape.cause(z)}, and a one-sided tail taken for {normal:.2g} is about "
                f"{better:.2g}.{remedy}"
            )

    def _warn(self, message: str) -> None:
        if not self._given:
            self._given = True
            warn(message, ApproximationWarning)


def check_shift(study: Study, null: NullHypothesis) -> None:
    """Warn that no constant can be the effect on every unit of a 0/1 outcome."""
    if null._is_sharp and getattr(null, "effect_model", None) is None and is_binary(study):
        dose = "" if null._dose_column is None else f"dose={null._dose_column!r}"
        meaning = "the difference in risks" + (" for each unit of dose" if dose else "")
        remedy = (
            f"Use null=NeymanNull({dose}), whose effect is {meaning}."
            if study.is_matched.all()
            else "NeymanNull estimates the difference in risks, but needs matched sets: in strata, "
            "report the test of no effect."
        )
        warn(
            "A constant shift does not suit a 0/1 outcome, so this interval may mislead. " + remedy,
            ApproximationWarning,
        )
