"""The graph of permitted matches, which is searched in blocks and never stored."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import attrs
import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.matching.profiles import Profiles

Prices = tuple[Floats, Floats]
"""One for each row and one for each column. An edge's *slack* is its distance less its ends'."""

Block = tuple[Integers, int, Floats]
"""Some rows, a first column, and the slacks from there on: infinite where there is no edge."""

TIED = 4  # Totals that differ by this many steps of the resolution count as equal.
_BLOCK = 2**16  # Numbers held at once: few enough to stay in the processor's cache.


@attrs.frozen(eq=False)
class Graph:
    """Row ``i`` may be matched to the columns from ``starts[i]`` up to ``stops[i]``.

    An edge is one number, ``row * len(columns) + column``. The solver sees its distance as a
    whole multiple of `resolution`.
    """

    rows: Profiles
    columns: Profiles
    starts: Integers
    stops: Integers
    resolution: float

    @classmethod
    def between(cls, rows: Profiles, columns: Profiles) -> Graph:
        """Permit the matches that lie within the caliper."""
        starts = np.searchsorted(columns.log_odds, rows.log_odds - 1, "left")
        stops = np.searchsorted(columns.log_odds, rows.log_odds + 1, "right")
        longest = 4 * max((arm.points**2).sum(axis=1).max() for arm in (rows, columns))
        # Coarser than the rounding of floats, and than would overflow the solver's integers.
        steps = min(2**43, 2**52 / (rows.counts.sum() + columns.counts.sum()))
        return cls(rows, columns, starts, stops, max(longest, 1) / steps)

    @cached_property
    def flipped(self) -> Graph:
        """The same graph, with rows and columns exchanged."""
        columns = np.arange(len(self.columns))
        starts, stops = (np.searchsorted(e, columns, "right") for e in (self.stops, self.starts))
        return Graph(self.columns, self.rows, starts, stops, self.resolution)

    def ends(self, edges: Integers) -> tuple[Integers, Integers]:
        return np.divmod(edges, len(self.columns))

    def flip(self, edges: Integers) -> Integers:
        """These edges' numbers in the flipped graph."""
        rows, columns = self.ends(edges)
        return columns * len(self.rows) + rows

    def distances(self, edges: Integers) -> Floats:
        distances = np.empty(len(edges))
        step = _BLOCK // (self.rows.points.shape[1] + 1) + 1
        for first in range(0, len(edges), step):
            rows, columns = self.ends(edges[first : first + step])
            gaps = self.rows.points[rows] - self.columns.points[columns]
            distances[first : first + step] = np.einsum("ij,ij->i", gaps, gaps)
        return distances

    def least_slacks(self, column_prices: Floats) -> Floats:
        """The highest price that each row can bear; zero for a row with no edge."""
        least = np.zeros(len(self.rows))
        for rows, _, slacks in self.blocks((np.zeros(len(self.rows)), column_prices)):
            least[rows] = slacks.min(axis=1)
        return np.where(least < np.inf, least, 0)

    def best_edges(self, prices: Prices, count: int, below: float) -> Integers:
        """The `count` edges of least slack of each row that has one whose slack is `below`."""
        found = [np.zeros(0, np.intp)]
        for rows, start, slacks in self.blocks(prices):
            wanted = slacks.min(axis=1) < below
            if wanted.any():
                rows, slacks, lines = rows[wanted], slacks[wanted], np.arange(wanted.sum())
                for _ in range(min(count, slacks.shape[1])):
                    best = slacks.argmin(axis=1)
                    permitted = slacks[lines, best] < np.inf
                    found.append((rows * len(self.columns) + start + best)[permitted])
                    slacks[lines, best] = np.inf
        return np.concatenate(found)

    def edges_below(self, prices: Prices, below: float, most: int) -> Integers | None:
        """Every edge whose slack is `below`, or None if there are more than `most`."""
        found = [np.zeros(0, np.intp)]
        for rows, start, slacks in self.blocks(prices):
            lines, columns = np.divmod(np.flatnonzero(slacks < below), slacks.shape[1])
            found.append(rows[lines] * len(self.columns) + start + columns)
            if (most := most - len(lines)) < 0:
                return None
        return np.concatenate(found)

    def blocks(self, prices: Prices) -> Iterator[Block]:
        a, b = self.rows.points, self.columns.points
        # A wobble far below the resolution keeps tied rows from all naming the same few columns.
        wobble_a, wobble_b = (_circle(len(x)) * np.sqrt(self.resolution / 16) for x in (a, b))
        left = np.column_stack([-2 * a, wobble_a, (a * a).sum(axis=1) - prices[0], np.ones(len(a))])
        right = np.vstack([b.T, wobble_b.T, np.ones(len(b)), (b * b).sum(axis=1) - prices[1]])
        step = max(_BLOCK // len(b), 16)
        for first in range(0, len(a), step):
            rows = np.arange(first, min(first + step, len(a)))
            starts, stops = self.starts[rows, None], self.stops[rows, None]
            start, stop = starts[0, 0], stops[-1, 0]
            if start < stop:
                slacks = left[rows] @ right[:, start:stop]
                # Only the block's margins lie outside some row's range.
                before, after = np.arange(start, starts[-1, 0]), np.arange(stops[0, 0], stop)
                slacks[:, : len(before)][before < starts] = np.inf
                slacks[:, stop - start - len(after) :][after >= stops] = np.inf
                yield rows, start, slacks

    def widest_cover(self, degree: int) -> tuple[Integers, int]:
        """Edges that give a partner to the most units of the rows, and the number left without.

        A column's unit takes at most `degree` partners. The ranges rise from row to row, so it
        is best to take the first column that has room.
        """
        if degree >= self.rows.counts.sum():  # No column can run out of room.
            lone = self.starts == self.stops
            firsts = np.arange(len(self.rows)) * len(self.columns) + self.starts
            return firsts[~lone], int(self.rows.counts[lone].sum())
        room = (self.columns.counts * degree).tolist()
        edges, left_out, column = [], 0, 0
        needs = np.column_stack([self.rows.counts, self.starts, self.stops]).tolist()
        for row, (waiting, start, stop) in enumerate(needs):
            column = max(column, start)
            while waiting and column < stop:
                edges.append(row * len(room) + column)
                taken = min(waiting, room[column])
                waiting -= taken
                room[column] -= taken
                column += not room[column]
            left_out += waiting
        return np.array(edges, np.intp), left_out


@attrs.frozen(eq=False)
class Ties(Graph):
    """The edges of a graph that have no slack at its optimal prices, each at distance zero."""

    whole: Graph
    prices: Prices

    @classmethod
    def of(cls, whole: Graph, prices: Prices) -> Ties:
        rows, columns = (
            attrs.evolve(arm, points=arm.points[:, :0]) for arm in (whole.rows, whole.columns)
        )
        return cls(rows, columns, whole.starts, whole.stops, 1.0, whole, prices)

    @cached_property
    def flipped(self) -> Graph:
        return Ties.of(self.whole.flipped, self.prices[::-1])

    def blocks(self, prices: Prices) -> Iterator[Block]:
        both = zip(Graph.blocks(self, prices), self.whole.blocks(self.prices), strict=True)
        for (rows, start, slacks), (_, _, excess) in both:
            slacks[excess > TIED * self.whole.resolution] = np.inf
            yield rows, start, slacks


def _circle(count: int) -> Floats:
    """Points spread over the unit circle, with consecutive ones far apart."""
    angles = np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.column_stack([np.cos(angles), np.sin(angles)])
