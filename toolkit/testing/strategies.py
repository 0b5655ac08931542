"""Random studies."""

import numpy as np
from hypothesis import strategies as st

from toolkit.study.study import Study
from toolkit.validators import check_choice

COVARIATES = ("x1", "x2", "x3")
_DESIGNS = ("pairs", "one-to-many", "full matching", "strata")


def gammas() -> st.SearchStrategy[float]:
    r"""A Hypothesis strategy for $\Gamma$: from 1 to 6 in steps of 0.05, with 1 itself among them.

    Examples
    --------
    >>> from hypothesis import find
    >>> from toolkit.testing import gammas
    >>> find(gammas(), lambda gamma: gamma > 2)
    2.05
    """
    return st.integers(0, 100).map(lambda step: 1 + step / 20)


def studies(
    design: str = "full matching", *, min_sets: int = 16, max_sets: int = 40
) -> st.SearchStrategy[Study]:
    r"""A Hypothesis strategy for small studies, with the covariates ``x1``, ``x2`` and ``x3``.

    Use it to test a property of your own plug-in. A unit with treatment $z$ has

    $$
    y = \tau z + 0.7 u + \varepsilon, \qquad x_1 = u \pm 0.6 z,
    $$

    where $u$, $\varepsilon$, $x_2$ and $x_3$ are independent standard normals, and the study's
    effect $\tau$ is 2.5, -2.5, 1 or 0. So $x_1$ is imbalanced and predicts the outcome $y$,
    deviates are seldom zero, and constraints often bind. Some studies round $y$, to make ties.

    Parameters
    ----------
    design : {"pairs", "one-to-many", "full matching", "strata"}
        The kind of sets to draw.
    min_sets, max_sets : int
        The range of the number of sets. A set has at most six units.

    References
    ----------
    MacIver, Hatfield-Dodds and others (2019), "Hypothesis: A new approach to property-based
    testing", Journal of Open Source Software 4.

    Examples
    --------
    >>> from hypothesis import given, settings
    >>> from toolkit import Analysis
    >>> from toolkit.testing import gammas, studies
    >>> from toolkit_models import Rosenbaum
    >>> @settings(max_examples=3, deadline=None, derandomize=True)
    ... @given(studies("pairs"), gammas())
    ... def test_bias_never_strengthens_the_evidence(study, gamma):
    ...     biased, randomized = (Analysis(study, Rosenbaum(g)).test() for g in (gamma, 1))
    ...     assert biased.deviate <= randomized.deviate + 1e-6
    >>> test_bias_never_strengthens_the_evidence()
    """
    check_choice("design", design, _DESIGNS)
    return st.builds(
        _study,
        st.just(design),
        st.integers(min_sets, max_sets),
        st.sampled_from([2.5, -2.5, 1.0, 0.0]),
        st.booleans(),
        st.integers(0, 2**32 - 1),
    )


def _study(design: str, count: int, effect: float, ties: bool, seed: int) -> Study:
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 2 if design == "pairs" else 5, count, endpoint=True)
    treated = np.ones(count, dtype=int)
    if design == "full matching":
        treated = np.where(rng.random(count) < 0.4, sizes - 1, 1)
    if design == "strata":
        sizes[0] = 6
        treated = np.append(3, rng.integers(1, sizes[1:]))
    z = np.concatenate([rng.permutation(n) < m for n, m in zip(sizes, treated, strict=True)])
    noise, *x = rng.standard_normal((4, len(z)))
    y = noise + 0.7 * x[0] + effect * z
    x[0] += rng.choice([-0.6, 0.6]) * z
    sets, covariates = np.repeat(np.arange(count), sizes), dict(zip(COVARIATES, x, strict=True))
    return Study.from_arrays(z, y.round() if ties else y, sets, covariates=covariates)
