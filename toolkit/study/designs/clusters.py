"""The design in which whole clusters of units are treated."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from toolkit.arrays import Floats, Integers, read_only
from toolkit.errors import DataError
from toolkit.reading.columns.table import Column, Table, describe
from toolkit.study.designs.design import MOST_ASSIGNMENTS, Alternatives, AssignmentDesign, Units
from toolkit.study.designs.draws import Draws
from toolkit.study.designs.moments import Moments
from toolkit.study.designs.two_arms import Strata
from toolkit.study.sets import Sets

_Study = TypeVar("_Study", bound=Units)
_ROUNDING = 8 * float(np.finfo(float).eps)


@attrs.frozen
class Clusters(AssignmentDesign):
    """Any of a set's clusters could have been the treated ones, given their number.

    Every formula is that of the study with one unit a cluster, at the clusters' total scores.
    """

    column: str

    advice = (
        "Clusters take SharpNull, JointNull and NeymanNull's default method, with a model that "
        "declares takes_clusters, such as Rosenbaum or StratifiedOdds, and with scores such as "
        '"mean", "huber" or "aligned_rank".'
    )

    def clusters(self, study: Units) -> NDArray[Any]:
        return study.labels(self.column)

    def assignments(self, study: Units, units: slice) -> Iterator[NDArray[Any]]:
        index = study.clusters.index[units]
        own = slice(index.min(), index.max() + 1)
        return (z[index - own.start] for z in Strata().assignments(study.clusters.study, own))

    def alternatives(self, study: Units, most: int = MOST_ASSIGNMENTS) -> Alternatives:
        clusters = study.clusters
        sets, totals, exposures = Strata().alternatives(clusters.study, most)
        return Alternatives(
            sets, lambda rows: totals(clusters.sum(rows)), lambda p: exposures(p)[clusters.index]
        )

    def draws(self, study: Units, scores: Floats) -> Draws:
        return Strata().draws(study.clusters.study, study.clusters.scores(scores))

    def moments(self, study: Units, rows: Floats, chances: Floats | None = None) -> Moments:
        clusters = study.clusters
        own = None if chances is None else clusters.mean(chances)
        return Strata().moments(clusters.study, clusters.sum(rows), own)

    def redraw(self, study: Units, rng: np.random.Generator, odds: Floats) -> Floats:
        """A cluster's odds are the geometric mean of its units', so that size does not count."""
        clusters = study.clusters
        drawn = clusters.study.redrawn(rng, np.exp(clusters.mean(np.log(odds))))
        return drawn.exposure[clusters.index]


@attrs.frozen(eq=False, repr=False)
class Grouping:
    """A study's clusters, numbered set by set. `Study.clusters` describes its members."""

    study: Any
    index: Integers
    _units: Sets
    _order: Integers  # The units, cluster by cluster.
    _runs: Sets  # The grouping of that order.

    @classmethod
    def of(cls, study: Any, labels: NDArray[Any]) -> Grouping:
        """Group the units by set and label, since studies that are pooled may share labels."""
        import pandas as pd

        codes = pd.factorize(labels, use_na_sentinel=False)[0]
        index = pd.factorize(study.sets.index * len(codes) + codes)[0]
        order, sizes = np.argsort(index, kind="stable"), np.bincount(index)
        runs = Sets(sizes, np.arange(len(sizes)))
        first = order[runs.edges[:-1]]
        if (mixed := study.treatment != study.treatment[first][index]).any():
            raise DataError(
                f"The cluster {labels[mixed.argmax()]!r} has both treated units and controls, so "
                "it was not assigned as a whole. Correct the data or the design."
            )
        whole = attrs.evolve(
            study,
            treatment=study.treatment[first],
            outcome=runs.sum(study.outcome[order]) / sizes,
            sets=Sets(np.bincount(study.sets.index[first]), study.sets.labels),
            rows=study.rows[first],
            table=_SharedColumns(study._table.frame, study.rows, study.rows[first][index]),
            set_columns=(),
            design=None,
            exposure=None,
        )
        return cls(whole, read_only(index), study.sets, order, runs)

    def __repr__(self) -> str:
        return f"Grouping({len(self.index):,} units, {len(self.sizes):,} clusters)"

    @property
    def sizes(self) -> Integers:
        return self._runs.sizes

    def sum(self, values: NDArray[Any]) -> Floats:
        return self._runs.sum(values[..., self._order])

    def mean(self, values: NDArray[Any]) -> Floats:
        return self.sum(values) / self.sizes

    def scores(self, values: Floats) -> Floats:
        """Centre the units' scores within sets, so that size alone is no evidence, and add up."""
        totals = self.sum(self._units.centre(values))
        # Clusters with equal means leave rounding error, which scaling would blow up into a signal.
        return np.where(np.abs(totals) > _ROUNDING * self.sum(np.abs(values)), totals, 0.0)

    def to_units(self, scores: Floats) -> Floats:
        """Give the units' scores that make a test one of these scores of the clusters."""
        return (self.study.sets.centre(scores) / self.sizes)[self.index]


def assigned(study: _Study) -> _Study:
    """The study of what was assigned, on which tests are made: its units, or its clusters."""
    return study.clusters.study if study.clusters else study


def totalled(study: Units, scores: Floats) -> Floats:
    """Turn the units' scores into those of the study that is `assigned`."""
    return study.clusters.scores(scores) if study.clusters else scores


@attrs.frozen(eq=False, repr=False)
class _SharedColumns(Table):
    """A table that gives only the columns in which each cluster has one value."""

    _rows: Integers
    _leaders: Integers  # For each of those rows, the one that stands for its cluster.

    unit_name = "clusters"

    def series(self, column: Column) -> Any:
        series = super().series(column)
        codes = series.factorize()[0]
        if (differs := codes[self._rows] != codes[self._leaders]).any():
            raise DataError(
                f"{describe(column)} varies within a cluster, in "
                f"{self.name_rows(self._rows[differs])}, but a model of clusters needs one value "
                "for each. Give every row its cluster's value."
            )
        return series
