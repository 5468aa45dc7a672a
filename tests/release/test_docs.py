"""The docs name everything a user can set, and their examples run."""

import json
import re
import struct
from pathlib import Path

import pytest

import cofar
from cofar.cli import app
from cofar_io.limits import Limits
from cofar_io.readers.common.layout import Layout
from cofar_io.readers.common.variables import Reading, Upload
from cofar_io.request.schema import EstimateRequest
from estimator_core.fields import FIELD_NAMES
from estimator_core.impairments.registry import IMPAIRMENTS
from estimator_core.radar.goals import DESIGN_OPTIONS
from worker.settings import Settings

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert found
    return found


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("operations.md", [f"COFAR_{name.upper()}" for name in Settings.model_fields]),
        ("formats.md", list(Layout.model_fields)),
        ("hardware.md", [each.name for each in IMPAIRMENTS]),
        ("loop.md", list(DESIGN_OPTIONS)),
        ("api.md", [*EstimateRequest.model_fields, *FIELD_NAMES]),
    ],
)
def test_every_name_is_documented(page, names):
    text = (ROOT / "docs" / page).read_text()
    assert [name for name in names if f"`{name}`" not in text] == []


def test_the_loops_example_runs(service):
    (code,) = blocks("docs/loop.md", "python")
    scene = cofar.simulate()
    names = {"cofar": cofar, "received": scene.received, "waveforms": scene.waveforms}
    exec(code.replace("Client()", f"Client({service.url!r})"), names)
    assert names["turn"].warnings == ()
    assert names["weights"].shape == scene.received.shape


def test_the_tracks_example_runs(capsys):
    exec(*blocks("docs/tracks.md", "python"), {"cofar": cofar})
    assert len(capsys.readouterr().out.splitlines()) == 5


def test_the_agile_example_runs():
    exec(*blocks("docs/agile-pulses.md", "python"), names := {"cofar": cofar})
    assert len(names["result"].detections) == len(names["dwell"].movers)


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md")):
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
                assert anchor in [
                    heading.replace(" ", "-").replace("'", "") for heading in headings
                ], (page, anchor)


def test_the_readmes_python_and_the_apis_json_run(service, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (simulate,) = re.findall(
        r"^cofar (simulate [^#\n]*)", blocks("README.md", "sh")[1], re.MULTILINE
    )
    app(simulate.split(), standalone_mode=False)
    exec("".join(blocks("README.md", "python")).replace("http://127.0.0.1:8000", service.url), {})
    assert "3 x 2 x 64 x 1134" in capsys.readouterr().out
    for body in blocks("docs/api.md", "json"):
        assert service.http.post("/v1/estimate", json=json.loads(body)).json()["active_bins"] == [2]


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: cofar\.(\w+)", (ROOT / "docs/python.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(cofar.__all__)


def test_the_guides_file_format_reads_its_samples(tmp_path):
    names = {"__package__": "cofar_io.readers.formats", "__name__": "demo"}
    exec(blocks("docs/extending.md", "python")[0], names)
    (path := tmp_path / "a").write_bytes(struct.pack("<4sd4h", b"DEMO", 1e6, 1, 2, 3, 4))
    contents = names["read"](Reading([Upload(path, "a")], Layout(), Limits(), tmp_path))
    assert contents.stated == {"sample_rate_hz": 1e6}
    assert [list(part) for part in contents.variables[0].load(())] == [[1, 3], [2, 4]]
