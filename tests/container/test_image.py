"""Builds the Dockerfile and runs a job in its image: with Docker's engine, or else with buildah."""

import os
import shutil
import subprocess
import sys
import uuid
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np
import pytest

from cofar import Client, Scenario
from tests.deployment import Program, free_port, until

pytestmark = pytest.mark.container
ROOT = Path(__file__).parents[2]
BASE, KEY = "python:3.12-slim", uuid.uuid4().hex


def succeeds(*command):
    found = shutil.which(command[0])
    return bool(found) and not subprocess.run(command, capture_output=True).returncode


def run(*command):
    return subprocess.check_output(command, text=True).strip()


@contextmanager
def under_docker(tag, port, folder):
    subprocess.run(["docker", "build", "--tag", tag, ROOT], check=True)
    flags = ["--rm", "--publish", f"127.0.0.1:{port}:8000", "--env", f"COFAR_API_KEYS={KEY}"]
    try:
        with Program(folder, ["docker", "run", *flags, tag], os.environ) as container:
            yield container, f"Docker, on {BASE}"
    finally:
        run("docker", "rmi", "--force", tag)


def stand_in(buildah, tag, folder):
    """Debian with its own Python and no compiler, where no registry of images can be reached."""
    root, flags = folder / "root", ["--variant=apt", "--include=python3-venv,ca-certificates"]
    run("mmdebstrap", "--quiet", *flags, "bookworm", root)
    run("chroot", root, "python3", "-m", "venv", "/opt/python")
    variables = ["--env", "PATH=/opt/python/bin:/usr/sbin:/usr/bin"]
    if certificates := os.environ.get("PIP_CERT"):
        shutil.copy(certificates, root / "etc/pip.crt")
        variables += ["--env", "PIP_CERT=/etc/pip.crt"]
    container = run(*buildah, "from", "scratch")
    run(*buildah, "add", container, root, "/")
    run(*buildah, "config", *variables, container)
    run(*buildah, "commit", "--quiet", container, tag)
    return tag


@contextmanager
def under_buildah(tag, port, folder):
    """Chroot isolation shares this machine's network, so the service binds to loopback."""
    buildah = ["buildah", "--storage-driver", "vfs", "--root", str(folder / "images")]
    pulled = succeeds(*buildah, "pull", "--retry", "0", BASE)
    base = BASE if pulled else stand_in(buildah, f"{tag}-base", folder)
    flags = ["--isolation", "chroot", "--build-arg", f"BASE={base}", "--tag", tag]
    subprocess.run([*buildah, "build", *flags, ROOT], check=True)
    flags = ["--isolation", "chroot", "--env", f"COFAR_API_KEYS={KEY}", run(*buildah, "from", tag)]
    command = [*buildah, "run", *flags, "cofar", "serve", "--port", str(port)]
    try:
        with Program(folder, command, os.environ) as container:
            yield container, f"buildah, on {BASE if pulled else 'a stand-in from mmdebstrap'}"
    finally:
        run(*buildah, "rm", "--all")
        run(*buildah, "rmi", "--all", "--force")


def test_the_image_builds_and_finds_targets(tmp_path):
    has_engine, port = succeeds("docker", "info"), free_port()
    assert has_engine or shutil.which("buildah"), "start Docker's engine, or install buildah"
    start, url = under_docker if has_engine else under_buildah, f"http://127.0.0.1:{port}"
    with start(f"cofar-test-{KEY[:8]}", port, tmp_path) as (container, way):

        def is_ready():
            assert container.process.poll() is None, container.output
            return httpx.get(f"{url}/readyz", trust_env=False).is_success

        until(is_ready, 180)
        assert httpx.get(f"{url}/v1/jobs", trust_env=False).status_code == 401
        dwell = Scenario(range_bins=300, waveform_length=60, movers=4, seed=1).dwell()
        with Client(url, KEY) as client:
            result = client.estimate(dwell.received, dwell.waveforms, false_alarm_rate=1e-6)
            assert "<h1>" in client.report(result)
    found = np.array([detection.delay for detection in result.detections])
    assert all(np.abs(found - mover.delay).min() < 1 for mover in dwell.movers)
    print(f"\nThe image was built and run with {way}.", file=sys.stderr)
