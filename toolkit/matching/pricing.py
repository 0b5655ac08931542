"""The least-cost flow over all of a graph's edges, found while holding only a few of them."""

from collections.abc import Callable

import attrs
import numpy as np

from toolkit.arrays import Integers
from toolkit.matching.flow import Arcs, least_cost_flow
from toolkit.matching.graph import Graph, Prices

Report = Callable[[float], object]
"""Called after each round with the share of the rows that would gain by no other edge."""

_NEW_EDGES = 6  # For each profile, in one round.
_KEPT_EDGES = 4  # For each profile, on average.


@attrs.frozen(eq=False)
class Flow:
    """An optimal flow. Nodes are the graph's rows, then its columns, then any others."""

    edges: Integers
    on_edges: Integers
    on_others: Integers
    slacks: Integers  # Of the edges, in steps of the resolution.
    potentials: Integers
    prices: Prices


def promising_edges(graph: Graph, prices: Prices) -> Integers:
    """Every row's and every column's edges of least slack."""
    of_rows = graph.best_edges(prices, _NEW_EDGES, np.inf)
    return np.concatenate([of_rows, _of_columns(graph, prices, np.inf)])


def optimal_flow(
    graph: Graph, edges: Integers, supplies: Integers, others: Arcs, report: Report
) -> Flow:
    """Solve with the given edges, add those whose slack is negative, and repeat.

    When none is left, the prices prove by duality that no other edge could lower the cost. The
    first edges must admit a flow.
    """
    most, cost = _KEPT_EDGES * len(supplies), np.inf
    while True:
        flow = flow_along(graph, edges, supplies, others)
        of_rows = graph.best_edges(flow.prices, _NEW_EDGES, -graph.resolution)
        report(1 - len(_distinct(graph.ends(of_rows)[0])) / len(graph.rows))
        if not len(of_rows):
            return flow
        edges, previous = flow.edges, cost
        cost = float(graph.distances(edges) @ flow.on_edges + others.costs @ flow.on_others)
        # Edges are dropped only after a gain, so that the rounds cannot go in a circle.
        if len(edges) > most and cost < previous:
            edges = edges[flow.slacks <= np.partition(flow.slacks, most)[most]]
        edges = np.concatenate([edges, of_rows, _of_columns(graph, flow.prices, -graph.resolution)])


def flow_along(graph: Graph, edges: Integers, supplies: Integers, others: Arcs) -> Flow:
    """The least-cost flow that uses no other edges."""
    edges = _distinct(edges)
    rows, columns = graph.ends(edges)
    costs = np.rint(graph.distances(edges) / graph.resolution).astype(np.intp)
    # More than any set of stars can use, so it never binds; but it stops flow circling for free.
    room = graph.rows.counts[rows] + graph.columns.counts[columns]
    arcs = Arcs.between(rows, len(graph.rows) + columns, room, costs)
    flow, potentials = least_cost_flow(supplies, Arcs.join(arcs, others))
    values = potentials[: len(graph.rows) + len(graph.columns)].astype(float) * graph.resolution
    return Flow(
        edges=edges,
        on_edges=flow[: len(edges)],
        on_others=flow[len(edges) :],
        slacks=arcs.reduced_costs(potentials),
        potentials=potentials,
        prices=(-values[: len(graph.rows)], values[len(graph.rows) :]),
    )


def _of_columns(graph: Graph, prices: Prices, below: float) -> Integers:
    return graph.flipped.flip(graph.flipped.best_edges(prices[::-1], _NEW_EDGES, below))


def _distinct(values: Integers) -> Integers:
    """As `np.unique`, whose hashing is several times slower than this sort."""
    values = np.sort(values)
    return values[np.diff(values, prepend=-1) > 0]
