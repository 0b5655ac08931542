"""The base of a null that is true if any choice of options within a budget is."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property, partial
from typing import ClassVar

import attrs
import numpy as np

from toolkit import validators
from toolkit.arrays import Booleans, Floats, read_only
from toolkit.errors import DataError, UnsupportedError
from toolkit.interfaces.descriptions import best_or_equal
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull, NullHypothesis
from toolkit.interfaces.parameters import Range, declared
from toolkit.program.option_region import OptionRegion
from toolkit.program.options import Menu, Options
from toolkit.program.region import Region
from toolkit.references.poisson_guard import PoissonGuard
from toolkit.reprs import brief_repr
from toolkit.solvers.solver import Solver
from toolkit.study.study import Study

# The options that a set should list in full: if their order is immaterial, and if it is not.
_FEW, _MANY = 4, 64
_PROBES = 6


@attrs.frozen(repr=False)
class CompositeNull(NullHypothesis):
    r"""The base of a null that leaves each matched set several options, within one budget.

    Subclass it as a frozen attrs class and define `options`. Option $o$ of set $i$ fixes the set's
    scores and spends $c_{io}$. It gets a share $w_{io}$ and chances $p_{io}$ of its own, which
    give it an excess $e_{io}$ and a variance $V_{io}$. The deviate is

    $$
    \min_{w, p} \frac{\sum w_{io} \, e_{io}(p_{io})}{\sqrt{\sum w_{io} V_{io}(p_{io})}}
    \quad \text{subject to} \quad \sum w_{io} c_{io} \le B
    $$

    and to the balance tests. Shares between 0 and 1 err on the safe side, and need no integer
    solver. The model must have an oracle, and restrict each set separately. The use with balance
    tests and the guard for rare events are ours, and not peer reviewed.

    Parameters
    ----------
    tail : {"auto", "normal"}
        "auto" guards the normal tail with a Poisson one. "normal" does not, as the R packages do
        not, and warns where that matters.

    Examples
    --------
    Treatment does nothing, but up to `effect` treated units' events were recorded in error:

    >>> import attrs
    >>> import numpy as np
    >>> from toolkit import Analysis, CompositeNull, Options, Study, parameter
    >>> from toolkit_models import Rosenbaum
    >>> @attrs.frozen
    ... class Misrecorded(CompositeNull):
    ...     effect: int = parameter(low=0, integer=True, default=0)
    ...     def options(self, study, side, most):
    ...         study.require_matched("Misrecorded", "", pairs=True)
    ...         scores = np.array([study.outcome, study.outcome * ~study.treatment])
    ...         errors = study.sets.sum(study.outcome - scores)
    ...         return Options(side * scores, errors, self.effect)
    >>> study = Study.from_counts(discordant=(60, 20), concordant=(10, 110))
    >>> analysis = Analysis(study, Rosenbaum(1.5), null=Misrecorded(), alternative="greater")
    >>> analysis.confidence_interval().low
    7.0
    """

    is_sharp: ClassVar[bool] = False

    is_composite: ClassVar[bool] = True
    """Whether it has `options`. Their budget is the whole study's, which no split may divide."""

    tail_method: str = attrs.field(
        default="auto", validator=validators.one_of("auto", "normal"), alias="tail", kw_only=True
    )

    def __repr__(self) -> str:
        fields = attrs.fields(type(self))
        text = brief_repr(self, always=[field.name for field in fields if not field.kw_only])
        # The inherited option is the first field, but reads best as the last.
        tail = f"tail={self.tail_method!r}, "
        return f"{text.replace(tail, '', 1)[:-1]}, {tail[:-2]})" if tail in text else text

    @abstractmethod
    def options(self, study: Study, side: int, most: int) -> Options:
        """List every way in which the null of one side could be true.

        Parameters
        ----------
        study : Study
        side : int
            1 for the null that the effect is at most `effect`, and -1 for at least. In both, a
            large treated total of the scores must be evidence against it.
        most : int
            A hint, which may be ignored: list a set with more options than this as `unordered`.
        """

    def effect_range(self, study: Study) -> tuple[float, float]:
        """The least and greatest effects for intervals. By default, those that were declared."""
        return declared(self).get("effect", Range(-np.inf))[:2]

    def examine(self, study: Study) -> str | None:
        """Raise if the study cannot be used; or say why it suits this null poorly, if it does."""
        return None

    def statistic(self, study: Study) -> Floats:
        """Give the outcomes less the effect. They only pace searches: tests use `options`."""
        return study.outcome - getattr(self, "effect", 0.0) * study.exposure

    def solver(self, requested: Solver) -> Solver:
        if requested.needs_constraints:
            raise UnsupportedError(
                f"{type(self).__name__} prices its options in the model's oracle, which "
                f'{type(requested).__name__} does not use. Use solver="auto".'
            )
        return requested

    def bind(self, study: Study, alternative: str) -> BoundNull:
        name = type(self).__name__
        study.require_matched(name, "Use SharpNull or NeymanNull, with StratifiedOdds.")
        if study.lacks_concordant_pairs:
            raise DataError(
                f"{name} speaks of all the units, so it needs the concordant pairs too. Give "
                "from_counts concordant=(both, neither)."
            )
        reference = PoissonGuard(is_on=self.tail_method == "auto")
        return _WithOptions(self, study, alternative, self.examine(study), reference=reference)


@attrs.frozen(eq=False, slots=False)
class _WithOptions(BoundNull):
    """A `CompositeNull` on a study."""

    _caution: str | None = None

    def caution(self, *, interval: bool) -> str | None:
        return self._caution

    @property
    def domain(self) -> Range:
        low, high = self.null.effect_range(self.study)
        return super().domain._replace(low=low, high=high)

    def scores(self, model: SensitivityModel, side: int) -> Floats:
        """The options hold the scores, so this row only tells `region` the side."""
        return side * self.study.exposure[None]

    def region(self, model: SensitivityModel, scores: Floats) -> Region:
        study, name = self.study_for(model), type(model).__name__
        plain = model.region(study, scores)
        if not (plain.has_oracle and plain.separate_sets):
            fault = "couples the sets" if plain.has_oracle else "has no oracle"
            raise UnsupportedError(
                f"{type(self.null).__name__} needs a model whose oracle restricts each set "
                f"separately, and {name} {fault}. Use Rosenbaum, or a subclass of OddsBounds."
            )
        if not scores[0].any():  # Only feasibility is in question, and no option bears on that.
            return plain
        side, with_balance = int(np.sign(scores[0] @ study.exposure)), len(scores) > 1
        menu = self._menu(side, _MANY if with_balance else _FEW, with_balance)
        if menu.unordered.any() and (is_uneven := _tells_units_apart(model, study)).any():
            menu = self._menu(side, _MANY, with_balance)
            if len(faulty := np.flatnonzero(menu.unordered & is_uneven)):
                raise UnsupportedError(
                    f"{type(self.null).__name__} cannot list every option of set "
                    f"{study.sets.labels.tolist()[faulty[0]]!r}, which has "
                    f"{study.sets.sizes[faulty[0]]} units, so the model must treat those units "
                    f"alike, and {name} does not. Use Rosenbaum, or match in smaller sets."
                )
        region = OptionRegion(study, menu, scores[1:], partial(best_or_equal, model, study), name)
        if plain.caveat:
            region.caveat = f"{plain.caveat} {region.caveat}"
        return region

    def _menu(self, side: int, most: int, with_balance: bool) -> Menu:
        if (key := (side, most, with_balance)) not in self._menus:
            options, name = self.null.options(self.study, side, most), type(self.null).__name__
            self._menus[key] = Menu.of(
                options, self.study, f"{name}.options", with_balance=with_balance
            )
        return self._menus[key]

    @cached_property
    def _menus(self) -> dict[tuple[int, int, bool], Menu]:
        return {}


def _tells_units_apart(model: SensitivityModel, study: Study) -> Booleans:
    """Find the sets whose largest mean changes when arbitrary weights move among their units."""
    sets, rng = study.sets, np.random.default_rng(0)
    starts, sizes = sets.edges[:-1][sets.index], sets.sizes[sets.index]
    places, is_uneven = np.arange(len(study)) - starts, np.zeros(len(sets), dtype=bool)
    for probe in range(_PROBES):
        # Skewed weights favour few units, or most. Random turns leave no set as it was.
        weights = (-1) ** probe * rng.random(len(study)) ** (1 + 3 * (probe // 2))
        turned = weights[starts + (places + rng.integers(1, sets.sizes)[sets.index]) % sizes]
        first, second = (
            sets.sum(w * best_or_equal(model, study, read_only(w))) for w in (weights, turned)
        )
        is_uneven |= np.abs(first - second) > 1e-10
    return is_uneven
