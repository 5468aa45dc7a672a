"""Keys that share an owner, and what one owner may take."""

import subprocess
import sys
import threading

import pytest

from cofar import Client, ServiceError
from tests.deployment import Service, environment
from tests.jobs import SCENE, start_endless
from worker.settings import Settings


def send(client, **keys):
    return client.submit(SCENE.received, SCENE.waveforms, **keys)


def test_a_key_is_rotated_and_limits_count_what_it_stored_before(tmp_path):
    common = {"loop_workers": 0, "drain_s": 0}
    with (
        Service(tmp_path, api_keys="old:key", **common) as service,
        Client(service.ready().url, "old:key") as old,
    ):
        first = old.wait(send(old, channel="c"))
    command, variables = [sys.executable, "-m", "cofar", "owner"], environment(api_key="old:key")
    owner = subprocess.check_output(command, env=variables, text=True).strip()
    size = SCENE.received.nbytes
    limits = {"max_owner_queued_jobs": 2, "max_owner_stored_bytes": int(3.4 * size)}
    with (
        Service(
            tmp_path, owner_keys=f"{owner}:new:key,bob:b1,bob:b2", **common, **limits
        ) as service,
        Client(service.ready().url, "new:key", retry_s=0) as new,
        Client(service.url, "b1", retry_s=0) as bob,
        Client(service.url, "b2", retry_s=1) as also_bob,
    ):
        assert (
            service.http.get("/v1/jobs", headers={"Authorization": "Bearer old:key"}).status_code
            == 401
        )
        assert new.channel("c").id == first.id
        assert bob.jobs() == []

        start_endless(bob)
        waiting = [send(bob), send(also_bob)]
        with pytest.raises(ServiceError, match="COFAR_MAX_OWNER_QUEUED_JOBS") as refusal:
            send(bob)
        assert refusal.value.status == 429

        queued = [send(new), send(new)]
        new.cancel(queued[0])
        with pytest.raises(ServiceError, match="COFAR_MAX_OWNER_STORED_BYTES") as refusal:
            send(new)
        assert refusal.value.status == 507
        new.delete(first)
        new.delete(queued[0])
        send(new)

        # Its input still counts, until the delete; the client waits for that.
        bob.cancel(waiting[0])
        threading.Timer(0.3, bob.delete, [waiting[0]]).start()
        assert send(also_bob).status == "queued"


@pytest.mark.parametrize("entries", ["nobody", "a b:key", "ann:k,bob:k", "ann:plain"])
def test_keys_whose_owner_is_unclear_are_refused(entries):
    with pytest.raises(ValueError, match=r"^COFAR_OWNER_KEYS: "):
        Settings.load(api_keys="plain", owner_keys=entries)
