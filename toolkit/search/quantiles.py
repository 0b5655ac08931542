"""An interval at each of several ranks, for a null about a quantile of the effects."""

from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from toolkit.errors import UnsupportedError
from toolkit.inference.tester import Tester
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull
from toolkit.interfaces.parameters import field_names, vary
from toolkit.progress_bars import tracked
from toolkit.search.intervals import confidence_interval
from toolkit.tables import Row
from toolkit.validators import check_count

_STEPS = 20


def limits(
    testers: Sequence[Tester],
    model: SensitivityModel,
    null: BoundNull,
    ranks: Iterable[int] | None,
    confidence_level: float,
) -> list[Row]:
    if "rank" not in field_names(null.null):
        raise UnsupportedError(
            f"effect_quantiles needs null=EffectQuantile(); got {null.null!r:.80}."
        )
    units = len(null.study)
    if ranks is None:
        ranks = sorted({max(-(-step * units // _STEPS), 1) for step in range(_STEPS + 1)})
    if not np.iterable(ranks):
        raise TypeError(f"ranks must be a list of whole numbers, such as [{units}]; got {ranks!r}.")
    nulls = []
    for rank in ranks:  # All are checked before any is searched.
        check_count("rank", rank)
        nulls.append(vary(null.null, rank=int(rank)).bind(null.study, null.alternative))
    # Fresh testers carry no prices from another rank, so each row is that rank's own interval.
    return [
        {"rank": each.null.rank, "quantile": each.null.rank / units}
        | confidence_interval(
            [*map(attrs.evolve, testers)], model, each, confidence_level
        )._asdict()
        for each in tracked(nulls, "Quantiles")
    ]
