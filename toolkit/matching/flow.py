"""Minimum-cost flows, by the LEMON library."""

import os
import pickle
import signal
import subprocess
import sys
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from toolkit.arrays import Booleans, Integers
from toolkit.errors import SolverError

# Network simplex is the quickest on small networks, and cost scaling the steadiest on large ones.
# Both are deaf to Ctrl-C, so a large network goes to a process that an interrupt can end.
_MOST_NODES_IN_PROCESS, _MOST_ARCS_IN_PROCESS = 5_000, 80_000
# The answer follows a mark, because a launcher or an imported module may print too.
_MARK = b"\0The flow follows.\0"
_CHILD = f"""
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
from pylmcf.pylmcf_cpp import lmcf_cost_scaling as solve
answer = solve(*pickle.load(sys.stdin.buffer), return_potentials=True)
sys.stdout.buffer.write({_MARK!r} + pickle.dumps(answer))
"""


class Arcs(NamedTuple):
    """The arcs of a network, with whole capacities and costs."""

    tails: Integers
    heads: Integers
    capacities: Integers
    costs: Integers

    @classmethod
    def between(
        cls, tails: ArrayLike, heads: ArrayLike, capacities: ArrayLike, costs: ArrayLike = 0
    ) -> "Arcs":
        """Arcs from arrays, or from single values that they all share."""
        return cls(*np.broadcast_arrays(tails, heads, capacities, costs))

    @classmethod
    def join(cls, *parts: "Arcs") -> "Arcs":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def where(self, kept: Booleans | Integers) -> "Arcs":
        return Arcs(*(field[kept] for field in self))

    def reduced_costs(self, potentials: Integers) -> Integers:
        return self.costs + potentials[self.tails] - potentials[self.heads]

    def net_outflow(self, flow: Integers, nodes: int) -> Integers:
        out, into = (np.bincount(ends, flow, nodes) for ends in (self.tails, self.heads))
        return (out - into).astype(np.intp)


def least_cost_flow(supplies: Integers, arcs: Arcs) -> tuple[Integers, Integers]:
    """The flow on each arc, and potentials of the nodes that prove it optimal."""
    order = np.argsort(arcs.tails * len(supplies) + arcs.heads, kind="stable")  # As LEMON wants.
    network = [np.ascontiguousarray(part, np.int64) for part in (supplies, *arcs.where(order))]
    small = len(supplies) <= _MOST_NODES_IN_PROCESS and len(order) <= _MOST_ARCS_IN_PROCESS
    flow = np.empty_like(order)
    flow[order], potentials = _solve_here(network) if small else _solve_large(network)

    reduced = arcs.reduced_costs(potentials)
    least = np.where(reduced < 0, arcs.capacities, 0)
    most = np.where(reduced > 0, 0, arcs.capacities)
    conserved = np.array_equal(arcs.net_outflow(flow, len(supplies)), supplies)
    if not conserved or (flow < least).any() or (flow > most).any():
        raise SolverError("The flow solver's match failed the check of its optimality.")
    return flow, potentials


def _solve_here(network: list[Integers]) -> tuple[Integers, Integers]:
    from pylmcf.pylmcf_cpp import lmcf

    return lmcf(*network, return_potentials=True)


def _solve_large(network: list[Integers]) -> tuple[Integers, Integers]:
    """Solve in a child process if one works here, and otherwise in this one, by the same method."""
    from pylmcf.pylmcf_cpp import lmcf_cost_scaling

    return _solve_in_child(network) or lmcf_cost_scaling(*network, return_potentials=True)


def _solve_in_child(network: list[Integers]) -> tuple[Integers, Integers] | None:
    # Where Python is frozen or embedded, the executable would start the whole application again.
    name = os.path.basename(sys.executable or "").lower()
    if getattr(sys, "frozen", False) or not name.startswith("python"):
        return None
    path = [str(entry) for entry in sys.path if isinstance(entry, str)]  # Imports skip all others.
    try:
        child = subprocess.run(
            [sys.executable, "-I", "-S", "-c", _CHILD],  # These flags skip start-up scripts.
            input=pickle.dumps(path) + pickle.dumps(network),
            capture_output=True,
        )
    except OSError:
        return None
    if child.returncode == -signal.SIGINT:
        raise KeyboardInterrupt
    # What killed the child, or exhausted its memory, would do the same to the user's own process.
    if child.returncode < 0 or b"MemoryError" in child.stderr:
        raise SolverError(
            f"The flow solver's process ended with code {child.returncode}. "
            f"{child.stderr.decode(errors='replace')[-300:]}"
        )
    answer = child.stdout.partition(_MARK)[2]
    return pickle.loads(answer) if answer and not child.returncode else None
