"""Proxies, prefixes, HEAD and repeated headers."""

import re
import ssl

import httpx
import pytest

from cofar import Client
from tests.deployment import Service
from tests.jobs import SCENE, TINY, WAIT, start_endless
from tests.proxy import needs_nginx, proxied


@needs_nginx
@pytest.mark.parametrize("ending", ["/", ""])
def test_behind_nginx_with_tls_and_a_prefix(service, tmp_path, monkeypatch, ending):
    with (
        proxied(tmp_path / "nginx", service.url + ending) as (origin, trusted),
        httpx.Client(
            base_url=origin, verify=ssl.create_default_context(cafile=trusted), trust_env=False
        ) as http,
    ):
        for _ in range(2):
            accepted = http.post("/radar/v1/jobs", json=TINY, headers=WAIT | {"Origin": origin})
        links = accepted.json()["links"]
        assert (
            accepted.headers["Location"]
            == links["self"]
            == f"/radar/v1/jobs/{accepted.json()['id']}"
        )
        for name in ("self", "result", "report", "events"):
            assert http.get(links[name]).status_code == 200
        following = http.get("/radar/v1/jobs?limit=1").json()["next"]
        assert http.get(following).json() == http.get(f"/radar{following}").json()
        assert http.get("/radar/v1/jobs/").headers["Location"] == "/radar/v1/jobs"
        for page in ("/radar/", "/radar/docs"):
            for path in re.findall(
                r"""(?:src=|href=|url: )["']([^"':]+)["']""", http.get(page).text
            ):
                assert http.get(httpx.URL(page).join(path)).status_code == 200, path
        assert http.get("/radar/openapi.json").json()["servers"] == [{"url": "/radar"}]
        cookie = http.post("/radar/session", headers={"Authorization": "Bearer x"}).headers[
            "Set-Cookie"
        ]
        assert "Secure" in cookie
        assert "Path=/radar;" in cookie
        monkeypatch.setenv("SSL_CERT_FILE", str(trusted))
        with Client(f"{origin}/radar") as client:
            assert client.estimate(SCENE.received, SCENE.waveforms).converged
    assert "servers" not in service.http.get("/openapi.json").json()


def test_a_prefix_can_be_a_setting(tmp_path):
    with Service(tmp_path, root_path="/a/b/", loop_workers=0) as service:
        for path in ("/v1/jobs", "/a/b/v1/jobs"):
            assert (
                service.ready()
                .http.post(path, json=TINY)
                .headers["Location"]
                .startswith("/a/b/v1/jobs/")
            )
        assert service.http.get("/a/b").headers["Location"] == "/a/b/"


@pytest.mark.parametrize("prefix", ["//other.example", "/a b", "/..", '/"><'])
def test_a_prefix_that_is_no_plain_path_is_ignored(http, prefix):
    accepted = http.post("/v1/jobs", json=TINY, headers={"X-Forwarded-Prefix": prefix})
    assert accepted.headers["Location"].startswith("/v1/jobs/")


def test_head_answers_as_get_does(http, client):
    links = http.post("/v1/jobs", json=TINY, headers=WAIT).json()["links"]
    for path in (
        "/",
        "/healthz",
        "/readyz",
        "/v1/jobs/none",
        links["self"],
        links["result"] + "?format=npz",
    ):
        head, get = http.head(path), http.get(path)
        assert (head.status_code, head.headers["content-length"], head.content) == (
            get.status_code,
            str(len(get.content)),
            b"",
        )
    assert http.head(start_endless(client).links["events"]).status_code == 200
    assert http.head("/v1/estimate").status_code == 405
    assert http.put("/healthz").headers["Allow"] == "GET, HEAD"


def test_every_prefer_line_counts(http):
    lines = [("Prefer", "respond-async"), ("Prefer", "wait=50")]
    for headers in (lines, lines[::-1]):
        assert http.post("/v1/jobs", json=TINY, headers=headers).status_code == 200
