import subprocess
import sys
from pathlib import Path

import numpy as np

from tests.deployment import Service
from tests.jobs import TINY, WAIT

# No schema can say that a record must be as long as its waveform, so valid bodies get refused.
CHECKS = ["--checks=all", "--exclude-checks=positive_data_acceptance"]


def examples(operation):
    content = operation.get("requestBody", {}).get("content", {})
    return [
        example["value"]
        for example in content.get("application/json", {}).get("examples", {}).values()
    ]


def test_every_example_runs_as_it_stands(http):
    paths = http.get("/openapi.json").json()["paths"]
    for example, delay in zip(examples(paths["/v1/jobs"]["post"]), (3, 2), strict=True):
        job = http.post("/v1/jobs", json=example, headers=WAIT).json()
        assert np.argmax(http.get(job["links"]["result"]).json()["prior_variance"]) == delay
        with_bodies = [path for path in paths if examples(paths[path].get("post", {}))]
        assert len(with_bodies) == 5
        for path in with_bodies:
            for body in examples(paths[path]["post"]):
                assert (
                    http.post(path.format(id=job["id"]), json=body, headers=WAIT).status_code == 200
                )


def test_every_key_and_field_is_described(http):
    schemas = http.get("/openapi.json").json()["components"]["schemas"]
    assert {"EstimateRequest", "EstimateResult", "Job"} <= schemas.keys()
    bare = [
        f"{name}.{key}"
        for name, schema in schemas.items()
        for key, described in schema.get("properties", {}).items()
        if not described.get("description")
    ]
    assert bare == []


def test_schemathesis_finds_no_error_and_no_mismatch(tmp_path):
    with Service(tmp_path, drain_s=0) as service:
        job = service.ready().http.post("/v1/jobs", json=TINY, headers=WAIT).json()
        # A real id lets it reach results. Deleting gets made-up ids, so that the job stays.
        (tmp_path / "schemathesis.toml").write_text(
            '[[operations]]\ninclude-method = ["GET", "POST"]\n'
            f'parameters = {{ "path.id" = "{job["id"]}" }}\n'
        )
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{service.url}/openapi.json",
        ]
        command += [
            "--seed=1",
            "--max-examples=15",
            *CHECKS,
            "--phases=examples,fuzzing",
        ]
        command += [
            "--exclude-path-regex=/v1/demo|/v1/channels/.*/events",
            "--suppress-health-check=all",
            "--no-color",
        ]
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout + run.stderr
    assert "Tested: 25" in run.stdout
