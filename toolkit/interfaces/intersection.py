"""The intersection of sensitivity models."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.errors import UnsupportedError, suggest
from toolkit.interfaces.model import SensitivityModel, defines
from toolkit.interfaces.parameters import Range, declared, field_names, vary
from toolkit.program.region import Region
from toolkit.study.study import Study


@attrs.frozen(repr=False)
class Intersection(SensitivityModel):
    """The allocations that all of some models allow; see `SensitivityModel.__and__`."""

    parts: tuple[SensitivityModel, ...]

    def __attrs_post_init__(self) -> None:
        for part in self.parts:
            if not defines(type(part), "constraints"):
                raise UnsupportedError(
                    f"An intersection is solved from its models' constraints, and "
                    f"{type(part).__name__} has none. Define its constraints too."
                )

    def __repr__(self) -> str:
        return " & ".join(map(repr, self.parts))

    @property
    def error_rate(self) -> float:
        return sum(part.error_rate for part in self.parts)

    def constraints(self, p: Any, study: Study) -> list[Any]:
        return [constraint for part in self.parts for constraint in part.constraints(p, study)]

    def region(self, study: Study, scores: Floats) -> Region:
        study.require_matched("An intersection", "Use one model for strata.")
        for part in self.parts:
            part.region(study, scores)  # Each may refuse the design.
        region = super().region(study, scores)
        region.may_be_empty = True
        return region

    def probability_range(self, study: Study) -> tuple[Floats, Floats]:
        """Within every part's range, which is conservative. A part may have none."""
        ranges = []
        for part in self.parts:
            with suppress(UnsupportedError):
                ranges.append(part.probability_range(study))
        if not ranges:
            return super().probability_range(study)
        lows, highs = zip(*ranges, strict=True)
        # Ranges that do not meet belong to an empty model, of which any conclusion holds.
        low, high = np.max(lows, axis=0), np.min(highs, axis=0)
        return np.minimum(low, high), np.maximum(low, high)

    def _targets(self) -> dict[str, tuple[str, list[int]]]:
        """For each name that can be varied, the field and the parts that it stands for."""
        holders: dict[str, list[int]] = {}
        for position, part in enumerate(self.parts):
            for name in field_names(part):
                holders.setdefault(name, []).append(position)
        targets = {name: (name, positions) for name, positions in holders.items()}
        for name, positions in holders.items():
            if len(positions) > 1:
                targets |= {f"{name}_{i + 1}": (name, [i]) for i in positions}
        return targets

    def _declared(self) -> dict[str, Range]:
        found = {}
        for alias, (name, positions) in self._targets().items():
            ranges = [declared(self.parts[i]).get(name) for i in positions]
            if None not in ranges:
                lows, highs, integers = zip(*filter(None, ranges), strict=True)
                found[alias] = Range(max(lows), min(highs), any(integers))
        return found

    def _varied(self, values: Mapping[str, Any]) -> Intersection:
        targets, parts = self._targets(), list(self.parts)
        for alias, value in values.items():
            if alias not in targets:
                raise UnsupportedError(
                    f"{self!r} has no field {alias!r} to vary. {suggest(alias, targets)}"
                )
            name, positions = targets[alias]
            for i in positions:
                parts[i] = vary(parts[i], **{name: value})
        return Intersection(tuple(parts))
