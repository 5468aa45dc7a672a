import asyncio
import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from cofar import AsyncClient, Client, JobError, ServiceError
from estimator_core import Result, Target, bcrb, design_waveform, estimate, mvdr_filter
from tests import dense
from tests.deployment import free_port
from tests.jobs import ENDLESS, SCENE, assert_problem, start_endless

ROOT = Path(__file__).parents[2]
NOISE = dense.normal(np.random.default_rng(0), 2, 3, 2, 200) * SCENE.noise_variance**0.5
TARGET = Target(delay=int(np.argmax(SCENE.prior_variance[0, 0])), doppler=0.2, angle_deg=10)


def assert_same(remote, local):
    assert isinstance(remote, Result)
    for field in dataclasses.fields(Result):
        ours, theirs = getattr(remote, field.name), getattr(local, field.name)
        assert type(ours) is type(theirs), field.name
        if field.name == "seconds":
            assert ours > 0
        elif isinstance(theirs, np.ndarray | float):
            np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-8, err_msg=field.name)
        elif field.name in ("trace", "model_scores", "models_tried"):
            assert len(ours) == len(theirs)
        else:
            assert ours == theirs


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "cofgbl", "group_length": np.int64(4), "solver": "cg", "seed": 3},
        {"pulse_model": "correlated", "window": "truncated", "sample_rate_hz": 2e6},
        {"noise_samples": NOISE, "noise_per_receiver": True},
        {"noise_samples": NOISE[:, 0, 0], "noise_per_receiver": True},
        {"noise_autocorrelation": [0.2, 0.02j], "receiver_filter": np.array([1, 0.2])},
        {"noise_variance": np.array([0.1, 0.2]), "max_iterations": 3},
        {"noise_span": (200, 239), "group_length": 10**6},
        {"warm_start": estimate(SCENE.received, SCENE.waveforms)},
    ],
    ids=lambda options: ",".join(options),
)
def test_it_takes_and_returns_what_estimate_does(client, options):
    arrays = SCENE.received, SCENE.waveforms
    assert_same(client.estimate(*arrays, **options), estimate(*arrays, **options))


def test_lists_real_samples_and_unequal_waveforms(client):
    arguments = SCENE.received[0].real.tolist(), [[1, 1, -1], [1j, 1]], "cofjbl"
    assert_same(client.estimate(*arguments), estimate(*arguments))


def test_bad_input_raises_a_value_error_that_names_the_argument(client):
    with pytest.raises(ValueError, match=r"^method: "):
        client.estimate(SCENE.received, SCENE.waveforms, method="omp")
    with pytest.raises(ValueError, match=r"^received: .*waveform's 40 samples"):
        client.estimate(SCENE.received[..., :9], SCENE.waveforms)
    with pytest.raises(ValueError, match=r"^seed: "):
        client.estimate(SCENE.received, SCENE.waveforms, seed=object())


def test_a_callback_sees_progress_and_can_stop_the_job(client):
    seen = []
    result = client.estimate(
        SCENE.received,
        SCENE.waveforms,
        **ENDLESS,
        callback=lambda row: seen.append(row) or len(seen) > 1,
    )
    assert not result.converged
    assert seen[-1] == result.trace[-1]


def test_waiting_can_time_out_and_a_cancelled_job_has_no_result(client):
    job = start_endless(client)
    with pytest.raises(TimeoutError, match="running"):
        client.wait(job, timeout_s=0.1)
    client.cancel(job)
    with pytest.raises(JobError, match="cancelled"):
        client.result(job)


def test_the_bound_is_the_librarys(client):
    arguments = SCENE.waveforms, SCENE.prior_variance, SCENE.noise_variance, 16
    assert client.bcrb(*arguments) == pytest.approx(SCENE.bound())
    options = {"pulse_covariance": 0.5 + np.eye(16) / 2, "noise_autocorrelation": [1, 0.3j]}
    assert client.bcrb(*arguments, **options) == pytest.approx(bcrb(*arguments, **options))
    with pytest.raises(ValueError, match=r"^prior_variance: "):
        client.bcrb(SCENE.waveforms, [-1.0], 1.0)


def test_filter_and_waveform_are_the_librarys(client):
    result = client.estimate(SCENE.received, SCENE.waveforms)
    design = client.waveform(result, TARGET, constant_modulus=True, max_iterations=5)
    expected = design_waveform(result, TARGET, constant_modulus=True, max_iterations=5)
    np.testing.assert_allclose(design.waveforms, expected.waveforms, atol=1e-6)
    found = client.filter(result, TARGET, design.waveforms)
    np.testing.assert_allclose(
        found.weights, mvdr_filter(result, TARGET, design.waveforms).weights, atol=1e-10
    )
    assert found.scnr_db == pytest.approx(design.scnr_db)
    assert client.filter(result, TARGET).scnr_db == pytest.approx(design.previous_scnr_db)
    assert client.jobs(1)[0].id == result.job_id
    with pytest.raises(ValueError, match=r"^target\.delay: expected 0 to 199"):
        client.filter(result, Target(delay=999))


def test_adapting_needs_a_result(http, client):
    path = start_endless(client).links["self"]
    assert_problem(http.post(f"{path}/filter", json={"target": {"delay": 1}}), 409, "running")


def test_the_async_client_runs_jobs_side_by_side(service):
    async def both():
        async with AsyncClient(service.url) as client:
            runs = (
                client.estimate(SCENE.received, SCENE.waveforms, m) for m in ("cofbl", "cofjbl")
            )
            return await asyncio.gather(*runs)

    for result, method in zip(asyncio.run(both()), ("cofbl", "cofjbl"), strict=True):
        assert_same(result, estimate(SCENE.received, SCENE.waveforms, method))


def test_an_absent_service_is_a_clear_error():
    absent = Client(f"http://127.0.0.1:{free_port()}", retry_s=0.3)
    with absent, pytest.raises(ServiceError, match="Cannot reach"):
        absent.jobs()


def test_both_clients_have_the_same_real_signatures():
    methods = [name for name in vars(Client) if not name.startswith("_")]
    assert len(methods) > 10
    for name in methods:
        blocking, awaited = getattr(Client, name), getattr(AsyncClient, name)
        assert inspect.signature(blocking) == inspect.signature(awaited)
        assert inspect.iscoroutinefunction(awaited)
        assert not hasattr(blocking, "__signature__")
    in_order = [list(inspect.signature(f).parameters) for f in (Client.estimate, estimate)]
    assert in_order[0][1:13] == in_order[1][:12]


def test_mypy_checks_options(tmp_path):
    (tmp_path / "use.py").write_text(
        "import cofar\n"
        "cofar.Client().estimate('a.npy', [1], tolerance=0.1, channel='c').ccir\n"
        "cofar.Client().estimate('a.npy', [1], tolerence=0.1)\n"
        "cofar.Client().submit('a.npy', [1], method='omp')\n"
        "cofar.estimate('a.npy', [1], probes='many')\n"
    )
    command = [sys.executable, "-m", "mypy", tmp_path / "use.py"]
    output = subprocess.run(command, capture_output=True, text=True, cwd=ROOT).stdout
    assert re.findall(r"use.py:(\d): error", output) == ["3", "4", "5"]


def test_importing_the_client_loads_no_server():
    code = "import cofar.client, sys; print({'fastapi', 'celery', 'redis'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
