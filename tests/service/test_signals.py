"""FMCW, sweeps and periodic codes through the library, the command and HTTP."""

import subprocess
import sys

import numpy as np
import pytest

import cofar
from estimator_core.numerics.arrays import complex_normal
from tests import sweeps

MOVER = (4.0, 2.0, 25, 1.0)
CODE = np.random.default_rng(0).choice([-1.0, 1.0], 127)


def command(folder, *arguments):
    program = [sys.executable, "-m", "cofar", *arguments]
    return subprocess.check_output(program, cwd=folder, text=True, timeout=120)


def touchstone(path, range_m):
    hertz = 2e9 + 10e6 * np.arange(101)
    values = np.exp(-4j * np.pi * hertz * range_m / sweeps.LIGHT)
    values += 0.01 * complex_normal(np.random.default_rng(0), 101)
    np.savetxt(path, np.c_[hertz, values.real, values.imag], header="Hz S RI R 50")
    return path


def test_a_touchstone_file_needs_no_option(client, tmp_path):
    path = touchstone(tmp_path / "wall.s1p", 3.0)
    assert "signal: frequency" in command(tmp_path, "inspect", "wall.s1p")
    command(tmp_path, "estimate", "wall.s1p", "-o", "out.nc", "--report", "out.html")
    assert "<img" in (tmp_path / "out.html").read_text()
    for result in (cofar.estimate(path), client.estimate(path), cofar.load(tmp_path / "out.nc")):
        assert (result.signal, result.warnings) == ("frequency", ())
        assert result.range_m[sweeps.profile(result).argmax()] == pytest.approx(3.0, abs=0.03)


def test_transmitters_that_take_turns_become_receivers(client, service, tmp_path):
    np.save(path := tmp_path / "ti.npy", sweeps.beats([*sweeps.ROOM, MOVER], chirps=32, turns=2))
    options = sweeps.FMCW | {"false_alarm_rate": 1e-7}
    for estimate in (cofar.estimate, client.estimate):
        result = estimate(path, sweeps.CHIRP, layout={"transmitters": 2}, **options)
        (found,) = result.detections
        assert result.ccir.shape[:3] == (1, 4, 32)
        assert [found.range_m, found.velocity_m_s] == pytest.approx(MOVER[:2], abs=0.05)
        assert found.angle_deg == pytest.approx(25, abs=1)
    assert "Moving targets: 1" in service.http.get(f"/v1/jobs/{result.job_id}/report").text


def test_a_channel_of_periods_is_warm_and_refuses_a_design(client):
    rng = np.random.default_rng(1)
    for _ in range(2):
        received = np.roll(CODE, 120) * complex_normal(rng, 8, 1) + complex_normal(rng, 8, 127)
        result = client.estimate(received, CODE, signal="periodic", channel="sounder")
    assert (result.warm_started, list(result.active_bins)) == (True, [120])
    with pytest.raises(cofar.InvalidRequestError, match="periodic"):
        client.turn(received, CODE, signal="periodic", targets=[cofar.Target(5)], design={})


@pytest.mark.parametrize(
    ("records", "named"),
    [
        (sweeps.beats(sweeps.ROOM, chirps=8), 'signal="fmcw"'),
        (np.tile(CODE, (8, 1)) + complex_normal(np.random.default_rng(2), 8, 127), '"periodic"'),
        (cofar.simulate(transmitters=1, pulses=8, range_bins=200).received, None),
    ],
)
def test_inspect_suggests_the_signal(tmp_path, records, named):
    np.save(tmp_path / "a.npy", records)
    said = command(tmp_path, "inspect", "a.npy")
    assert named in said if named else "signal=" not in said
