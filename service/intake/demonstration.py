"""The demo: an array that flies past hills, and vehicles that a matched filter cannot see."""

from dataclasses import replace
from typing import Any

from estimator_core import Scenario
from estimator_core.numerics.arrays import Array
from estimator_core.simulation import SimulatedDwell

SCENARIO = Scenario(
    transmitters=1, receivers=8, pulses=32, range_bins=400, waveform_length=60, movers=6, seed=1
)
OPTIONS: dict[str, Any] = SCENARIO.units | {"false_alarm_rate": 1e-6}
MOST_FRAMES = 80  # by then some vehicles have left the window
# A longer pulse can leave deeper gaps, and these vehicles are faint enough to need them.
_FLIGHT = replace(SCENARIO, waveform_length=120, mover_snr_db=19, seed=3)
_WITH_NEIGHBOUR = replace(_FLIGHT, taken_bands=((-0.45, -0.2), (-0.06, 0.3)))
NEIGHBOUR_FRAMES = range(8, 50)
_DWELLS_APART = 8  # a quarter of a second, so that they are seen to move
_TURN: dict[str, Any] = {"targets": "tracks", "design": {"constant_modulus": True}}


def flight_frame(
    frame: int, waveforms: Array | None, *, fixed_chirp: bool
) -> tuple[SimulatedDwell, dict[str, Any]]:
    """A dwell of the closed loop, or of the same radar with no design; and the keys of its job."""
    fits = not fixed_chirp and waveforms is not None and waveforms.shape == _FLIGHT.waveforms.shape
    world = _WITH_NEIGHBOUR if frame in NEIGHBOUR_FRAMES else _FLIGHT
    dwell = world.dwell(frame * _DWELLS_APART, waveforms if fits else None)
    began = frame * _DWELLS_APART * world.pulses / world.prf_hz
    keys = OPTIONS | {"frame_time_s": began, "durable": False, "filters": "none"}
    return dwell, keys if fixed_chirp else keys | _TURN


def scene() -> SimulatedDwell:
    return SCENARIO.dwell()
