"""Measure the size and power of the weak null's methods.

python -m tests.simulations.weak_null
"""

from functools import partial
from itertools import product

import attrs
import numpy as np
import pandas as pd

from tests.simulations.command import parse_options, report_size, run_cell, show
from toolkit import Analysis, NeymanNull, Sets, SharpNull, Study
from toolkit_balance import Univariate
from toolkit_models import Rosenbaum

EFFECTS = ("constant", "heterogeneous", "skewed")


@attrs.frozen
class WeakDesign:
    """Matched sets whose individual effects average exactly `average`.

    In each set the true probabilities are the extreme ones that most favour a large
    treated-minus-control difference or, with ``bias="covariate"``, a large x among the treated.
    """

    design: str
    count: int
    gamma: float
    effects: str
    average: float = 0.0
    bias: str = "outcome"

    def __call__(self, rng):
        sizes = np.full(self.count, 2) if self.design == "pairs" else rng.integers(2, 6, self.count)
        sets = Sets(sizes, np.arange(self.count))
        units = len(sets.index)
        # +1 where the set has one treated unit, and -1 where it has one control.
        sign = np.where((sizes > 2) & (rng.random(self.count) < 0.3), -1, 1)[sets.index]
        x, noise, spread = rng.standard_normal((3, units))
        control = 0.6 * x + 0.8 * noise if self.bias == "outcome" else 0.3 * x + noise
        effect = {
            "constant": 0 * spread,
            "heterogeneous": 3 * spread,
            "skewed": -np.exp(1.2 * spread),
        }[self.effects]
        treated = control + effect - effect.mean() + self.average

        # The difference in means that each unit would produce if it were singled out.
        alone, rest = np.where(sign > 0, treated, control), np.where(sign > 0, control, treated)
        difference = sign * (alone - (sets.sum(rest)[sets.index] - rest) / (sizes[sets.index] - 1))
        favoured = difference if self.bias == "outcome" else sign * x
        odds = np.where(sets.centre(favoured) > 0, self.gamma, 1.0)
        speed = odds / rng.standard_exponential(units)
        z = (speed == sets.max(speed)[sets.index]) == (sign > 0)
        return Study.from_arrays(z, np.where(z, treated, control), sets.index, covariates={"x": x})


@attrs.frozen
class Lopsided:
    """Pairs with zero average effect, in which the sharp null's test is known to fail.

    One pair in ten has a large negative effect, which the likelier assignment all but hides. The
    sharp null assumes that the unseen difference is as small as the one seen, and so understates
    the variance.
    """

    count: int
    gamma: float

    def __call__(self, rng):
        effect = np.where(np.arange(self.count) % 10 == 0, -9.0, 1.0)
        effect -= effect.mean()
        swing = np.abs(effect) * (1 + 0.1 * rng.random(self.count))
        favoured = rng.random(self.count) < self.gamma / (1 + self.gamma)
        return Study.from_differences(effect + np.where(favoured, swing, -swing))


def methods(design, gamma, alternatives=("greater",)):
    balance = Univariate("x")
    settings = {
        "weighted": {"null": NeymanNull()},
        "weighted + x": {"null": NeymanNull(), "balance": balance},
        "studentized": {"null": NeymanNull(method="studentized")},
        "uncorrected": {"null": NeymanNull(reference="normal")},
        "sharp": {"null": SharpNull()},
    }
    if design == "pairs":
        settings |= {
            "Monte Carlo": {"null": NeymanNull(method="studentized", reference="monte-carlo")},
            "program": {"null": NeymanNull(method="program")},
            "program + x": {"null": NeymanNull(method="program"), "balance": balance},
        }
    return {
        name + ", two-sided" * (alternative == "two-sided"): partial(
            Analysis, model=Rosenbaum(gamma), alternative=alternative, **chosen
        )
        for name, chosen in settings.items()
        for alternative in alternatives
        if alternative == "greater" or name in ("weighted", "weighted + x", "studentized")
    }


def main():
    options = parse_options(__doc__, runs=1000)
    keys = ["design", "sets", "gamma", "effects"]
    cells = product(("pairs", "full"), (30, 100, 500), (1, 3), EFFECTS)
    size = pd.concat(
        run_cell(
            options,
            "weak null size",
            WeakDesign(*cell),
            methods(cell[0], cell[2], ("greater", "two-sided")),
            **dict(zip(keys, cell, strict=True)),
        )
        for cell in cells
    )
    largest = size.pivot_table("rejected_or_falsified", keys[:3], "analysis", "max", sort=False)
    show("Size at 0.05: the largest over the three kinds of effect", largest)
    defaults = ~size["analysis"].isin(["uncorrected", "sharp"])
    for label, chosen in [("From 100 sets", size["sets"] >= 100), ("30 sets", size["sets"] < 100)]:
        print(f"\n{label}:")
        report_size(size[defaults & chosen], options.runs)

    unconstrained = {
        name: method for name, method in methods("pairs", 3).items() if "+" not in name
    }
    fault = run_cell(options, "weak fault", Lopsided(500, 3), unconstrained)
    show(
        "Size where the sharp null's test fails",
        fault.set_index("analysis")[["rejected", "failed"]],
    )

    power = pd.concat(
        run_cell(
            options,
            "weak power",
            WeakDesign(design, 500, 3, effects, average, "covariate"),
            methods(design, 3),
            design=design,
            effects=effects,
            average=average,
        )
        for design, effects, average in [
            ("pairs", "constant", 0.6),
            ("pairs", "heterogeneous", 1.5),
            ("pairs", "constant", 2.0),
            ("full", "constant", 0.7),
        ]
    )
    show(
        "Power, 500 sets, gamma 3",
        power.pivot_table("rejected", ["design", "effects", "average"], "analysis", sort=False),
    )
    print(f"\n{power['failed'].sum()} failed analyses.")


if __name__ == "__main__":
    main()
