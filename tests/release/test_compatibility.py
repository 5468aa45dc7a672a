"""Programs and data from every release must keep working."""

import copy
import shutil
from pathlib import Path

import numpy as np
import pytest

from cofar import Client
from tests.deployment import Service
from tests.jobs import npz
from tests.release import interface

CURRENT = interface.current()
VERSION_1 = Path(__file__).parent / "version_1"


@pytest.mark.parametrize("name", CURRENT)
def test_nothing_released_is_broken_and_additions_are_recorded(name):
    assert list(interface.breaks(interface.released(name), CURRENT[name])) == []
    unrecorded = list(interface.breaks(CURRENT[name], interface.released(name)))
    assert not unrecorded, "run python -m tests.release.interface"


def schema(document, name):
    return document["components"]["schemas"][name]


def arguments(names):
    return names["estimator_core.estimate"]["parameters"]


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("openapi", lambda d: d["paths"].pop("/v1/bcrb")),
        ("openapi", lambda d: schema(d, "Job")["properties"].pop("summary")),
        ("openapi", lambda d: schema(d, "EstimateRequest").update(required=["seed"])),
        ("openapi", lambda d: schema(d, "EstimateRequest")["properties"]["method"]["enum"].pop()),
        ("openapi", lambda d: schema(d, "EstimateRequest")["properties"]["seed"].update(maximum=9)),
        ("python", lambda d: d.pop("cofar.Client.filter")),
        ("python", lambda d: arguments(d)[2].update(position=3)),
        ("python", lambda d: arguments(d)[2].update(default="'cofbl'")),
        ("python", lambda d: arguments(d).append({"name": "new", "required": True})),
        ("python", lambda d: d["cofar serve"]["parameters"].pop(0)),
    ],
)
def test_a_breaking_change_is_caught(name, change):
    change(changed := copy.deepcopy(CURRENT[name]))
    assert any(interface.breaks(CURRENT[name], changed))


def test_an_addition_is_no_break():
    changed = copy.deepcopy(CURRENT)
    arguments(changed["python"]).append({"name": "new", "kind": "KEYWORD_ONLY", "default": "1"})
    schema(changed["openapi"], "EstimateRequest")["properties"]["new"] = {"type": "string"}
    assert not any(interface.breaks(CURRENT, changed))


def test_a_version_1_data_folder_opens_whole(tmp_path):
    shutil.copytree(VERSION_1 / "folder", tmp_path / "cofar-data")
    sent, served = np.load(VERSION_1 / "sent.npz"), np.load(VERSION_1 / "served.npz")
    with Service(tmp_path, retention_s=1e12) as service, Client(service.ready().url) as client:
        jobs = {job.label: job for job in client.jobs()}
        assert jobs["cancelled"].status == "cancelled"
        assert jobs["late"].error["code"] == "deadline"
        stored = npz(service.http.get(jobs["frame"].links["result"] + "?format=npz"))
        for name in served:
            assert stored[name].tobytes() == served[name].tobytes(), name
        assert client.channel("sector-7").id == jobs["frame"].id
        assert "data:image/png" in client.report(jobs["frame"])
        resumed = client.result(client.wait(jobs["queued"], 60))
        np.testing.assert_allclose(resumed.ccir, served["ccir"], atol=0.05)
        assert client.submit(**sent, label="queued", idempotency_key="once").id == jobs["queued"].id
        assert client.estimate(**sent, channel="sector-7").warm_started
