"""Feeds the detections of a simulated flight to a Stone Soup tracker.

Run `pip install stonesoup`, then `python examples/stone_soup.py`.
"""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import KalmanUpdater

import cofar

RADAR = cofar.Scenario(
    transmitters=1, receivers=8, pulses=32, range_bins=400, waveform_length=60, movers=6, seed=1
)
# The state is the range and its rate, and a detection measures both: to 5 m, and to 1 m/s.
SENSOR = LinearGaussian(ndim_state=2, mapping=(0, 1), noise_covar=np.diag([25.0, 1.0]))


def scans(results: list[cofar.Result]) -> Iterator[tuple[datetime, set[Detection]]]:
    start = datetime.now(UTC)
    for frame, result in enumerate(results):
        time = start + timedelta(seconds=frame * RADAR.pulses / RADAR.prf_hz)
        measured = ([row.range_m, -(row.velocity_m_s or 0)] for row in result.detections or ())
        yield time, {Detection(each, time, measurement_model=SENSOR) for each in measured}


def tracker_of(results: list[cofar.Result]) -> MultiTargetTracker:
    updater = KalmanUpdater(SENSOR)
    predictor = KalmanPredictor(ConstantVelocity(noise_diff_coeff=10))
    associator = GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), 5))
    initiator = MultiMeasurementInitiator(
        prior_state=GaussianState([0, 0], np.eye(2)),
        measurement_model=SENSOR,
        deleter=UpdateTimeStepsDeleter(2),
        data_associator=associator,
        updater=updater,
        min_points=3,
    )
    return MultiTargetTracker(
        initiator, UpdateTimeStepsDeleter(7), scans(results), associator, updater
    )


def main() -> None:
    results, last = [], None
    for dwell in map(RADAR.dwell, range(6)):
        last = cofar.estimate(
            dwell.received, dwell.waveforms, false_alarm_rate=1e-6, warm_start=last, **RADAR.units
        )
        results.append(last)
    *_, (_, tracks) = tracker_of(results)
    print("Stone Soup:", *(f"{m:.0f}" for m in sorted(t.state_vector[0, 0] for t in tracks)), "m")
    ours = sorted(track.range_m or 0 for track in results[-1].tracks or ())
    print("CoFAR:", *(f"{m:.0f}" for m in ours), "m")


if __name__ == "__main__":
    main()
