"""The product outside this checkout: installed, and as docker-compose.yml runs it."""

import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import numpy as np
import pytest
import yaml

from tests.deployment import Program, Service, environment, free_port, until
from tests.jobs import SCENE, TINY, WAIT
from worker.settings import Settings
from worker.supervision.embedded_broker import valkey_binary

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def python(*arguments):
    subprocess.run([sys.executable, "-m", *arguments], check=True, stdout=subprocess.DEVNULL)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_serves_a_job(tmp_path, monkeypatch, source):
    if source == "wheel":
        python("build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
        (requirement,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        requirement = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("not a git checkout")
    site = tmp_path / "site"
    python(
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        site,
        requirement,
    )
    monkeypatch.setenv("PYTHONPATH", str(site))
    if source == "wheel":
        np.savez(tmp_path / "a.npz", received=SCENE.received, waveforms=SCENE.waveforms)
        code = "import cofar; cofar.plot(cofar.estimate('a.npz')).savefig('a.png')"
        subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
        assert (tmp_path / "a.png").stat().st_size > 10_000
        assert str(site / "cofar_io") in python_path_of("cofar_io", tmp_path)
    with Service(tmp_path / "run", program=[site / "bin" / "cofar"], loop_workers=0) as service:
        job = service.ready().http.post("/v1/jobs", json=TINY, headers=WAIT).json()
        assert str(site / "worker") in python_path_of("worker", tmp_path)
        for path in (job["links"]["report"], "/", "/static/index.js", "/docs"):
            assert service.http.get(path).status_code == 200


def python_path_of(package, folder):
    code = f"import {package}; print({package}.__file__)"
    return subprocess.check_output([sys.executable, "-c", code], cwd=folder, text=True)


def test_compose_publishes_only_an_api_that_needs_keys():
    assert [name for name, service in COMPOSE.items() if "ports" in service] == ["api"]
    assert "0.0.0.0" in COMPOSE["api"]["command"]  # which is refused without keys
    assert "--allow-unauthenticated" not in COMPOSE["api"]["command"]


def test_compose_passes_every_setting_on():
    wanted = {f"COFAR_{name.upper()}" for name in Settings.model_fields}
    wanted.remove("COFAR_MEMORY_DIR")  # containers share no folder in memory
    assert wanted - set(COMPOSE["api"]["environment"]) == {"COFAR_BLAS_THREADS"}
    assert wanted - set(COMPOSE["worker"]["environment"]) == {"COFAR_API_KEYS", "COFAR_OWNER_KEYS"}


def test_the_image_is_not_root_and_copies_what_exists():
    dockerfile = (ROOT / "Dockerfile").read_text()
    assert re.search(r"^USER [1-9]", dockerfile, re.MULTILINE)
    for package in ROOT.glob("*/py.typed"):
        assert f"COPY {package.parent.name} " in dockerfile
    allowed = (ROOT / ".dockerignore").read_text().split()
    for line in re.findall(r"^COPY (.*)", dockerfile, re.MULTILINE):
        for source in line.split()[:-1]:
            assert (ROOT / source).exists()
            assert f"!{source}" in allowed


def test_composes_commands_and_health_checks_work_as_plain_processes(tmp_path):
    api_port, broker_port, memory_port = free_port(), free_port(), free_port()
    swaps = {
        "0.0.0.0": "127.0.0.1",
        "8000": str(api_port),
        "valkey:6379": f"127.0.0.1:{broker_port}",
        "memory:6379": f"127.0.0.1:{memory_port}",
    }
    swaps |= {"/data": str(tmp_path), "valkey-server": str(valkey_binary())}

    def local(text):
        return re.sub("|".join(map(re.escape, swaps)), lambda match: swaps[match[0]], text)

    def variables(name):
        given = {
            key: local(re.sub(r"^\$\{\w+:-(.*)}$", r"\1", value))
            for key, value in COMPOSE[name].get("environment", {}).items()
            if value
        }
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        return environment(min_free_bytes=0) | given | {"COFAR_API_KEYS": "key", "PATH": path}

    def start(name, *extra):
        command = [*map(local, COMPOSE[name]["command"]), *extra]
        running.enter_context(Program(tmp_path / name, command, variables(name)))

    def healthy(name):
        command = [*map(local, COMPOSE[name]["healthcheck"]["test"][1:])]
        return subprocess.run(command, env=variables(name), capture_output=True).returncode == 0

    with (
        ExitStack() as running,
        httpx.Client(base_url=f"http://127.0.0.1:{api_port}", timeout=60) as http,
    ):
        start("valkey", "--bind", "127.0.0.1", "--port", str(broker_port))
        start("memory", "--bind", "127.0.0.1", "--port", str(memory_port))
        assert not healthy("api")
        start("api")
        assert not healthy("worker")
        start("worker")
        until(lambda: http.get("/readyz").is_success)
        assert healthy("api")
        assert healthy("worker")
        assert http.post("/v1/jobs", json=TINY).status_code == 401
        for body in (TINY, TINY | {"durable": False}):
            job = http.post("/v1/jobs", json=body, headers=WAIT | {"Authorization": "Bearer key"})
            assert job.json()["status"] == "succeeded"
