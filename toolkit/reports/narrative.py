"""Studies and analyses, in words."""

from __future__ import annotations

import math
from collections import Counter
from typing import TYPE_CHECKING

import attrs

from toolkit.errors import LevelError
from toolkit.inference.result import Result
from toolkit.program.program import Status
from toolkit.reports.summary import Row, Summary

if TYPE_CHECKING:
    from toolkit.analysis import Analysis
    from toolkit.data.study import Study


def summarize_study(study: Study) -> Summary:
    treated, sizes = int(study.treatment.sum()), study.sets.sizes
    left_out = "; ".join(f"{count:,} {reason}" for reason, count in study.left_out.items())
    facts = {
        "Design": study.design,
        "Rows used": f"{len(study):,} ({treated:,} treated, {len(study) - treated:,} controls)",
        "Rows left out": left_out or "none",
        "Sets": f"{len(sizes):,}, of {sizes.min():,} to {sizes.max():,} units",
    }
    shapes = Counter(zip(study.treated_counts.tolist(), sizes.tolist(), strict=True))
    rows = [{"treated": m, "controls": n - m, "sets": k} for (m, n), k in sorted(shapes.items())]
    return Summary("Study", facts, [rows])


def summarize_analysis(analysis: Analysis, alpha: float) -> Summary:
    facts = {
        "Study": repr(analysis.study),
        "Model": f"{analysis.model!r:.200}",
        "Null and statistic": f"{analysis.null!r:.200}",
        "Alternative": analysis.alternative,
        "Balance": ", ".join(f"{constraint!r:.200}" for constraint in analysis.balance) or "none",
    }
    compared = {"this analysis": analysis}
    if analysis.balance:
        compared["all sets, no constraint"] = attrs.evolve(analysis, balance=None)
    results = {name: each.test() for name, each in compared.items()}
    meanings = {name: _sensitivity(each, alpha) for name, each in compared.items()}
    result = results["this analysis"]
    tables: list[list[Row]] = [
        [
            {
                "analysis": name,
                "p-value": each.pvalue,
                "deviate": each.deviate,
                "status": each.status.value,
                "sensitivity value": meanings[name][0],
            }
            for name, each in results.items()
        ]
    ]
    if result.constraints:
        tables.append([attrs.asdict(constraint) for constraint in result.constraints])

    paragraphs = [_verdict(analysis, result, alpha), meanings["this analysis"][1]]
    if analysis.balance and not analysis.adjust:
        paragraphs.append(
            "The p-value is not adjusted: it assumes that the true probabilities pass the "
            "balance test."
        )
    paragraphs += [f"Approximation: {note}" for note in result.notes]
    return Summary("Sensitivity analysis", facts, tables, paragraphs)


def _sensitivity(analysis: Analysis, alpha: float) -> tuple[float, str]:
    """The sensitivity value, and a sentence that says what it means or why there is none."""
    if not hasattr(analysis.model, "gamma"):
        return math.nan, "There is no sensitivity value, because the model has no gamma."
    try:
        gamma = analysis.sensitivity_value(alpha)
    except LevelError as error:
        return math.nan, f"There is no sensitivity value. {error}"
    return gamma, _meaning(gamma, alpha)


def _verdict(analysis: Analysis, result: Result, alpha: float) -> str:
    if result.status is Status.FALSIFIED:
        text = (
            "The model is falsified: no hidden bias that it allows could have produced the "
            "imbalance seen in the data. There is no p-value, and this is not evidence of an "
            "effect."
        )
        if not hasattr(analysis.model, "gamma"):
            return text
        residual = analysis.residual_sensitivity_value()
        if math.isinf(residual):
            return f"{text} No gamma passes: the residual sensitivity value is infinite."
        return (
            f"{text} The least gamma that passes the balance test, the residual sensitivity "
            f"value, is {residual:.4g}."
        )
    decision = "is rejected" if result.pvalue < alpha else "is not rejected"
    text = (
        f"Under this model the p-value is at most {result.pvalue:.3g}, so the null {decision} at "
        f"level {alpha:g}."
    )
    binding = [constraint.name for constraint in result.constraints if constraint.binding]
    if binding:
        return f"{text} The worst case is held back by the balance of {'; '.join(binding)}."
    return f"{text} No balance constraint binds." if result.constraints else text


def _meaning(gamma: float, alpha: float) -> str:
    if math.isnan(gamma):
        return (
            f"There is no sensitivity value: no gamma compatible with the data rejects at level "
            f"{alpha:g}."
        )
    if math.isinf(gamma):
        return "The sensitivity value is infinite: the null is rejected however large gamma is."
    # Rosenbaum's amplification: gamma = (on_treatment * on_outcome + 1) / (their sum).
    on_treatment = math.ceil(1.5 * gamma)
    on_outcome = (gamma * on_treatment - 1) / (on_treatment - gamma)
    return (
        f"The sensitivity value is {gamma:.4g}: to explain the finding away, hidden bias would "
        f"have to exceed gamma = {gamma:.4g}. In a matched pair, that is the bias of an unobserved "
        f"covariate that multiplies the odds of treatment by {on_treatment} and the odds of the "
        f"larger outcome by {on_outcome:.3g} (Rosenbaum's amplification)."
    )
