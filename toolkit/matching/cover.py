"""The best match of two arms, as a cover of their units by edges.

In order of priority: the most units covered, the least total distance, the most sets, and the
least sum of squared set sizes. Such a cover is made of stars, since an edge that both of its ends
can spare only adds distance or costs a set.

As a flow, each row's unit sends one to a column's unit. A hub supplies and collects the further
edges of a star's centre, and two more nodes stand in as partners of the units left out.

A match of several controls to each treated unit needs no hub. There each row's unit sends that
many, and has one stand-in for a first control that it lacks, another for a second, and so on.
"""

from collections.abc import Callable
from functools import cache, partial

import attrs
import numpy as np

from toolkit.arrays import Integers
from toolkit.matching.flow import Arcs
from toolkit.matching.graph import TIED, Graph, Prices, Ties
from toolkit.matching.pricing import Flow, Report, flow_along, optimal_flow, promising_edges

_FEW_PROFILES = 1000  # With no more in one arm, a match needs no coarser one to start from.
_MOST_DENSE_DISTANCES = 25_000_000
_MOST_USEFUL_EDGES = 8  # For each profile, on average.


def best_cover(graph: Graph, degree: int, report: Report) -> tuple[Integers, Integers]:
    """The units at the two ends of each edge, when no unit has more than `degree` edges."""
    fewer, more = sorted(int(arm.counts.sum()) for arm in (graph.rows, graph.columns))
    if degree == 1 and fewer <= _FEW_PROFILES and fewer * more <= _MOST_DENSE_DISTANCES:
        return _dense_pairs(graph)
    network = _Network.of(graph, min(degree, more), report)
    flow = network.shortest()
    if network.degree > 1:
        flow = network.evenest(flow)
    return _units(graph, flow)


def best_shares(graph: Graph, controls: int, report: Report) -> tuple[Integers, Integers]:
    """The same, when each row's unit is to have this many of the columns' units to itself.

    In order of priority: the most units with a first, the most with a second, and so on, and then
    the least total distance.
    """
    return _units(graph, _Network.sharing(graph, controls, report).shortest())


def _units(graph: Graph, flow: Flow) -> tuple[Integers, Integers]:
    rows, columns = graph.ends(np.repeat(flow.edges, flow.on_edges))
    return graph.rows.deal(rows), graph.columns.deal(columns)


def _dense_pairs(graph: Graph) -> tuple[Integers, Integers]:
    """A small pair match is quickest as one assignment problem."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    rows, columns = (np.repeat(np.arange(len(a)), a.counts) for a in (graph.rows, graph.columns))
    costs = cdist(graph.rows.points[rows], graph.columns.points[columns], "sqeuclidean")
    forbidden = (columns < graph.starts[rows, None]) | (columns >= graph.stops[rows, None])
    costs[forbidden] = 1 + min(costs.shape) * costs.max()  # More than all the pairs together.
    rows, columns = linear_sum_assignment(costs)
    permitted = ~forbidden[rows, columns]
    return rows[permitted], columns[permitted]


def _useful_edges(graph: Graph, report: Report) -> Integers | None:
    """With no cap, an edge can serve only if it is as short as its ends' nearest edges together.

    None if there are too many such edges to hold.
    """
    rows, columns = (g.least_slacks(np.zeros(len(g.columns))) for g in (graph, graph.flipped))
    report(0)
    most = _MOST_USEFUL_EDGES * (len(rows) + len(columns))
    return graph.edges_below((rows, columns), TIED * graph.resolution, most)


def _fullest_matches(graph: Graph, most: int) -> tuple[Integers, Integers, Integers]:
    """How many places can be filled, if each row's unit has from 0 to `most` of them.

    That curve is concave. This gives its corners' two coordinates, and the edges of their matches.
    An augmenting path takes no control from a unit, so one match along them attains every point.
    """

    @cache
    def fullest(places: int) -> tuple[Integers, int]:
        rows = attrs.evolve(graph.rows, counts=places * graph.rows.counts)
        edges, empty = attrs.evolve(graph, rows=rows).widest_cover(1)
        return edges, int(rows.counts.sum()) - empty

    def corners(low: int, high: int) -> list[int]:
        middle = (low + high) // 2
        start, between, end = (fullest(places)[1] for places in (low, middle, high))
        is_straight = (between - start) * (high - low) == (end - start) * (middle - low)
        return [high] if is_straight else corners(low, middle) + corners(middle, high)

    places = corners(0, most)
    edges, filled = zip(*map(fullest, places), strict=True)
    return np.array([0, *places]), np.array([0, *filled]), np.concatenate(edges)


@attrs.frozen(eq=False)
class _Network:
    """The flow problem of a graph. Its last nodes are the hub, if any, and the stand-ins."""

    graph: Graph
    degree: int
    supplies: Integers
    left_out: Arcs
    edges: Integers  # Enough to cover the most units.
    complete: bool  # Whether they include every edge that a shortest cover could use.
    report: Report
    pose: Callable[..., "_Network"]  # The same problem, for another graph and report.

    @classmethod
    def of(cls, graph: Graph, degree: int, report: Report) -> "_Network":
        # By Mendelsohn and Dulmage's theorem, one cover reaches the most units of both arms.
        of_rows, lone_rows = graph.widest_cover(degree)
        of_columns, lone_columns = graph.flipped.widest_cover(degree)
        profiles = np.concatenate([graph.rows.counts, -graph.columns.counts])
        hub, others = len(profiles), [-lone_rows, lone_columns]
        rows = np.flatnonzero((profiles > 0) & (lone_rows > 0))
        columns = np.flatnonzero((profiles < 0) & (lone_columns > 0))
        left_out = Arcs.join(  # With room to spare, so that no such arc is ever full.
            Arcs.between(rows, hub + 1, 1 + profiles[rows]),
            Arcs.between(hub + 2, columns, 1 - profiles[columns]),
        )
        supplies = np.concatenate([profiles, [-profiles.sum() - sum(others)], others])
        uncapped = degree >= max(graph.rows.counts.sum(), graph.columns.counts.sum())
        useful = _useful_edges(graph, report) if uncapped else None
        edges = np.append(of_rows, graph.flipped.flip(of_columns)) if useful is None else useful
        pose = partial(cls.of, degree=degree)
        return cls(graph, degree, supplies, left_out, edges, useful is not None, report, pose)

    @classmethod
    def sharing(cls, graph: Graph, controls: int, report: Report) -> "_Network":
        treated, spare = graph.rows.counts, graph.columns.counts
        places, filled, edges = _fullest_matches(graph, min(controls, int(spare.sum())))
        # Places between two corners of that curve are alike, and share a stand-in.
        lacking = np.diff(places * treated.sum() - filled)
        rows, first = np.arange(len(treated)), len(treated) + len(spare)
        runs = enumerate(np.diff(places)[lacking > 0], first + 1)
        left_out = Arcs.join(
            Arcs.between(first, np.arange(len(treated), first), 1 + spare),
            *(Arcs.between(rows, node, run * treated) for node, run in runs),
        )
        others = [spare.sum() - filled[-1], *-lacking[lacking > 0]]
        supplies = np.concatenate([places[-1] * treated, -spare, others])
        pose = partial(cls.sharing, controls=controls)
        return cls(graph, 1, supplies, left_out, edges, False, report, pose)

    @property
    def counts(self) -> Integers:
        return np.concatenate([self.graph.rows.counts, self.graph.columns.counts])

    def shortest(self) -> Flow:
        """A flow of the least total distance."""
        edges, others = self.edges, self.left_out
        if self.degree > 1:
            others = Arcs.join(self._all_further_edges(), others)
        if not self.complete:
            edges = np.append(edges, promising_edges(self.graph, self._guess_prices()))
        return self._flow(self.graph, edges, self.supplies, others)

    def evenest(self, shortest: Flow) -> Flow:
        """Among the flows as short as this one, that with the most sets and the most even.

        They differ only on arcs of no reduced cost. There, a unit's k-th further edge costs k.
        A cycle passes the hub once, so it either changes the number of sets or moves one edge
        between centres: that one cost serves both aims, in their order.
        """
        counts, further = self.counts, self._all_further_edges()
        reduced = further.reduced_costs(shortest.potentials)
        full = reduced < -3 * TIED  # With this margin, no tied edge joins two centres.
        fixed = further.net_outflow(further.capacities * full, len(self.supplies))
        most = np.where(~full & (reduced <= TIED), self.degree - 1, 0)
        left_out = self.left_out.where(self.left_out.reduced_costs(shortest.potentials) <= TIED)
        ties, edges = Ties.of(self.graph, shortest.prices), shortest.edges[shortest.slacks <= TIED]

        # Offer each unit a few more edges than it has, and more again where all are taken.
        spare = 2 + 3 * (len(edges) // len(counts))
        offered = np.minimum(shortest.on_others[: len(counts)] // counts + spare, most)
        while True:
            profiles = np.repeat(np.arange(len(counts)), offered)
            k = 1 + np.arange(len(profiles)) - (np.cumsum(offered) - offered)[profiles]
            arcs = further.where(profiles)._replace(capacities=counts[profiles], costs=k)
            flow = self._flow(ties, edges, self.supplies - fixed, Arcs.join(arcs, left_out))
            taken = np.bincount(profiles, flow.on_others[: len(profiles)], len(counts))
            short = (taken == offered * counts) & (offered < most)
            if not short.any():
                return flow
            offered, edges = np.minimum(np.where(short, 4 * offered, offered), most), flow.edges

    def _all_further_edges(self) -> Arcs:
        """For each profile, the arc from or to the hub that lets its units be centres."""
        hub, rows = len(self.counts), len(self.graph.rows)
        room = self.counts * (self.degree - 1)
        return Arcs.join(
            Arcs.between(hub, np.arange(rows), room[:rows]),
            Arcs.between(np.arange(rows, hub), hub, room[rows:]),
        )

    def _flow(self, graph: Graph, edges: Integers, supplies: Integers, others: Arcs) -> Flow:
        if not self.complete:
            return optimal_flow(graph, edges, supplies, others, self.report)
        flow = flow_along(graph, edges, supplies, others)
        self.report(1)
        return flow

    def _guess_prices(self) -> Prices:
        """Prices from a coarser match. They point past the nearest neighbours, if those run out."""
        rows, columns = self.graph.rows, self.graph.columns
        places = self.supplies[0] // rows.counts[0]
        if min(places * len(rows), len(columns)) <= _FEW_PROFILES:
            return np.zeros(len(rows)), np.zeros(len(columns))
        coarse = Graph.between(rows.coarsened(), columns.coarsened())
        prices = self.pose(coarse, report=lambda share: self.report(0)).shortest().prices
        return (
            Graph.between(rows, coarse.columns).least_slacks(prices[1]),
            Graph.between(columns, coarse.rows).least_slacks(prices[0]),
        )
