"""The interface of a sensitivity model, and the intersection that `&` makes of two."""

from __future__ import annotations

from abc import ABC
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from toolkit.arrays import Floats, read_only
from toolkit.errors import UnsupportedError, suggest
from toolkit.interfaces.descriptions import (
    SOLVER_ERROR,
    TWINS,
    best_or_equal,
    checked_oracle,
    defines,
    derived_range,
    has_current_oracle,
    require_same_model,
    set_region,
)
from toolkit.interfaces.inheritance import owner, replaced_since
from toolkit.interfaces.overrides import range_that_covers, region_that_follows
from toolkit.interfaces.parameters import Range, declared_fields, field_names, vary_fields
from toolkit.interfaces.probing import is_coupled
from toolkit.program.region import Region
from toolkit.solvers.extremes import largest_mean
from toolkit.study.study import Study

_DESCRIPTIONS = (*TWINS, "region")


class SensitivityModel(ABC):  # noqa: B024 (any one of three methods makes a model)
    r"""Which distributions of treatment assignment hidden bias could have produced.

    Subclass it as a frozen attrs class and define `constraints`, `oracle` or both. In them,
    ``p[j]`` is the chance that unit ``j`` is the one singled out in its matched set: the treated
    unit or, where several are treated, the control. The searches vary a field declared with
    `parameter`, or one named ``gamma``, and assume that the model grows with it.

    Examples
    --------
    In pairs, let each chance stray from a half by at most `width`, $|p_{ij} - 1/2| \le w$:

    >>> import attrs
    >>> import numpy as np
    >>> from toolkit import Analysis, SensitivityModel, Study, parameter
    >>> @attrs.frozen
    ... class Band(SensitivityModel):
    ...     width: float = parameter(low=0, high=0.5)
    ...     def constraints(self, p, study):
    ...         return [p <= 0.5 + self.width]
    >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
    >>> round(Analysis(study, Band(1 / 6)).test().pvalue, 3)
    0.003
    """

    couples_sets: ClassVar[bool | None] = None
    """Whether the model restricts the sets jointly. By default, probing it finds out."""

    uses_outcomes: ClassVar[bool] = False
    """Whether it reads ``study.outcome``, which then holds the outcomes less the null's effect."""

    any_design: ClassVar[bool] = False
    """Whether its `region` follows `Study.assignment_design`, whatever design that is.

    It is false in a subclass that describes the model anew, unless that declares it again.
    """

    takes_clusters: ClassVar[bool] = False
    """Whether it may be shown a study whose units are clusters, and so bound the bias of those.

    That study has only the columns that are constant within clusters. Like `any_design`, which
    implies it, this is false in a subclass that describes the model anew.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for ability in ("any_design", "takes_clusters"):
            if replaced_since(cls, ability, *_DESCRIPTIONS):
                setattr(cls, ability, False)
        kind: Any = cls
        if replaced_since(cls, "odds_range", *_DESCRIPTIONS):
            kind.odds_range = SensitivityModel.odds_range
        inherits = {
            n for n in ("region", "probability_range") if owner(cls, n) is not SensitivityModel
        }
        if "probability_range" in inherits and replaced_since(
            cls, "probability_range", *_DESCRIPTIONS
        ):
            kind.probability_range = range_that_covers(cls.probability_range, derived_range)
        if "region" in inherits and (overrides := replaced_since(cls, "region", *TWINS)):
            kind.region = region_that_follows(cls.region, overrides, set_region)

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        if not any(defines(cls, method) for method in _DESCRIPTIONS):
            raise TypeError(f"{cls.__name__} must define constraints, oracle or region.")
        return super().__new__(cls)

    def __and__(self, other: SensitivityModel) -> SensitivityModel:
        """The model that allows what both do. Each must state its `constraints`.

        Their error rates add, and searches can vary the parameters of either. A name that both
        have varies both; ``gamma_1`` and ``gamma_2`` vary one.
        """
        if not isinstance(other, SensitivityModel):
            return NotImplemented
        return Intersection((*self.component_models(), *other.component_models()))

    @property
    def error_rate(self) -> float:
        """The chance that the model misses the truth by its own account; added to p-values."""
        return 0.0

    def constraints(self, p: Any, study: Study) -> Sequence[Any]:
        """Convex cvxpy constraints on `p`, which is already a distribution within each set."""
        raise NotImplementedError

    def oracle(self, weights: Floats, study: Study) -> Floats:
        """The ``p`` in the model that maximises ``weights @ p``; it unlocks the fast solver.

        The model may restrict each set separately, which is the quicker, or couple them.
        """
        raise NotImplementedError

    def probability_range(self, study: Study) -> tuple[Floats, Floats]:
        """For each set, the least and greatest chance of the assignment that was observed.

        The weak null needs only this. The default derives it from the model's other descriptions.
        """
        return derived_range(self, study)

    def odds_range(self, study: Study) -> tuple[Floats, Floats] | None:
        """Give each unit's least and greatest odds of treatment, if the model is of that kind.

        Units are then treated independently, given their number. In general strata, weak nulls and
        `Targeted` scores need this. A subclass that describes the model anew loses it.
        """
        return None

    def region(self, study: Study, scores: Floats) -> Region:
        """The moments that the treated totals of `scores`, one statistic a row, could have.

        Override this for strata, or to give the solver more than a linear oracle.
        """
        study.require_matched(type(self).__name__, "Use StratifiedOdds or StratifiedAssignments.")
        return set_region(self, study, scores)

    def best_chances(self, weights: Floats, study: Study) -> Floats | None:
        """Answer as an `oracle` would, however the model is described; None if it is empty."""
        if has_current_oracle(type(self)):
            return checked_oracle(self, study, weights)
        region = self.region(study, read_only((study.sets.centre(weights) * study.signs)[None]))
        found = largest_mean(region)
        return study.chance_of_treatment(region.probabilities(found.point)) if found else None

    def is_coupled(self, study: Study) -> bool:
        """Say whether the model restricts matched sets jointly, by `couples_sets` or a probe."""
        kind = type(self)
        if self.couples_sets is not None and not replaced_since(
            kind, "couples_sets", *_DESCRIPTIONS
        ):
            return self.couples_sets
        tolerance = 1e-9 if has_current_oracle(kind) else 100 * SOLVER_ERROR
        return is_coupled(partial(best_or_equal, self, study), study.sets, tolerance)

    def range_is_conservative(self, study: Study) -> bool:
        """Say whether the model may restrict the sets more than each one's `probability_range`."""
        kind = type(self)
        if kind.probability_range is not SensitivityModel.probability_range:
            return self.couples_sets is not False or self.is_coupled(study)
        # A range is derived from constraints alone only if they leave the sets separate.
        return (defines(kind, "oracle") or defines(kind, "region")) and self.is_coupled(study)

    def component_models(self) -> Sequence[SensitivityModel]:
        """Give the models that this one is the intersection of, which are checked one by one."""
        return (self,)

    def declared_parameters(self) -> dict[str, Range]:
        """Give each parameter's least value, its greatest, and whether it is a whole number."""
        return declared_fields(self)

    def with_values(self, **values: Any) -> Self:
        """Copy the model with other values. A wrapper overrides it and `declared_parameters`."""
        return vary_fields(self, values)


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

    @property
    def uses_outcomes(self) -> bool:  # type: ignore[override]
        return any(part.uses_outcomes for part in self.parts)

    @property
    def takes_clusters(self) -> bool:  # type: ignore[override]
        return all(part.takes_clusters for part in self.parts)

    def component_models(self) -> Sequence[SensitivityModel]:
        return self.parts

    def constraints(self, p: Any, study: Study) -> list[Any]:
        return [constraint for part in self.parts for constraint in part.constraints(p, study)]

    def region(self, study: Study, scores: Floats) -> Region:
        study.require_matched("An intersection", "Use one model for strata.")
        for part in self.parts:
            part.region(study, scores)  # Each may refuse the design.
            if replaced_since(type(part), "constraints", "region"):
                require_same_model(part, study)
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

    def declared_parameters(self) -> dict[str, Range]:
        found = {}
        for alias, (name, positions) in self._targets().items():
            ranges = [self.parts[i].declared_parameters().get(name) for i in positions]
            if None not in ranges:
                lows, highs, integers = zip(*filter(None, ranges), strict=True)
                found[alias] = Range(max(lows), min(highs), any(integers))
        return found

    def with_values(self, **values: Any) -> Self:
        targets, parts = self._targets(), list(self.parts)
        for alias, value in values.items():
            if alias not in targets:
                raise UnsupportedError(
                    f"{self!r} has no field {alias!r} to vary. {suggest(alias, targets)}"
                )
            name, positions = targets[alias]
            for i in positions:
                parts[i] = parts[i].with_values(**{name: value})
        return attrs.evolve(self, parts=tuple(parts))
