"""Benchmarks for gamma: the bias that each covariate would have been, had it been hidden."""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from toolkit.errors import DataError, DataWarning, UnsupportedError, first_few, warn
from toolkit.reading.columns.covariates import encode
from toolkit.reading.columns.table import Table
from toolkit.reading.enrolment import NO_LABEL
from toolkit.reading.selection import read_treatment
from toolkit.reports.narrative import listed, parameter_figure
from toolkit.reports.omitted_bias import OddsModel, pieces
from toolkit.rounding import UP, Figure, fixed
from toolkit.study.designs.clusters import assigned
from toolkit.study.study import Study
from toolkit.tables import Style, Tabular, style_of
from toolkit.validators import as_names

_HEADINGS = {"gamma": "Gamma", "by_chance": "By chance"}
_SUSPICIOUS = 0.01


@attrs.frozen(eq=False, repr=False)
class Benchmarks(Tabular):
    """A row for each covariate, largest first, from `gamma_benchmarks`."""

    _columns: tuple[str, ...]
    _fitted_rows: int

    def require_comparable(self, study: Study, parameter: str | None) -> None:
        if study.assignment_design.doses(study) is not None:
            raise UnsupportedError(
                "Benchmarks are odds of one arm against the other, and with doses gamma is for "
                "each unit of dose. Leave benchmarks out."
            )
        if parameter != "gamma":
            raise UnsupportedError(
                f"Benchmarks are on the scale of gamma, and this report varies "
                f"{parameter or 'nothing'}. Leave benchmarks out."
            )
        for name in self._columns:
            if role := study.role_of(name):
                raise DataError(f"Column {name!r} is the {role}. Take it out of the benchmarks.")
        if self._fitted_rows == len(assigned(study)) and _may_have_dropped_rows(study):
            warn(
                f"The benchmarks were fitted on {self._fitted_rows:,} rows, as many as the sets "
                "hold. If matching chose those rows, the benchmarks are far too small: give "
                "gamma_benchmarks the whole table.",
                DataWarning,
            )

    def in_words(self, value: float) -> list[str]:
        """Compare the benchmarks with a sensitivity value, and say what they are."""
        # The rounded figures are compared, so that the words agree with the table.
        least = parameter_figure(value).value
        larger = [row["covariate"] for row in self if _figure(row["gamma"]).value >= least]
        if math.isnan(value):
            verdict = "There is no sensitivity value to compare with the benchmarks."
        elif not larger:
            verdict = f"The sensitivity value, {parameter_figure(value)}, exceeds every benchmark."
        else:
            verdict = (
                f"The sensitivity value, {parameter_figure(value)}, does not exceed the benchmark "
                f"of {listed(larger)}. A hidden covariate as strong might explain the finding away."
            )
        meaning = (
            "A benchmark bounds the ratio of odds of treatment in 95% of the pairs of units who "
            "differ in that covariate and are alike in the others. It is estimated by an additive "
            f"logistic regression on {self._fitted_rows:,} rows, which must be the table before "
            'matching, and below "by chance" it may be mere noise. It ignores the outcome, and '
            "cannot show how strong a hidden covariate is."
        )
        if any(math.isinf(row["gamma"]) for row in self):
            meaning += " It is infinite where some values occur in one arm only."
        if any(row["by_chance"] == 1 for row in self):
            meaning += " It is 1 for a covariate that the others determine."
        return [verdict, meaning]

    def _style(self, column: str) -> Style:
        if column not in _HEADINGS:
            return style_of(column)
        return Style(_HEADINGS[column], UP, _figure)


def _may_have_dropped_rows(study: Study) -> bool:
    """Whether rows had no set, or the sets are all alike, as `pair_match` leaves them."""
    is_uniform = study.is_matched.all() and np.ptp(study.sets.sizes) == 0
    return is_uniform or NO_LABEL in study.left_out


def _figure(gamma: float) -> Figure:
    return fixed(gamma, 2 if gamma < 10 else int(gamma < 100), UP)


def gamma_benchmarks(
    frame: Any,
    treatment: str,
    covariates: Sequence[str | Sequence[str]],
    *,
    treated: object = None,
) -> Benchmarks:
    r"""Estimate how much hidden bias each covariate would have been, had the design not used it.

    A logistic regression gives the log odds of treatment as $\sum_k f_k(x_k)$. Had covariate $k$
    been left out, two units $i$ and $j$ of one set would be alike in the others, and their odds
    would differ by the factor

    $$
    \Gamma_{ij} = \exp \lvert f_k(x_{ik}) - f_k(x_{jk}) \rvert
    $$

    So units are paired on what the other covariates predict of $f_k(x_k)$. For a 0/1 covariate, the
    benchmark is its adjusted odds ratio. The method is ours, and is not peer reviewed. It ignores
    the outcome and interactions, and says nothing of how strong a hidden covariate is.

    Parameters
    ----------
    frame : pandas or polars data frame, Arrow table, or dict of arrays
        The whole table, before matching dropped any rows. If clusters were assigned, give one row
        a cluster.
    treatment, treated
        As in `Study.from_frame`.
    covariates : list of str
        Of any type, with missing values if need be. An inner list is left out together, as
        covariates that stand in for each other should be.

    Returns
    -------
    table
        Print it, call its ``to_frame``, or give it to `Analysis.report`. Beside ``covariate``,
        ``gamma`` bounds $\Gamma_{ij}$ in 95% of the pairs that differ in it. A covariate with no
        bearing on treatment would have a ``gamma`` below ``by_chance`` in about 95% of tables.

    Examples
    --------
    Being a man triples the odds of treatment:

    >>> import numpy as np
    >>> from toolkit import gamma_benchmarks
    >>> rng = np.random.default_rng(0)
    >>> sex, height = rng.choice(["f", "m"], 20_000), rng.normal(size=20_000)
    >>> z = rng.random(20_000) < np.where(sex == "m", 0.75, 0.5)
    >>> table = gamma_benchmarks({"z": z, "sex": sex, "height": height}, "z", ["sex", "height"])
    >>> table.to_frame().round(1)
      covariate  gamma  by_chance
    0       sex    3.1        1.1
    1    height    1.0        1.1
    """
    table = Table.read(frame)
    groups = [as_names(g if isinstance(g, list | tuple) else [g]) for g in as_names(covariates)]
    if not (groups and all(groups)):
        raise ValueError("Name at least one covariate, and one in each inner list.")
    names = sorted({name for group in groups for name in group}, key=str)
    if treatment in names:
        raise DataError(f"Column {treatment!r} is the treatment. Take it out of the covariates.")
    rows = np.arange(len(table))
    arm = read_treatment(table, treatment, rows, treated, remedy="remove such rows")
    if arm.all() or not arm.any():
        raise DataError(f"Column {treatment!r} must have both treated units and controls.")
    terms = [np.hstack([*map(pieces, encode([name], (table, rows))[0].T)]) for name in names]
    owners = np.repeat(np.arange(-1, len(names)), [1, *(each.shape[1] for each in terms)])
    order = np.lexsort([arm, *np.hstack(terms).T])  # So that the order of the rows breaks no tie.
    x = np.hstack(terms)[order]
    model = OddsModel.fit(np.column_stack([np.ones(len(x)), x - x.mean(axis=0)]), arm[order])
    _check_fit(model)
    found = {group: model.bias(np.isin(owners, [*map(names.index, group)])) for group in groups}
    seen = {name for group, bias in found.items() if bias.by_chance > 1 for name in group}
    if masked := [name for k, name in enumerate(names) if name not in seen and k in owners]:
        warn(
            f"The other covariates determine {first_few(masked)}, whose benchmarks are thus 1. "
            "Name such columns together, in an inner list.",
            DataWarning,
        )
    cells = [
        {"covariate": " + ".join(map(str, group)), **found[group]._asdict()}
        for group in sorted(found, key=lambda group: -found[group].gamma)
    ]
    return Benchmarks(cells, tuple(names), len(table))


def _check_fit(model: OddsModel) -> None:
    if model.separates_arms():
        raise DataError(
            "The covariates tell the treated from the controls without error, so the odds of "
            "treatment have no estimate. Take out any that treatment decides. If the table is "
            "small, name fewer."
        )
    if model.chance_of_such_balance() < _SUSPICIOUS:
        warn(
            "The covariates are better balanced than randomization would leave them. If these rows "
            "were chosen by matching, the benchmarks are far too small: give the whole table.",
            DataWarning,
        )
