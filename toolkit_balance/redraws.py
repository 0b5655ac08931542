"""The studies that matching could have given, and the deviates of balance scores in them."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from toolkit import BalanceScore, Part, Study, silenced
from toolkit.simulation import Rematched
from toolkit_balance.chances import chance_of_treatment

Key = tuple[int, str, int]
"""A score's part and name, and how many earlier scores of that part have the same name."""

# `simulate` seeds its runs by their numbers alone, and a run must not be among its own draws.
_STREAM = 2**31


@attrs.frozen
class Draw:
    """What is kept of a redrawn study."""

    deviates: dict[Key, float]
    counts: dict[str, int]
    uses_every_row: bool


@attrs.frozen(eq=False)
class Redraws:
    """Call it with a draw's number to redraw the study and measure its balance."""

    study: Study
    generator: Rematched
    divide: Callable[[Study], Sequence[Part]]
    seed: int

    def __call__(self, number: int) -> Draw:
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(_STREAM, number)))
        with silenced():
            return self._measure(_without_effects(self.generator(rng), self.study, rng))

    def _measure(self, drawn: Study) -> Draw:
        chances = chance_of_treatment(drawn, drawn.column(self.generator.propensity))
        deviates = {
            key: _within(score, part, drawn).deviate(drawn, chances)
            for position, part in enumerate(self.divide(drawn))
            for key, score in keyed(position, part)
        }
        return Draw(deviates, counts(drawn), not drawn.left_out)


def keyed(position: int, part: Part) -> Iterator[tuple[Key, BalanceScore]]:
    """A part's scores, each with the key by which it is known in another study."""
    seen: Counter[str] = Counter()
    for score in part.scores:
        yield (position, score.name, seen[score.name]), score
        seen[score.name] += 1


def counts(study: Study) -> dict[str, int]:
    return {"units": len(study), "treated units": int(study.treatment.sum())}


def _within(score: BalanceScore, part: Part, study: Study) -> BalanceScore:
    """The score with zeros outside its part."""
    if part.sets is None:
        return score
    inside, values = part.sets[study.sets.index], score.values
    if score.is_joint:
        return attrs.evolve(score, values={name: inside * values[name] for name in values})
    return attrs.evolve(score, values=inside * values)


def _without_effects(drawn: Study, study: Study, rng: np.random.Generator) -> Study:
    """Give each unit that was really treated the outcome of a control from its real set.

    A score that is learned from the drawn controls would otherwise learn the real effect.
    """
    lots = np.where(study.treatment, -1.0, rng.random(len(study)))
    donors = np.lexsort([lots, study.sets.index])[study.sets.edges[1:] - 1]
    borrowed = study.outcome[donors][study.sets.index]
    outcome = drawn.to_rows(drawn.outcome)
    outcome[study.rows[study.treatment]] = borrowed[study.treatment]
    return drawn.with_outcome(outcome)
