import io
import json
import os
import signal
import time
from functools import partial

import anyio
import h5py
import numpy as np
import pytest
from scipy.io import savemat

from cofar_io.errors import LimitError
from cofar_io.limits import Limits
from service.isolation import CrashError, Isolation
from tests.jobs import SCENE, TINY, assert_problem, multipart, npy

JSON = {"Content-Type": "application/json"}
CHIRP = {"type": "lfm", "bandwidth_hz": 1e6, "duration_s": 3e-6}


@pytest.fixture
def nothing_queued(service):
    newest = service.http.get("/v1/jobs?limit=1").json()["jobs"]
    yield
    assert [j["id"] for j in service.http.get("/v1/jobs?limit=1").json()["jobs"]] == [
        j["id"] for j in newest
    ]


pytestmark = pytest.mark.usefixtures("nothing_queued")


@pytest.mark.parametrize(
    ("change", "field", "words"),
    [
        ({"received": {"real": [[[[1, 2, 3]]]]}}, "received", "(M, K, P)"),
        ({"received": {"real": [[1, 2, 3], [1]]}}, "received.real", "rectangular"),
        ({"received": {"real": [1, 2, 3], "imag": [1]}}, "received.imag", "shape of real"),
        ({"received": {"real": [1, float("nan"), 3]}}, "received.real", "NaN or Inf"),
        (
            {"received": {"real": [1, 2, 3], "imag": [0, float("inf"), 0]}},
            "received.imag",
            "NaN or Inf",
        ),
        ({"received": {"real": ["1", "2", "3"]}}, "received.real", "numbers"),
        ({"received": {"real": [1, 2]}}, "received", "waveform's 3 samples"),
        ({"received": [1, 2, 3]}, "received", "object"),
        ({"received": None}, "received", "got none"),
        ({"waveforms": None}, "waveforms", "got none"),
        ({"waveforms": [{"type": "samples", "real": [0, 0]}]}, "waveforms[0]", "zero"),
        ({"waveforms": [{"type": "barker"}]}, "waveforms[0]", "lfm"),
        ({"waveforms": [CHIRP]}, "sample_rate_hz", "lfm"),
        ({"waveforms": [CHIRP], "sample_rate_hz": 9e5}, "waveforms[0].bandwidth_hz", "sample rate"),
        ({"waveforms": [CHIRP | {"rate": 1}]}, "waveforms[0].rate", "unknown"),
        ({"methd": "cofbl"}, "methd", "unknown"),
        ({"method": "omp"}, "method", "cofjgbl"),
        ({"group_length": 0}, "group_length", "1"),
        ({"tolerance": float("nan")}, "tolerance", "finite"),
        ({"noise_variance": -1}, "noise_variance", "positive"),
        ({"noise_span": [0, 99]}, "noise_span", "≤ 8"),
        ({"channel": "a\nb"}, "channel", "pattern"),
        ({"label": "\ud800"}, "label", "string"),
        ({"layout": {"axes": ["time"]}}, "layout.axes[0]", "sample"),
        ({"layout": {"shape": [3, 3]}}, "received", "does not fit"),
    ],
)
def test_bad_input_names_the_field_and_what_was_expected(http, change, field, words):
    response = http.post("/v1/jobs", content=json.dumps(TINY | change), headers=JSON)
    first = assert_problem(response, 422)["errors"][0]
    assert first["field"] == field
    assert words in first["message"]


@pytest.mark.parametrize(
    ("content", "headers", "status", "words"),
    [
        (b"", JSON, 400, "expected JSON"),
        (b'{"received": ', JSON, 400, "expected JSON"),
        (b"[]", JSON, 422, "object"),
        (b"[" * 100_000, JSON, 413, "COFAR_MAX_JSON_DEPTH"),
        (b"{}", {"Content-Type": "text/plain"}, 415, "application/json"),
        (b"{}", JSON | {"Content-Encoding": "gzip"}, 415, "uncompressed"),
        (b"x", {"Content-Type": "multipart/form-data"}, 400, "boundary"),
        (b"nonsense", {"Content-Type": "multipart/form-data; boundary=b"}, 400, "multipart"),
        (
            b'--b\r\nContent-Disposition: form-data; name="received"\r\n\r\n1,2',
            {"Content-Type": "multipart/form-data; boundary=b"},
            400,
            "cut short",
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_malformed_bodies(http, content, headers, status, words):
    assert_problem(http.post("/v1/jobs", content=content, headers=headers), status, words)


def test_multipart_fields_are_checked(http):
    post = partial(http.post, "/v1/jobs")
    assert_problem(post(**multipart(files={"recieved": b"1"})), 422, "recieved", "received")
    assert_problem(post(**multipart(waveforms=TINY["waveforms"])), 422, "waveforms", "both")
    assert_problem(post(**multipart(files={"warm_start": npy(np.ones(3))})), 422, "warm_start")
    spoiled = np.where(np.arange(239) == 7, np.nan, SCENE.received)
    assert_problem(post(**multipart(files={"received": npy(spoiled)})), 422, "(0, 0, 7)")


def test_sizes_that_only_a_header_claims_are_refused(http):
    post = partial(http.post, "/v1/jobs")
    header = {"descr": "<c16", "fortran_order": False, "shape": (1000, 1000, 10**6)}
    np.lib.format.write_array_header_1_0(claimed := io.BytesIO(), header)
    assert_problem(post(**multipart(files={"received": claimed.getvalue()})), 413, "DECOMPRESSED")
    with h5py.File(hollow := io.BytesIO(), "w") as file:
        file.create_dataset("x", (1000, 1000, 1000), "i1", chunks=True)
    assert_problem(post(**multipart(files={"received": hollow.getvalue()})), 413, "JOB_MEMORY")
    endless = TINY | {"waveforms": [CHIRP | {"duration_s": 1e3}], "sample_rate_hz": 1e6}
    assert_problem(post(json=endless), 413, "COFAR_MAX_WAVEFORM_SAMPLES")


def test_damaged_files_get_a_client_error(http):
    savemat(matlab := io.BytesIO(), {"x": SCENE.received}, do_compression=True)
    np.savez_compressed(zipped := io.BytesIO(), x=SCENE.received)
    with h5py.File(hdf := io.BytesIO(), "w") as file:
        file["x"] = SCENE.received
    for whole in (npy(SCENE.received), matlab.getvalue(), zipped.getvalue(), hdf.getvalue()):
        for length in (0, 9, 140, len(whole) // 2, len(whole) - 9):
            response = http.post("/v1/jobs", **multipart(files={"received": whole[:length]}))
            assert_problem(response, 422, "received: ")


def test_a_reader_that_crashes_or_hangs_costs_only_its_own_request():
    async def attempts():
        isolation = Isolation(Limits())
        with pytest.raises(CrashError):
            await isolation.run(partial(signal.raise_signal, signal.SIGKILL))
        assert await isolation.run(os.getpid) != os.getpid()
        with pytest.raises(LimitError, match="COFAR_MAX_PARSE_S"):
            await Isolation(Limits(max_parse_s=0.2)).run(partial(time.sleep, 60))

    anyio.run(attempts)


def test_unknown_routes_and_methods_are_problems_too(http):
    assert_problem(http.get("/v1/nothing"), 404)
    assert_problem(http.get("/v1/jobs/unknown"), 404)
    assert_problem(http.put("/v1/jobs"), 405, "POST, GET")
