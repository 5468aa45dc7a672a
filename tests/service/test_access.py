import stat

import httpx
import pytest
import redis

from cofar import Client, ServiceError
from tests.deployment import Service, until
from tests.jobs import SCENE, TINY, WAIT, assert_problem
from worker.execution.messages import celery_app
from worker.settings import Settings

NORTH, SOUTH = ({"Authorization": f"Bearer {key}"} for key in ("north-key", "south-key"))


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    with Service(
        tmp_path_factory.mktemp("keyed"), api_keys="north-key, south-key", loop_workers=0
    ) as service:
        yield service.ready()


def test_every_route_but_health_needs_a_key(keyed):
    paths = keyed.http.get("/openapi.json").json()["paths"]
    for path in paths.keys() - {"/healthz", "/readyz"}:
        for method in paths[path]:
            for headers in (
                {},
                {"Authorization": "Bearer north-ke"},
                {"Cookie": "cofar_session=north-key"},
            ):
                response = keyed.http.request(
                    method, path.format(id="x", name="x"), headers=headers
                )
                assert_problem(response, 401)
                assert response.headers["WWW-Authenticate"] == "Bearer"


def test_each_key_sees_only_its_own_jobs_and_channels(keyed):
    http, once = keyed.http, WAIT | {"Idempotency-Key": "1"}
    job = http.post("/v1/jobs", json=TINY | {"channel": "c"}, headers=NORTH | once).json()
    for tail in ("", "/result", "/events", "/report"):
        assert_problem(http.get(job["links"]["self"] + tail, headers=SOUTH), 404)
    for tail in ("/cancel", "/filter", "/waveform"):
        assert_problem(http.post(job["links"]["self"] + tail, json={}, headers=SOUTH), 404)
    for path in (job["links"]["self"], "/v1/channels/c"):
        assert_problem(http.delete(path, headers=SOUTH), 404)
    assert http.get("/v1/jobs", headers=SOUTH).json()["jobs"] == []
    other = http.post("/v1/jobs", json=TINY | {"channel": "c"}, headers=SOUTH | once).json()
    assert other["id"] != job["id"]
    assert not other["summary"]["warm_started"]
    assert http.get("/v1/channels/c", headers=NORTH).json()["id"] == job["id"]
    assert "north-key" not in keyed.output


def test_a_channels_settings_and_tracks_are_its_owners(keyed):
    http, path, frame = keyed.http, "/v1/channels/bare", bytes(range(1, 33))
    settings = {"waveforms": TINY["waveforms"], "layout": {"format": "ci16_le", "shape": [8]}}
    assert http.put(path, json=settings, headers=NORTH).json()["frame_bytes"] == len(frame)
    assert http.post(f"{path}/frames", content=frame, headers=NORTH).status_code == 200
    assert_problem(http.post(f"{path}/frames", content=frame, headers=SOUTH), 404)
    assert_problem(http.get(f"{path}/tracks", headers=SOUTH), 404)
    assert_problem(http.delete(f"{path}?settings=true", headers=SOUTH), 404)
    assert http.get("/v1/channels", headers=SOUTH).json()["with_settings"] == []
    for route in ("events", "tracks"):
        assert_problem(http.get(f"/live/{route}?channel=bare&history=9"), 401)


def test_the_client_sends_its_key(keyed, monkeypatch):
    with Client(keyed.url, "wrong") as stranger, pytest.raises(ServiceError, match="API key"):
        stranger.jobs()
    monkeypatch.setenv("COFAR_API_KEY", "north-key")
    with Client(keyed.url) as client:
        assert client.estimate(SCENE.received, SCENE.waveforms).converged


def test_a_session_cookie_serves_our_pages_only(keyed):
    with httpx.Client(base_url=keyed.url, trust_env=False) as browser:
        cookie = browser.post("/session", headers=NORTH).headers["set-cookie"]
        assert "HttpOnly" in cookie
        assert "north-key" not in cookie
        assert browser.get("/v1/jobs").status_code == 200
        assert_problem(browser.post("/v1/demo", headers={"Origin": "http://127.0.0.1:1"}), 403)
        browser.delete("/session")
        assert_problem(browser.get("/v1/jobs"), 401)


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
        {"Host": "[broken"},
    ],
    ids=str,
)
def test_without_keys_other_origins_are_refused(http, headers):
    assert_problem(http.post("/v1/jobs", json=TINY, headers=headers), 403)
    assert_problem(http.get("/v1/jobs", headers=headers), 403)


def test_without_keys_our_own_page_and_plain_links_work(service, http):
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    for headers in ({"Origin": service.url}, {"Host": f"localhost:{service.port}"}, link):
        response = http.get("/v1/jobs", headers=headers)
        assert response.status_code == 200
        assert "access-control-allow-origin" not in response.headers
    assert_problem(http.post("/v1/demo", headers=link), 403)


def broker_socket(service):
    return service.part("broker").net_connections("unix")[0].laddr


def test_the_embedded_broker_is_its_owners_alone(service):
    assert service.part("broker").net_connections("inet") == []
    assert stat.S_IMODE((service.data / "broker").stat().st_mode) == 0o700
    with redis.Redis(unix_socket_path=broker_socket(service)) as broker:
        assert broker.config_get("unixsocketperm") == {"unixsocketperm": "600"}


def test_workers_refuse_messages_that_are_not_json(keyed):
    app = celery_app(Settings(redis_url=f"unix://{broker_socket(keyed)}"))
    app.send_task("cofar.run", args=("x",), queue="cofar-batch", serializer="pickle")
    until(lambda: "Refusing to deserialize" in keyed.output)
    assert (
        keyed.http.post("/v1/jobs", json=TINY, headers=NORTH | WAIT).json()["status"] == "succeeded"
    )
