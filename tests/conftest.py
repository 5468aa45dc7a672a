import os

# Test processes run side by side; BLAS threads would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from cofar import Client
from tests.deployment import Service

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One `cofar serve` for the tests that neither kill nor configure it."""
    with Service(tmp_path_factory.mktemp("service"), drain_s=0) as started:
        yield started.ready()


@pytest.fixture
def http(service):
    return service.http


@pytest.fixture
def client(service):
    with Client(service.url) as connected:
        yield connected
        for job in connected.jobs():
            if job.is_open:
                connected.cancel(job)
