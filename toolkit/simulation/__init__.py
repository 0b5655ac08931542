"""Simulation studies: generators of data, and a runner that measures size and power."""

from toolkit.simulation.null_draws import NullDraws, WorstCase
from toolkit.simulation.paper import PaperDesign
from toolkit.simulation.runner import read_checkpoint, simulate

__all__ = ["NullDraws", "PaperDesign", "WorstCase", "read_checkpoint", "simulate"]
