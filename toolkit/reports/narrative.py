"""An analysis's findings, in words."""

import math
from collections.abc import Sequence

import attrs

from toolkit.inference.result import ConstraintResult
from toolkit.interfaces.balance import BalanceConstraint
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull
from toolkit.program.program import Status
from toolkit.reports.findings import Findings
from toolkit.study.study import Study
from toolkit.tables import Row, Summary

_AFTER_MATCHING = (
    "Balance tests assume independent sets, and a matcher that saw the treatments breaks that. So "
    "a falsified model, a residual sensitivity value or a gain over the unconstrained analysis can "
    "be an artefact of matching. {}"
    "The outcome's test can be liberal too, unless it adjusts for the covariates that were matched."
)
_CALIBRATED = "toolkit_balance.Calibrated allows for it in the balance tests. "
_OVERT_AND_HIDDEN = (
    "Under a balance constraint, the model bounds overt and hidden bias together, so values under "
    "different constraints do not measure one and the same hidden bias."
)


def summarize(
    model: SensitivityModel,
    balance: Sequence[BalanceConstraint],
    null: BoundNull,
    is_adjusted: bool,
    found: Findings,
    plain: Findings | None,
    alpha: float,
) -> Summary:
    """`plain` is what the same analysis finds with no constraint, if this one has any."""
    compared = {"this analysis": found, "all sets, no constraint": plain}
    tables: list[list[Row]] = [
        [
            {
                "analysis": name,
                "p-value": each.result.pvalue,
                "deviate": each.result.deviate,
                "status": each.result.status.value,
                "sensitivity value": each.value,
            }
            for name, each in compared.items()
            if each
        ]
    ]
    if found.result.constraints:
        columns = attrs.filters.exclude("direction")
        tables.append([attrs.asdict(test, filter=columns) for test in found.result.constraints])

    if joint := found.result.joint:
        tables.append(
            [
                {"null": name, "deviate": z, "weight": joint.direction[name]}
                for name, z in joint.deviates.items()
            ]
        )

    paragraphs = [_verdict(found, alpha), _meaning(found, alpha, null.study)]
    if balance:
        remedy = _CALIBRATED * null.study.assignment_design.two_armed
        paragraphs.append(f"{_OVERT_AND_HIDDEN} {_AFTER_MATCHING.format(remedy)}")
    if balance and not is_adjusted:
        paragraphs.append(
            "The p-value is not adjusted: it assumes that the true probabilities pass the "
            "balance test."
        )
    paragraphs += [f"Approximation: {note}" for note in found.result.notes]
    return Summary("Sensitivity analysis", _facts(model, balance, null), tables, paragraphs)


def summarize_closed(
    model: SensitivityModel,
    balance: Sequence[BalanceConstraint],
    null: BoundNull,
    rows: list[Row],
    notes: list[str],
    alpha: float,
    parameter: str,
) -> Summary:
    paragraphs = [
        f"A null is rejected if every intersection that includes it is, at level {alpha:g}. Its "
        f"sensitivity value is the largest {parameter} at which that holds; nan means none."
    ]
    if math.isnan(rows[0]["pvalue"]):
        paragraphs.append("The model is falsified, so it gives no p-values.")
    paragraphs += [f"Approximation: {note}" for note in notes]
    return Summary("Closed testing", _facts(model, balance, null), [rows], paragraphs)


def _facts(
    model: SensitivityModel, balance: Sequence[BalanceConstraint], null: BoundNull
) -> dict[str, str]:
    return {
        "Study": repr(null.study),
        "Model": f"{model!r:.200}",
        "Null and statistic": f"{null.null!r:.200}",
        **({"Hypothesis": words} if (words := null.null.in_words()) else {}),
        "Alternative": null.alternative,
        "Balance": ", ".join(f"{constraint!r:.200}" for constraint in balance) or "none",
    }


def _verdict(found: Findings, alpha: float) -> str:
    result, name = found.result, found.parameter
    if result.status is Status.FALSIFIED:
        text = (
            "The model is falsified: no hidden bias that it allows could have produced the "
            "imbalance seen in the data. There is no p-value, and this is not evidence of an "
            "effect."
        )
        if name is None:
            return text
        if math.isinf(found.residual):
            return f"{text} No {name} passes: the residual sensitivity value is infinite."
        return (
            f"{text} The least {name} that passes the balance test, the residual sensitivity "
            f"value, is {found.residual:.4g}."
        )
    decision = "is rejected" if result.pvalue < alpha else "is not rejected"
    text = (
        f"Under this model the p-value is at most {result.pvalue:.3g}, so the null {decision} at "
        f"level {alpha:g}."
    )
    binding = [_described(test) for test in result.constraints if test.binding]
    if binding:
        return f"{text} The worst case is held back by the balance of {'; '.join(binding)}."
    return f"{text} No balance constraint binds." if result.constraints else text


def _described(test: ConstraintResult) -> str:
    if test.direction is None:
        return test.name
    terms = [
        f"{weight:+.2f} {name}" for name, weight in test.direction.items() if abs(weight) > 0.1
    ]
    return f"{test.name}, mainly along {' '.join(terms[:5])} (in standard units)"


def _meaning(found: Findings, alpha: float, study: Study) -> str:
    value, name = found.value, found.parameter
    if found.obstacle:
        return f"There is no sensitivity value. {found.obstacle}"
    if math.isnan(value):
        return (
            f"There is no sensitivity value: no {name} compatible with the data rejects at level "
            f"{alpha:g}."
        )
    if math.isinf(value):
        return f"The sensitivity value is infinite: the null is rejected however large {name} is."
    text = (
        f"The sensitivity value is {value:.4g}: to explain the finding away, hidden bias would "
        f"have to exceed {name} = {value:.4g}."
    )
    if study.clusters:
        text += " It is a bias in the assignment of whole clusters."
    elif not study.assignment_design.two_armed:
        return text  # Amplification is about the odds of one arm against the other.
    return f"{text} {_amplification(value)}" if name == "gamma" and value >= 1 else text


def _amplification(gamma: float) -> str:
    # gamma = (on_treatment * on_outcome + 1) / (their sum).
    on_treatment = math.ceil(1.5 * gamma)
    on_outcome = (gamma * on_treatment - 1) / (on_treatment - gamma)
    return (
        "In a matched pair, that is the bias of an unobserved covariate that multiplies the odds "
        f"of treatment by {on_treatment} and the odds of the larger outcome by {on_outcome:.3g} "
        "(Rosenbaum's amplification)."
    )
