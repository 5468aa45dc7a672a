"""Scenes with known truth: drawn from a prior, or simulated path by path."""

from .scenario import Mover, Scenario, SimulatedDwell
from .scenes import Scene, echoes, simulate

__all__ = ["Mover", "Scenario", "Scene", "SimulatedDwell", "echoes", "simulate"]
