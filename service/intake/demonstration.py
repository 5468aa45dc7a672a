"""The demo: an array that flies past hills, and vehicles that a matched filter cannot see."""

from typing import Any

from estimator_core import Scenario
from estimator_core.numerics.arrays import Array
from estimator_core.simulation import SimulatedDwell

SCENARIO = Scenario(
    transmitters=1, receivers=8, pulses=32, range_bins=400, waveform_length=60, movers=6, seed=1
)
OPTIONS: dict[str, Any] = SCENARIO.units | {"false_alarm_rate": 1e-6}
MOST_FRAMES = 80  # by then some vehicles have left the window
_DWELLS_APART = 8  # a quarter of a second, so that they are seen to move
_TURN: dict[str, Any] = {
    "durable": False,
    "targets": "tracks",
    "filters": "none",
    "design": {"estimation_weight": 0.5, "max_iterations": 2},
}


def flight_frame(frame: int, waveforms: Array | None) -> tuple[SimulatedDwell, dict[str, Any]]:
    """A dwell of the closed loop, and the keys of its job."""
    fits = waveforms is not None and waveforms.shape == SCENARIO.waveforms.shape
    dwell = SCENARIO.dwell(frame * _DWELLS_APART, waveforms if fits else None)
    began = frame * _DWELLS_APART * SCENARIO.pulses / SCENARIO.prf_hz
    return dwell, OPTIONS | _TURN | {"frame_time_s": began}


def scene() -> SimulatedDwell:
    return SCENARIO.dwell()
