"""What the scores that reshape another, to suit a model and a side, have in common."""

from collections.abc import Mapping

import attrs

from toolkit import validators
from toolkit.arrays import Floats
from toolkit.interfaces.model import SensitivityModel
from toolkit.scores.choice import Scores, as_score, check_scores, checked_aim, checked_values
from toolkit.scores.score import Score
from toolkit.study.study import Study


@attrs.frozen
class Aimed(Score):
    """Its values are those of `base`, which a subclass reshapes in `aim`."""

    base: Scores = attrs.field(default="mean", converter=validators.as_copy, validator=check_scores)

    def values(self, y: Floats, study: Study) -> Floats:
        return checked_values(as_score(self.base), y, study)

    def affected_columns(self) -> Mapping[str, str]:
        return as_score(self.base).affected_columns()

    def aim(self, values: Floats, study: Study, model: SensitivityModel, side: int) -> Floats:
        return checked_aim(as_score(self.base), values, study, model, side)
