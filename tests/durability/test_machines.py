"""Machines as people have them: spawning their processes, behind a proxy, and with a CPU quota."""

import os

import psutil
import pytest

from tests.deployment import Service, free_port, until
from tests.jobs import TINY, WAIT, assert_problem
from tests.network import Relay
from worker.processors import available_cores

# billiard has no public way to change its default, and its children refuse a method already set.
AS_ON_MACOS = """
from billiard import context, get_context
context._default_context._default_context = get_context("spawn")
"""


def test_spawned_workers_run_the_demo_past_a_proxy_and_readiness_follows_them(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(AS_ON_MACOS)
    with Relay(free_port()) as unused, Relay(unused.port) as proxy:
        variables = dict.fromkeys(
            ("http_proxy", "HTTP_PROXY", "all_proxy"), f"http://127.0.0.1:{proxy.port}"
        )
        variables |= {
            "no_proxy": "",
            "NO_PROXY": "",
            "PYTHONPATH": str(tmp_path),
            "OPENBLAS_NUM_THREADS": "3",
        }
        with Service(
            tmp_path, "--demo", api_keys="key", loop_workers=0, lease_s=2, variables=variables
        ) as service:
            until(lambda: "Its report" in service.output)
            assert not proxy.heard
            (worker,) = [p for p in service.pool("batch") if "spawn_main" in " ".join(p.cmdline())]
            assert worker.environ()["OPENBLAS_NUM_THREADS"] == "3"
            key = {"Authorization": "Bearer key"}
            assert (
                'cofar_workers{priority="batch"} 1'
                in service.http.get("/metrics", headers=key).text
            )

            # Its pool process lives on, but no message can reach it.
            psutil.Process(worker.ppid()).suspend()
            until(lambda: service.http.get("/readyz").status_code == 503)
            assert_problem(service.http.get("/readyz"), 503, "No worker")
            job = service.http.post("/v1/jobs", json=TINY, headers=WAIT | key).json()
            assert job["status"] == "succeeded"


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "350000 100000"}, 3),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "50000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 16),
        (
            "4:cpu,cpuacct:/docker/x\n0::/",
            {"cpu,cpuacct/cpu.cfs_quota_us": "200000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            2,
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
    ],
)
def test_a_cpu_quota_limits_the_cores(tmp_path, monkeypatch, groups, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    for name, content in {
        "proc/self/cgroup": groups,
        **{f"sys/fs/cgroup/{n}": c for n, c in files.items()},
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    assert available_cores(tmp_path) == cores
