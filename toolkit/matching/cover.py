"""Least-cost edge covers of a bipartite graph, each by one assignment problem.

An infinite cost forbids an edge. As many vertices as possible are covered.
"""

import numpy as np

from toolkit.arrays import Floats, Integers

Edges = tuple[Integers, Integers]


def free_cover(costs: Floats) -> Edges:
    """Every vertex takes its cheapest edge, unless sharing an edge saves more than it costs."""
    row_least, column_least = costs.min(axis=1), costs.min(axis=0)
    row_has, column_has = np.isfinite(row_least), np.isfinite(column_least)
    saving = np.add.outer(np.where(row_has, row_least, 0), np.where(column_has, column_least, 0))
    rows, columns = _profitable_pairs(costs - saving)
    row_has[rows] = column_has[columns] = False
    lone_rows, lone_columns = np.flatnonzero(row_has), np.flatnonzero(column_has)
    return _stars(
        np.concatenate([rows, lone_rows, costs[:, lone_columns].argmin(axis=0)]),
        np.concatenate([columns, costs[lone_rows].argmin(axis=1), lone_columns]),
    )


def capped_cover(costs: Floats, degree: int) -> Edges:
    """No vertex has more than `degree` edges.

    Each vertex gets that many copies, and a reward that outweighs any cost for using the first.
    """
    rows, columns = costs.shape
    reward = 1 + (rows + columns) * costs[np.isfinite(costs)].max(initial=0)
    copies = np.tile(costs, (min(degree, columns), min(degree, rows)))
    copies[:rows] -= reward
    copies[:, :columns] -= reward
    chosen_rows, chosen_columns = _profitable_pairs(copies)
    return _stars(chosen_rows % rows, chosen_columns % columns)


def _profitable_pairs(costs: Floats) -> Edges:
    """The least-cost matching that is free to leave any vertex out."""
    from scipy.optimize import linear_sum_assignment

    rows, columns = linear_sum_assignment(np.minimum(costs, 0))
    worthwhile = costs[rows, columns] < 0
    return rows[worthwhile], columns[worthwhile]


def _stars(rows: Integers, columns: Integers) -> Edges:
    """Drop edges that both ends can spare. Ties leave such edges, and a matched set is a star."""
    row_degree, column_degree = np.bincount(rows), np.bincount(columns)
    kept = np.ones(len(rows), dtype=bool)
    for edge, (row, column) in enumerate(zip(rows, columns, strict=True)):
        if row_degree[row] > 1 and column_degree[column] > 1:
            kept[edge] = False
            row_degree[row] -= 1
            column_degree[column] -= 1
    return rows[kept], columns[kept]
