import signal
import socket
import subprocess
import sys

import psutil
import pytest

from tests.deployment import Service, environment, free_port, is_running, until
from worker.supervision import tether


def refusal(folder, *arguments, **settings):
    command = [sys.executable, "-m", "cofar", *arguments]
    run = subprocess.run(
        command, cwd=folder, env=environment(**settings), capture_output=True, text=True, timeout=60
    )
    assert run.returncode != 0
    assert "Traceback" not in run.stderr
    return run.stderr


def test_the_demo_prints_its_result_and_ctrl_c_stops_everything(tmp_path):
    with Service(tmp_path / "a folder é?", "--demo", api_keys="k") as service:
        until(lambda: "Its report" in service.output)
        assert "converged        yes" in service.output
        assert "moving targets   6" in service.output
        everything = service.tree()
        service.process.send_signal(signal.SIGINT)
        assert service.process.wait(30) == 0
        assert not any(map(is_running, everything))
        assert "Traceback" not in service.output


def test_a_second_instance_on_one_folder_is_refused(service):
    assert "already using" in refusal(service.folder, "serve", "--port", str(free_port()))
    assert service.http.get("/readyz").is_success


@pytest.mark.parametrize("command", ["serve", "api"])
def test_listening_beyond_loopback_needs_keys_or_a_flag(tmp_path, command):
    # A documentation address: no machine has it, so nothing could listen even without the guard.
    assert "--allow-unauthenticated" in refusal(tmp_path, command, "--host", "192.0.2.1")


def test_mistakes_in_the_setup_are_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "cannot listen" in refusal(tmp_path, "serve", "--port", str(taken.getsockname()[1]))
    assert "COFAR_REDIS_URL" in refusal(tmp_path, "worker")
    assert "COFAR_LEASE_S" in refusal(tmp_path, "serve", lease_s="soon")
    (tmp_path / "cofar-data" / "format.json").write_text('{"format_version": 99}')
    assert "format version 99" in refusal(tmp_path, "serve")


def test_children_die_with_their_parent_where_the_kernel_does_not_see_to_it():
    elsewhere = (
        "import ctypes, runpy, sys; sys.platform = 'darwin'; "
        f"runpy.run_path({tether.__file__!r}, run_name='__main__')"
    )
    parent_code = (
        "import os, subprocess, sys; "
        f"subprocess.run([sys.executable, '-c', {elsewhere!r}, "
        "str(os.getpid()), '0', '/bin/sleep', '90'], start_new_session=True)"
    )
    with subprocess.Popen([sys.executable, "-c", parent_code]) as parent:
        (child,) = until(
            lambda: [c for c in psutil.Process(parent.pid).children() if c.name() == "sleep"]
        )
        parent.kill()
    assert until(lambda: not is_running(child), 10)
