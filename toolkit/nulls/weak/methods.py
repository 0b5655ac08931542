"""The two other tests of Neyman's null: Fogarty's, and the paper's."""

from collections.abc import Sequence

import attrs

from toolkit.arrays import Floats
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull
from toolkit.interfaces.parameters import vary
from toolkit.nulls.weak.paired_program import margin
from toolkit.nulls.weak.region import WeakRegion
from toolkit.nulls.weak.weak_null import Weighted
from toolkit.nulls.weak.weights import WeightBox
from toolkit.program.program import Program
from toolkit.references.rule import Tail
from toolkit.references.sided_test import SidedTest
from toolkit.references.studentized import StudentizedReference, monte_carlo_tail


@attrs.frozen(eq=False, slots=False)
class ByTStatistic(Weighted):
    """Fogarty's test: the t statistic of the weighted differences."""

    draws: int = attrs.field(kw_only=True)
    rng: int = attrs.field(kw_only=True)

    def weights(self, model: SensitivityModel, scores: Floats) -> WeakRegion:
        self.study.require_matched('method="studentized"', 'Use method="weighted".')
        box = super().weights(model, scores)
        if self.correction == "monte-carlo":
            remedy = 'Use reference="corrected".'
            self.study.require_matched("The Monte Carlo reference", remedy, pairs=True)
        return box

    def tail(self, box: WeakRegion, program: Program) -> Tail:
        assert isinstance(box, WeightBox)
        if self.correction == "monte-carlo":
            return monte_carlo_tail(box.x[0], box.pair_gamma, self.draws, self.rng)
        if self.correction == "normal":
            return super().tail(box, program)
        events = box.events(program.two_sided)
        return StudentizedReference(box.skewness, events, terms=len(box.low)).probability


@attrs.frozen(eq=False, slots=False)
class ByProgram(Weighted):
    """The paper's test, for pairs. It has no room for an unseen set, so the default guards it."""

    is_studentized: bool = attrs.field(default=False, kw_only=True)

    def weights(self, model: SensitivityModel, scores: Floats) -> WeightBox:
        self.study.require_matched('method="program"', 'Use method="weighted".', pairs=True)
        box = WeightBox(self.study, model, scores, self.shares)
        box.source = self
        return box

    def tail(self, box: WeakRegion, program: Program) -> Tail:
        assert isinstance(box, WeightBox)
        if self.correction == "normal":
            return super().tail(box, program)
        # Near the critical value the correction lowers a deviate by about the skewness.
        return StudentizedReference(max(box.skewness - margin(box, program), 0.0)).probability

    def guards(self, test: SidedTest) -> Sequence[BoundNull]:
        if self.unseen is None:
            return super().guards(test)
        return [vary(self.null, method="weighted").bind(self.study, self.alternative)]
