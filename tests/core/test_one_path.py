"""What must hold whichever model wins, and whether a frame is cold or warm."""

import subprocess
import sys
from dataclasses import fields, replace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from estimator_core import Scenario, estimate, from_arrays, to_arrays
from estimator_core.fields import warm_start_from
from estimator_core.numerics.arrays import decibels, power
from tests.scenes import small

FLIGHT = Scenario(
    transmitters=1, receivers=6, pulses=32, range_bins=300, waveform_length=60, movers=4
)
DWELLS = [FLIGHT.dwell(frame) for frame in range(3)]
SPARSE = [small().next_frame(frame) for frame in range(3)]
EITHER_MODEL = pytest.mark.parametrize("frames", [DWELLS, SPARSE], ids=["map", "sparse"])


def detect(frame, earlier=None, **options):
    return estimate(
        frame.received, frame.waveforms, false_alarm_rate=1e-6, warm_start=earlier, **options
    )


@pytest.mark.parametrize(
    ("mistake", "said"),
    [
        (lambda dwell: replace(dwell, waveforms=dwell.waveforms.conj()), "sweep"),
        (
            lambda dwell: replace(dwell, received=dwell.received[[0, 2, 1, 3, 4, 5]]),
            "follow the array",
        ),
    ],
    ids=["reversed chirp", "swapped receivers"],
)
def test_a_mistake_is_named_in_every_frame_that_has_it(mistake, said):
    result = None
    for dwell in DWELLS:
        result = detect(mistake(dwell), result)
        assert any(said in warning for warning in result.warnings)
    assert detect(DWELLS[0], result).warnings == ()


@EITHER_MODEL
def test_a_warm_frame_that_runs_out_of_time_says_that_it_never_looked(frames):
    late = detect(frames[1], detect(frames[0]), deadline_s=1e-4)
    assert late.converged is False
    assert late.detections == ()
    assert any(text.startswith("No search for targets was finished") for text in late.warnings)
    assert not [f.name for f in fields(late) if isinstance(getattr(late, f.name), np.bool_)]


@EITHER_MODEL
def test_a_frame_starts_alike_from_a_result_and_from_what_is_stored_of_it(frames):
    earlier = detect(frames[1], detect(frames[0]))
    stored = to_arrays(earlier)
    expected = detect(frames[2], earlier)
    for start in (from_arrays(stored), warm_start_from(stored)):
        found = detect(frames[2], start)
        np.testing.assert_array_equal(found.ccir, expected.ccir)
        assert (found.detections, found.tracks) == (expected.detections, expected.tracks)


def test_a_result_names_the_model_that_was_fitted():
    mapped, sparse = detect(DWELLS[0]), detect(SPARSE[0])
    assert (mapped.clutter_model, sparse.clutter_model) == ("map", "sparse")
    assert "a clutter map along a ridge" in repr(mapped)
    assert "groups of" not in repr(mapped)
    assert sparse.bcrb_uncertainty_db is None


def test_a_maps_expected_error_is_as_sure_as_it_says():
    deviations = []
    for seed, change in enumerate(
        [{}, {"jammer_db": 40}, {"transmitters": 2}, {"crab_deg": 25}] * 2
    ):
        dwell = replace(FLIGHT, seed=seed, **change).dwell()
        result = estimate(dwell.received, dwell.waveforms)
        error = decibels(power(result.ccir - dwell.ccir).sum() / result.bcrb)
        deviations.append(error / result.bcrb_uncertainty_db)
    assert np.sqrt(np.mean(np.square(deviations))) < 1.5


@EITHER_MODEL
def test_the_callers_blas_threads_are_left_alone(frames):
    seen = set()
    with threadpool_limits(2, "blas"):
        detect(
            frames[0], callback=lambda _: seen.update(p["num_threads"] for p in threadpool_info())
        )
    assert seen == {2}


@pytest.mark.skipif(sys.platform != "linux", reason="it asks glibc")
def test_the_callers_malloc_is_left_alone():
    # A block of 64 MB is mapped apart from the heap, unless someone has raised the threshold.
    code = """
import ctypes, numpy as np, cofar
dwell = cofar.Scenario(transmitters=1, pulses=16, range_bins=100, waveform_length=20).dwell()
cofar.estimate(dwell.received, dwell.waveforms)
class Counts(ctypes.Structure):
    _fields_ = [("values", ctypes.c_size_t * 10)]
(counts := ctypes.CDLL(None).mallinfo2).restype = Counts
before, block = counts().values[4], np.empty(1 << 26, np.uint8)
assert counts().values[4] >= before + block.size
"""
    subprocess.run([sys.executable, "-c", code], check=True)
