"""One run of a simulation, and what is kept of it."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import attrs
import numpy as np

from toolkit.analysis import Analysis
from toolkit.errors import PluginError, silenced
from toolkit.inference.result import Result
from toolkit.program.program import Status
from toolkit.references.evidence import Decision
from toolkit.simulation.digest import digest
from toolkit.simulation.interrupts import interruptible

Generator = Callable[[np.random.Generator], Any]
Analyses = Mapping[str, Callable[[Any], Analysis | Result | float]]
Numbers = dict[str, float]


def check_functions(generator: Any, analyses: Any) -> None:
    if not callable(generator):
        raise TypeError(
            f"generator must be a function of a numpy Generator; got {generator!r:.80}."
        )
    if (
        not isinstance(analyses, Mapping)
        or not analyses
        or not all(
            isinstance(name, str) and callable(analysis) for name, analysis in analyses.items()
        )
    ):
        raise TypeError(
            'analyses must map names to functions of a study, as in {"plain": lambda study: '
            "Analysis(study, Rosenbaum(2))}."
        )


def stream(seed: int, run: int) -> np.random.Generator:
    """The random numbers of one run, which depend on no other run."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(run,)))


@attrs.frozen
class Run:
    """One line of a checkpoint.

    Attributes
    ----------
    run : int
    outcomes : dict
        For each analysis, "rejected", "retained", "falsified", or "failed: " and the reason.
    study : str, optional
        A digest of what the generator drew. It and `numbers` are the *evidence* for a replay.
    numbers : dict, optional
        For each analysis, its p-value and deviate, where it has them.
    """

    run: int
    outcomes: dict[str, str]
    study: str | None = None
    numbers: dict[str, Numbers] | None = None

    @property
    def verdicts(self) -> dict[str, str]:
        """The outcomes without the reasons for failures, which may quote an address or a path."""
        return {name: outcome.partition(":")[0] for name, outcome in self.outcomes.items()}


@attrs.frozen(eq=False)
class Experiment:
    """All that decides a simulation's runs."""

    generator: Generator
    analyses: Analyses
    alpha: float
    seed: int

    def __call__(self, run: int, evidence: bool) -> Run:
        try:
            with interruptible():
                study = self.generator(stream(self.seed, run))
        except Exception as error:
            failure = f"failed: run {run}, in the generator: {error!r}"
            outcomes = dict.fromkeys(self.analyses, failure)
            return Run(run, outcomes, "", {}) if evidence else Run(run, outcomes)
        drawn = digest(study) if evidence else None  # Before an analysis can change it.
        outcomes, numbers = {}, {}
        for name, analyse in self.analyses.items():
            try:
                with interruptible():
                    answer = analyse(study)
                    outcomes[name] = _decide(answer, self.alpha).value
            except Exception as error:
                outcomes[name] = f"failed: run {run}: {error!r}"
            else:
                numbers[name] = _numbers(answer) if evidence else {}
        return Run(run, outcomes, drawn, numbers if evidence else None)


def require_analysis(name: str, answer: Any) -> Analysis:
    if not isinstance(answer, Analysis):
        raise PluginError(
            f"{name!r} must return an Analysis, so that its model's parameter can be varied; got "
            f"{answer!r:.80}. Leave out the call of test()."
        )
    return answer


def _decide(answer: Any, alpha: float) -> Decision:
    if isinstance(answer, Analysis):
        return answer.decide(alpha)
    if isinstance(answer, Result):
        if answer.status is Status.FALSIFIED:
            return Decision.FALSIFIED
        answer = answer.pvalue
    if isinstance(answer, bool) or not isinstance(answer, Real) or not 0 <= float(answer) <= 1:
        raise PluginError(
            f"An analysis must return an Analysis, a Result or a p-value; got {answer!r:.80}."
        )
    return Decision.REJECTED if answer < alpha else Decision.RETAINED


def _numbers(answer: Analysis | Result | float) -> Numbers:
    """The deviate tells analyses apart where their p-values are both at a floor."""
    if isinstance(answer, Analysis):
        # Deciding takes less than testing, and a checkpoint must not add failures or warnings.
        try:
            with interruptible(), silenced(), np.errstate(all="ignore"):
                answer = answer.test()
        except Exception:
            return {}
    if not isinstance(answer, Result):
        return {"pvalue": float(answer)}
    numbers = {"pvalue": answer.pvalue, "deviate": answer.deviate}
    return {name: float(value) for name, value in numbers.items() if math.isfinite(value)}
