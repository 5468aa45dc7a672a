"""The demo: an array that flies past hills, and vehicles that a matched filter cannot see."""

from typing import Any

from estimator_core import Scenario
from estimator_core.simulation import SimulatedDwell

SCENARIO = Scenario(
    transmitters=1, receivers=8, pulses=32, range_bins=400, waveform_length=60, movers=6, seed=1
)
OPTIONS: dict[str, Any] = SCENARIO.units | {"false_alarm_rate": 1e-6}


def scene() -> SimulatedDwell:
    return SCENARIO.dwell()
