"""Brokers as people rent them: with TLS, options, failovers and limits."""

import logging
import ssl
from urllib.parse import quote

import pytest
import redis
import trustme

from cofar import Client
from tests.deployment import Service, Valkey
from tests.jobs import SCENE, TINY, WAIT, assert_problem
from tests.network import Relay, Replicated
from worker.execution.messages import Sender
from worker.settings import Settings
from worker.store import fitness
from worker.store.job_store import JobStore


def succeeds(service):
    return (
        service.http.post("/v1/jobs", json=TINY, headers=WAIT).json().get("status") == "succeeded"
    )


def relay_with_tls(port, authority, name):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert(name).configure_cert(context)
    return Relay(port, context)


def test_tls_is_verified_by_every_client_and_options_in_the_address_work(tmp_path):
    authority, password = trustme.CA(), "p@ss/w:rd#?"
    authority.cert_pem.write_to_path(trusted := tmp_path / "ca.pem")
    options = "socket_timeout=4&health_check_interval=9&retry_on_timeout=true"
    options += "&protocol=2&db=3&client_name=x"
    with (
        Valkey(tmp_path / "broker", "--requirepass", password) as broker,
        relay_with_tls(broker.ready().port, authority, "127.0.0.1") as right,
        relay_with_tls(broker.port, authority, "other.example") as misnamed,
    ):
        url = f"rediss://:{quote(password, safe='')}@127.0.0.1:{{}}?{options}"
        for relay, file in ((right, None), (misnamed, trusted)):
            settings = Settings(redis_url=url.format(relay.port), redis_ca_file=file)
            with pytest.raises(redis.ConnectionError, match="certificate"):
                JobStore(settings).ping()
            with pytest.raises(Exception, match="certificate"):
                Sender(settings).send("id", "batch")
            assert not relay.heard
        elsewhere = dict.fromkeys(
            ("CELERY_BROKER_URL", "CELERY_BROKER_WRITE_URL", "CELERY_RESULT_BACKEND"),
            f"redis+socket://{tmp_path}/none",
        )
        with Service(
            tmp_path / "service",
            redis_url=url.format(right.port),
            redis_ca_file=trusted,
            loop_workers=0,
            variables=elsewhere,
        ) as service:
            assert succeeds(service.ready())
        assert password not in service.output


def test_a_failover_and_a_full_broker(tmp_path):
    with (
        Replicated(tmp_path) as brokers,
        Service(tmp_path / "service", redis_url=brokers.url, loop_workers=0, drain_s=0) as service,
        Client(service.ready().url, retry_s=0) as client,
    ):
        before = client.estimate(SCENE.received, SCENE.waveforms, channel="c")
        brokers.fail_over()
        assert client.estimate(SCENE.received, SCENE.waveforms, channel="c").warm_started
        assert client.job(before).status == "succeeded"

        with redis.Redis.from_url(brokers.url) as primary:
            primary.config_set("maxmemory", 1)
            for refused in (service.http.get("/readyz"), service.http.post("/v1/jobs", json=TINY)):
                assert_problem(refused, 503, "maxmemory")
            assert "maxmemory" in service.output
            client.delete(before)
            primary.config_set("maxmemory", 0)
        assert succeeds(service.ready())


def test_settings_that_lose_jobs_are_named_and_an_old_server_is_refused(tmp_path, caplog):
    def reasons(broker):
        caplog.clear()
        with caplog.at_level(logging.WARNING, "cofar"):
            fitness.check(Settings(redis_url=broker.url))
        return " ".join(record.fields["reason"] for record in caplog.records)

    with Valkey(tmp_path) as broker, redis.Redis.from_url(broker.ready().url) as connection:
        assert reasons(broker) == ""
        connection.config_set(
            "appendfsync", "everysec", "maxmemory", "1gb", "maxmemory-policy", "allkeys-lru"
        )
        assert "appendfsync is everysec" in reasons(broker)
        assert "allkeys-lru" in reasons(broker)
        connection.config_set("appendonly", "no")
        assert "appendonly is off" in reasons(broker)
        facts = connection.info()
    fitness.require(facts | {"redis_version": "6.2.0"})
    with pytest.raises(ValueError, match=r"Redis 6\.2 or later, or Valkey; got 6\.0\.20"):
        fitness.require(facts | {"redis_version": "6.0.20"})


def test_an_unknown_option_in_the_address_is_named():
    with pytest.raises(ValueError, match=r"^COFAR_REDIS_URL: .*sokcet_timeout"):
        JobStore(Settings(redis_url="redis://127.0.0.1:1/0?sokcet_timeout=1"))
