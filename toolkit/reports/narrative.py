"""An analysis's findings, in words."""

import math
from collections.abc import Iterable

import attrs

from toolkit.inference.result import ConstraintResult
from toolkit.interfaces.parameters import declared
from toolkit.program.program import Status
from toolkit.reports.findings import Findings
from toolkit.reports.plan import Plan
from toolkit.reports.ranges import decimals_of, estimates_figure, set_figure
from toolkit.rounding import DOWN, UP, Figure, decimals_for, fixed, pvalue_figure, significant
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


def summarize(plan: Plan, found: Findings, plain: Findings | None) -> Summary:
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

    (point,) = found.points
    notes = (*point.notes, *point.effects.warnings, *point.effects.at_ends, *found.notes)
    paragraphs = [
        _verdict(found, plan.alpha),
        *_effects(found, plan),
        meaning(found, plan),
        *on_balance(plan),
        *(f"Approximation: {note}" for note in dict.fromkeys(notes)),
    ]
    return Summary("Sensitivity analysis", plan.facts(), tables, paragraphs)


def summarize_closed(plan: Plan, rows: list[Row], notes: list[str], parameter: str) -> Summary:
    paragraphs = [
        "A null is rejected if every intersection that includes it is, at level "
        f"{plan.alpha:g}. Its sensitivity value is the largest {parameter} at which that holds; "
        "nan means none."
    ]
    if math.isnan(rows[0]["pvalue"]):
        paragraphs.append("The model is falsified, so it gives no p-values.")
    paragraphs += [f"Approximation: {note}" for note in notes]
    return Summary("Closed testing", plan.facts(), [rows], paragraphs)


def on_balance(plan: Plan) -> list[str]:
    """Say how results under a balance constraint are to be read."""
    if not plan.balance:
        return []
    remedy = _CALIBRATED * plan.null.study.assignment_design.two_armed
    paragraphs = [f"{_OVERT_AND_HIDDEN} {_AFTER_MATCHING.format(remedy)}"]
    if not plan.options.get("adjust", True):
        paragraphs.append(
            "The p-value is not adjusted: it assumes that the true probabilities pass the "
            "balance test."
        )
    return paragraphs


def on_falsification(found: Findings, where: str = "") -> str:
    text = (
        f"The model is falsified{where}: no hidden bias that it allows could have produced the "
        "imbalance seen in the data. There is no p-value, and this is not evidence of an effect."
    )
    if math.isnan(found.residual):
        return text
    if math.isinf(found.residual):
        return f"{text} No {found.parameter} passes: the residual sensitivity value is infinite."
    return (
        f"{text} The least {found.parameter} that passes the balance test, the residual "
        f"sensitivity value, is {parameter_figure(found.residual, UP)}."
    )


def listed(words: Iterable[str]) -> str:
    *most, last = words
    return f"{', '.join(most)} and {last}" if most else last


def parameter_figure(value: float, direction: str = DOWN) -> Figure:
    """Round what a search found, keeping it apart from a gamma of 1."""
    if float(value).is_integer():
        return fixed(value, 0)
    if 1 < value < 1.01:
        return fixed(value, decimals_for(value - 1, 1), direction)
    return significant(value, 3, direction)


def _verdict(found: Findings, alpha: float) -> str:
    result = found.result
    if result.status is Status.FALSIFIED:
        return on_falsification(found)
    decision = "is rejected" if result.pvalue < alpha else "is not rejected"
    bound = pvalue_figure(result.pvalue, alpha).lstrip("<")
    text = (
        f"Under this model the p-value is at most {bound}, so the null {decision} at "
        f"level {alpha:g}."
    )
    binding = [_described(test) for test in result.constraints if test.binding]
    if binding:
        return f"{text} The worst case is held back by the balance of {'; '.join(binding)}."
    return f"{text} No balance constraint binds." if result.constraints else text


def _effects(found: Findings, plan: Plan) -> list[str]:
    effects = found.points[0].effects
    decimals, sentences = decimals_of([effects], plan.null.domain.integer), []
    if estimates := estimates_figure(effects, decimals):
        sentences.append(f"The estimate of the effect is {estimates}.")
    if pieces := set_figure(effects, decimals):
        sentences.append(f"The {plan.confidence} confidence interval is {pieces}.")
    return list(filter(None, [" ".join(sentences), effects.absence]))


def _described(test: ConstraintResult) -> str:
    if test.direction is None:
        return test.name
    terms = [
        f"{weight:+.2f} {name}" for name, weight in test.direction.items() if abs(weight) > 0.1
    ]
    return f"{test.name}, mainly along {' '.join(terms[:5])} (in standard units)"


def meaning(found: Findings, plan: Plan) -> str:
    """Say what the sensitivity value is, and what it means."""
    text = _on_value(found, plan.alpha, plan.null.study)
    if len(declared(plan.model)) > 1 and not math.isnan(found.value):
        return f"{text} The model's other parameters stay as given."
    return text


def _on_value(found: Findings, alpha: float, study: Study) -> str:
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
    shown = parameter_figure(value)
    text = (
        f"The sensitivity value is {shown}: to explain the finding away at level {alpha:g}, "
        f"hidden bias would have to exceed {name} = {shown}."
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
        f"of treatment by {on_treatment:,} and the odds of the larger outcome by "
        f"{significant(on_outcome, 3, DOWN)} (Rosenbaum's amplification)."
    )
