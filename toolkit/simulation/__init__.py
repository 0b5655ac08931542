"""Simulation studies: generators of data, and a runner that measures size and power."""

from toolkit.simulation.design import design_sensitivity
from toolkit.simulation.null_draws import NullDraws, WorstCase
from toolkit.simulation.paper import PaperDesign
from toolkit.simulation.parallel import in_parallel
from toolkit.simulation.power import power_curve
from toolkit.simulation.rematched import Rematched
from toolkit.simulation.runner import read_checkpoint, simulate

__all__ = [
    "NullDraws",
    "PaperDesign",
    "Rematched",
    "WorstCase",
    "design_sensitivity",
    "in_parallel",
    "power_curve",
    "read_checkpoint",
    "simulate",
]
