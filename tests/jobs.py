"""Requests written out by hand, as a program in any language would send them."""

import io
import json

import numpy as np

from tests.deployment import until
from tests.scenes import small

SCENE = small()
WAIT = {"Prefer": "wait=50"}
ENDLESS = {"method": "cofbl", "update": "em", "tolerance": 1e-100, "max_iterations": 10**9}
TINY = {
    "received": {"real": [0.01, 1.0, 1.02, -0.99, 0.02, -0.01, 0.0, 0.01]},
    "waveforms": [{"type": "samples", "real": [1, 1, -1]}],
}


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def npz(response):
    return dict(np.load(io.BytesIO(response.raise_for_status().content)))


def as_json(array):
    return {"real": array.real.tolist(), "imag": array.imag.tolist()}


def from_json(value):
    return np.array(value["real"]) + 1j * np.array(value["imag"])


def multipart(scene=SCENE, files=None, **request):
    given = {"received": npy(scene.received), "waveforms": npy(scene.waveforms)} | (files or {})
    chosen = {name: content for name, content in given.items() if content is not None}
    return {"data": {"request": json.dumps(request)}, "files": chosen}


def assert_problem(response, status, *words):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert problem["status"] == status
    for word in words:
        assert word in problem["detail"]
    return problem


def start_endless(client, **options):
    """A job that is running and will not end by itself."""
    job = client.submit(SCENE.received, SCENE.waveforms, **ENDLESS | options)
    until(lambda: client.job(job).progress)
    return job
