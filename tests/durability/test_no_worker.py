"""A client learns that no worker can take its job."""

import pytest

from cofar import Client, NoWorkerWarning, ServiceError
from tests.deployment import Service, until
from tests.jobs import SCENE

# Python runs this as each process starts.
SABOTAGE = """
import os, sys
if "worker.execution.celery_worker" in sys.orig_argv and os.path.exists({flag!r}):
    os._exit(3)
"""


def test_workers_that_cannot_start_are_named_and_lose_no_job(tmp_path):
    (flag := tmp_path / "broken").touch()
    (tmp_path / "sitecustomize.py").write_text(SABOTAGE.format(flag=str(flag)))
    variables = {"PYTHONPATH": str(tmp_path)}
    with (
        Service(tmp_path / "run", variables=variables, loop_workers=0, drain_s=0) as service,
        Client(service.url, retry_s=0) as client,
    ):
        until(lambda: service.http.get("/v1/jobs").is_success)
        job = client.submit(SCENE.received, SCENE.waveforms)
        assert "No worker is taking jobs" in job.obstacle
        until(lambda: "exit code 3" in client.job(job).obstacle)
        with pytest.warns(NoWorkerWarning, match="cannot start"), pytest.raises(TimeoutError):
            client.wait(job, 0.1)
        with pytest.raises(ServiceError, match="cannot start") as refusal:
            client.submit(SCENE.received, SCENE.waveforms)
        assert refusal.value.status == 503
        flag.unlink()
        until(lambda: client.job(job).status == "succeeded")
        until(lambda: service.http.get("/readyz").is_success)
        assert client.submit(SCENE.received, SCENE.waveforms).obstacle is None
