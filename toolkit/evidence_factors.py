"""Two nearly independent analyses of a study with two control groups."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import attrs

from toolkit.analysis import Analysis
from toolkit.arrays import Floats
from toolkit.errors import UnsupportedError
from toolkit.inference.truncated_product import check_truncation
from toolkit.interfaces.parameters import choose, vary
from toolkit.nulls.sharp import SharpNull
from toolkit.reports.factor_grid import FactorGrid, combined_rows
from toolkit.reports.grids import as_list
from toolkit.study.control_groups import comparisons
from toolkit.study.study import Study


def _as_pair(analyses: Any) -> tuple[Analysis, Analysis]:
    pair = tuple(analyses) if isinstance(analyses, list | tuple) else (analyses, analyses)
    if len(pair) != 2 or not all(isinstance(analysis, Analysis) for analysis in pair):
        raise TypeError(f"analyses must be an Analysis, or a list of two; got {analyses!r:.80}.")
    return pair


@attrs.frozen(eq=False, repr=False)
class EvidenceFactors:
    """Two tests of one null hypothesis, from matched sets with two kinds of control.

    The first factor compares the treated with the first control group. The second compares both
    of these, pooled, with the second group. Each has its own model of bias, and their p-values
    combine as if independent, for any scores and balance constraints: the second depends only on
    who is in the second group, and the first is valid whoever that is.

    Parameters
    ----------
    analyses : Analysis, or a list of two
        Of the whole study, one-sided and with a `SharpNull`. Give two for factors that differ in
        their models, scores or balance constraints.
    group : str
        The column that says which group each control is in.
    second : label
        The second control group's value in that column.

    Attributes
    ----------
    factors : (Analysis, Analysis)
        Each factor on its own. In the second, "treated" means not in the second group, but an
        effect is still that of the treatment.

    References
    ----------
    Rosenbaum (2023), "A second evidence factor for a second control group", Biometrics 79,
    3968-3980.

    Examples
    --------
    >>> from toolkit import Analysis, EvidenceFactors, Study
    >>> from toolkit_models import Rosenbaum
    >>> outcomes = [[5, 3, 4], [6, 2, 1], [3, 4, 2], [7, 5, 6]] * 5
    >>> study = Study.from_matrix(outcomes, covariates={"group": [[0, 1, 2]] * 20})
    >>> analysis = Analysis(study, Rosenbaum(2), alternative="greater")
    >>> EvidenceFactors(analysis, "group", second=2).grid([2, 4], 1.5)
     gamma_1  gamma_2  pvalue_1  pvalue_2   pvalue      status
           2      1.5   0.02889   0.01946 0.003859 approximate
           4      1.5    0.1856   0.01946  0.01807 approximate
    """

    analyses: tuple[Analysis, Analysis] = attrs.field(converter=_as_pair)
    group: str
    second: object = attrs.field(kw_only=True)
    factors: tuple[Analysis, Analysis] = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        first, second = self.analyses
        nulls = _combinable_null(first), _combinable_null(second)
        for name, same in [
            ("Study object", first.study is second.study),
            ("alternative", first.alternative == second.alternative),
            ("effect", nulls[0].effect == nulls[1].effect),
            ("outcome", nulls[0].outcome == nulls[1].outcome),
            ("subgroup", nulls[0].subgroup == nulls[1].subgroup),
        ]:
            if not same:
                raise ValueError(f"The factors test one hypothesis, so both need the same {name}.")
        unpooled, pooled = comparisons(first.study, self.group, self.second)
        null = vary(nulls[1], effect_model=_OnTheTreated(nulls[1], second.study))
        factors = (
            attrs.evolve(first, study=unpooled),
            attrs.evolve(second, study=pooled, null=null),
        )
        object.__setattr__(self, "factors", factors)

    def __repr__(self) -> str:
        first, second = self.analyses
        analyses = first if first is second else [first, second]
        return f"EvidenceFactors({analyses!r}, group={self.group!r}, second={self.second!r})"

    def grid(
        self,
        gammas_1: float | Iterable[float],
        gammas_2: float | Iterable[float],
        *,
        truncation: float = 0.2,
    ) -> FactorGrid:
        """Test each factor at its own gammas, and combine every pair by `truncated_product`.

        The gammas are values of each model's first parameter.

        Returns
        -------
        table
            With `to_frame` and `plot`, and a row for each pair: ``gamma_1``, ``gamma_2``, each
            factor's own ``pvalue_1`` and ``pvalue_2``, their combination ``pvalue``, and
            ``status``. If either factor is falsified, so is the row, and its ``pvalue`` is nan.
        """
        check_truncation(truncation)
        first, second = self.factors
        names = choose(first.model, None), choose(second.model, None)
        try:
            curves = first.curve(as_list(gammas_1)), second.curve(as_list(gammas_2))
        except UnsupportedError as error:
            error.add_note("In the second factor, the first group's controls count as treated.")
            raise
        return FactorGrid(combined_rows(curves, names, truncation))


def _combinable_null(analysis: Analysis) -> SharpNull:
    null = analysis.null
    if not isinstance(null, SharpNull) or null.dose is not None:
        raise UnsupportedError(
            f"Evidence factors need a SharpNull with no dose; got {null!r:.80}. They rest on one "
            "response a unit, which stays the same whichever group the unit is in."
        )
    if analysis.alternative == "two-sided":
        raise UnsupportedError(
            "Two-sided factors that point opposite ways would seem to agree. Give the analysis "
            'alternative="greater" or "less". For two sides, run both and double the smaller '
            "combined p-value."
        )
    if analysis.balance and not analysis.adjust:
        raise UnsupportedError(
            "With adjust=False a p-value does not pay for its balance tests, so it cannot be "
            "combined with another. Leave adjust at its default."
        )
    return null


@attrs.frozen(eq=False)
class _OnTheTreated:
    """The null's effects, which the controls who are pooled with the treated did not receive."""

    null: SharpNull = attrs.field(repr=False)
    study: Study = attrs.field(repr=False)

    def __call__(self, effect: float, pooled: Study) -> Floats:
        effects = vary(self.null, effect=effect).unit_effects(self.study)
        return self.study.to_rows(effects)[pooled.rows]
