"""The demo: an L-band airborne array, and three targets that a matched filter cannot see."""

from typing import Any

from estimator_core import Scene, Target, lfm, simulate

OPTIONS: dict[str, Any] = {"sample_rate_hz": 5e6, "prf_hz": 2e3, "carrier_hz": 1.25e9}
OPTIONS |= {"record_start_s": 45e-6, "false_alarm_rate": 1e-6}
TARGETS = Target(64, 0.22, -8, 0.06), Target(150, -0.17, 15, 0.04), Target(212, 0.05, -25, 0.03)


def scene() -> Scene:
    return simulate(
        landscape="airborne",
        waveforms=lfm(4e6, 12e-6, OPTIONS["sample_rate_hz"], -2e6),
        receivers=8,
        pulses=16,
        range_bins=280,
        snr_db=30,
        occupancy=0.7,
        targets=TARGETS,
    )
