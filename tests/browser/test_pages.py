"""The pages in headless Chromium: the one on PATH, or the one that CHROMIUM names."""

import os
import re
import shutil
import sys
from urllib.parse import quote

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from estimator_core import lfm
from tests import boards
from tests.deployment import Program, Service, environment, free_port, until
from tests.jobs import SCENE, TINY, WAIT, multipart, npy, start_endless
from tests.proxy import needs_nginx, proxied
from tests.scenes import MEASURED, needs_measured_data, small

pytestmark = pytest.mark.browser
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    assert path, "install Chromium, or set CHROMIUM to its path"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-quic"])


@pytest.fixture
def page(browser):
    """A page that fails its test on a script error, a blocked resource or an outside request."""
    faults = []

    def only_loopback(route):
        if route.request.url.startswith(("http://127.0.0.1:", "https://127.0.0.1:")):
            return route.continue_()
        faults.append(route.request.url)
        return route.abort()

    with browser.new_context(
        viewport={"width": 1150, "height": 800}, ignore_https_errors=True
    ) as context:
        context.route(re.compile("^http"), only_loopback)
        opened = context.new_page()
        opened.on("pageerror", faults.append)
        opened.on(
            "console", lambda line: "Content Security" in line.text and faults.append(line.text)
        )
        yield opened
    assert not faults


def newest(page):
    return page.locator("#jobs tr").first


def test_the_demo_leads_to_a_report(page, service):
    page.goto(service.url)
    page.get_by_role("button", name="Run the demo").click()
    expect(newest(page)).to_contain_text("Demo scene")
    newest(page).get_by_role("link", name="Report").click(timeout=60_000)
    expect(page.get_by_role("img")).to_have_count(7)
    expect(page.get_by_role("heading", name="Moving targets: 6")).to_be_visible()
    with page.expect_download() as saved:
        page.get_by_role("link", name="npz").click()
    assert saved.value.suggested_filename.endswith(".npz")
    page.wait_for_load_state()
    assert page.locator("img").evaluate_all("images => images.every(i => i.naturalWidth > 500)")


def fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 740})
    return page.evaluate("document.documentElement.scrollWidth") <= 360


def test_one_button_flies_the_loop_and_each_channel_is_one_row(page, service, tmp_path):
    page.goto(service.url)
    expect(page.get_by_role("button", name="Fly the closed loop")).to_be_in_viewport()
    page.get_by_role("button", name="Fly the closed loop").click()
    expect(page.get_by_role("status")).to_contain_text(re.compile(r"^1\d frames"))
    page.reload()
    expect(page.get_by_role("status")).to_contain_text(re.compile(r"^2\d frames"))
    page.get_by_role("button", name="Stop the flight").click()
    expect(page.get_by_text("The flight has ended.")).to_be_visible()
    with page.expect_download() as download:
        page.get_by_role("link", name="Tracks as CSV").click()
    assert download.value.path().read_text().startswith("frame,frame_time_s,")
    expect(page.locator("#tracks tr")).to_have_count(6)
    colours = "c => new Set(c.getContext('2d').getImageData(0, 0, c.width, c.height).data).size"
    assert all(canvas.evaluate(colours) > 50 for canvas in page.locator("canvas").all())
    name = page.get_by_role("heading", level=1).inner_text()
    for shown, link in (("live", "This frame's report"), ("report", "All jobs"), ("index", None)):
        page.set_viewport_size({"width": 1150, "height": 800})
        if not link:
            expect(page.locator("#jobs tr", has_text=name)).to_have_count(2)  # and the fixed chirp
        page.screenshot(path=tmp_path / f"{shown}.png", full_page=True)
        assert fits_a_phone(page), shown
        page.screenshot(path=tmp_path / f"{shown}-phone.png", full_page=True)
        if shown == "live":
            assert page.locator(".scrolls").evaluate("s => s.scrollWidth <= s.clientWidth")
        if link:
            page.get_by_role("link", name=link).click()
            page.wait_for_load_state()
    own = page.locator("#jobs tr", has_text=name, has_not_text="fixed chirp")
    own.get_by_role("link", name="Watch").click()
    expect(page.locator("#tracks tr")).to_have_count(6)
    expect(page.locator("#beside")).to_be_hidden()


def test_a_channels_name_stays_text_on_its_page(page, service, http):
    name = "<img src=x onerror=alert(1)>/.."
    http.post("/v1/jobs", json=TINY | {"channel": name}, headers=WAIT)
    page.goto(service.url)
    newest(page).get_by_role("link", name="Watch").click()
    expect(page.get_by_role("heading", level=1)).to_have_text(name)
    expect(page.get_by_role("status")).to_contain_text("1 frame.")
    page.goto(f"{page.url}&beside={quote(name)}")
    expect(page.locator("#other-name")).to_have_text(name)
    assert page.locator("img").count() == 0


def test_a_recording_can_be_uploaded_and_its_name_stays_text(page, service):
    name, scene = "<img src=x onerror=alert(1)>.npy", small(waveforms=lfm(8e5, 4e-5, 1e6))
    page.goto(service.url)
    page.get_by_label(re.compile("^Recording")).set_input_files(
        {"name": name, "mimeType": "", "buffer": npy(scene.received)}
    )
    page.get_by_role("button", name="Estimate").click()
    expect(page.get_by_role("alert")).to_contain_text("Waveforms: expected")
    expect(page.get_by_role("alert")).to_be_in_viewport()
    expect(page.get_by_role("button", name="Estimate")).to_be_in_viewport()
    for label, value in {
        "Sample rate": "1e6",
        "Chirp bandwidth": "8e5",
        "Chirp duration": "4e-5",
    }.items():
        page.get_by_label(label).fill(value)
    page.get_by_role("button", name="Estimate").click()
    expect(newest(page)).to_contain_text(name)
    expect(newest(page)).to_contain_text("20 bins with clutter")
    assert page.locator("img").count() == 0


@needs_measured_data
def test_mountaintop_goes_from_upload_to_its_target_without_json(page, service):
    page.goto(service.url)
    page.get_by_label(re.compile("^Recording")).set_input_files(MEASURED / "mountaintop.mat")
    expect(page.locator("figcaption")).to_contain_text("14 receivers × 16 pulses × 403 samples")
    typed = {
        "Sample rate": "1e6",
        "Chirp bandwidth": "5e5",
        "Chirp duration": "1e-4",
        "Chirp start": "-2.5e5",
        "PRF": "625",
        "Carrier": "435e6",
        "Record start": "865e-6",
        "False alarm rate": "1e-6",
        "Noise span": "345",
    }
    for label, value in typed.items():
        page.get_by_label(label).fill(value)
    with page.expect_response(lambda r: r.request.method == "POST" and r.status == 202) as accepted:
        page.get_by_role("button", name="Estimate").click()
    # Until the upload ends, the newest job is another test's.
    own = page.locator(f'a[href*="{accepted.value.json()["id"]}"]', has_text="Report")
    own.click(timeout=120_000)
    rows = page.locator("tr").all_inner_texts()
    assert any(re.match(r"\s*[123]\s+14[56]\.\d+\s.*\+0\.2[45]", row) for row in rows), rows


def test_a_files_layout_is_chosen_by_looking_and_its_job_can_be_deleted(
    page, service, client, tmp_path
):
    scene = small(waveforms=lfm(0.8, 40, 1), range_bins=400, occupancy=0.02)
    stream = scene.received.reshape(2, -1).T
    np.savez(
        tmp_path / "a.npz",
        **{"<b>other</b>": np.ones((9000, 2), complex), "rx": stream, "waveforms": scene.waveforms},
    )
    page.goto(service.url)
    page.get_by_label(re.compile("^Recording")).set_input_files(tmp_path / "a.npz")
    expect(page.get_by_label("Variable")).to_contain_text("<b>other</b>: 9000 × 2")
    page.get_by_label("Variable").select_option("rx")
    expect(page.locator("figcaption")).to_contain_text("2 receivers × 16 pulses × 439 samples")
    page.get_by_label("Axis 2").select_option("pulse")
    expect(page.locator("#findings")).to_contain_text("pri_samples cuts one stream")
    page.get_by_label("Axis 2").select_option("receiver")
    canvas = page.locator("canvas")
    canvas.drag_to(canvas, source_position={"x": 1, "y": 9}, target_position={"x": 40, "y": 9})
    start, stop = (
        int(page.get_by_label(label).input_value()) for label in ("Noise span", "End of that span")
    )
    assert start <= 1 < 10 < stop < 25
    page.get_by_role("button", name="Estimate").click()
    expect(newest(page)).to_contain_text("a.npz")
    job = client.wait(client.jobs(1)[0])
    assert f"noise_span = {start}, {stop}" in client.result(job).options_used
    assert job.summary["shape"] == [1, 2, 16, 400]
    page.on("dialog", lambda dialog: dialog.accept())
    newest(page).get_by_role("button", name="Delete").click()
    expect(page.locator("#jobs")).not_to_contain_text("a.npz")
    assert job.id not in [each.id for each in client.jobs()]


def test_progress_shows_and_a_job_can_be_cancelled(page, service, client):
    start_endless(client)
    page.goto(service.url)
    detail = newest(page).locator(".detail")
    expect(detail).to_contain_text("iteration")
    expect(detail).not_to_have_text(detail.inner_text())
    newest(page).get_by_role("button", name="Cancel").click()
    expect(newest(page)).to_contain_text("cancelled")


def test_the_api_reference_works_offline(page, service):
    page.goto(f"{service.url}/docs")
    page.get_by_text("Submit Job").click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"queued"')


def test_the_pages_work_with_a_key(page, tmp_path):
    with Service(tmp_path, api_keys="secret") as service:
        key = {"Authorization": "Bearer secret"}
        service.ready().http.post("/v1/jobs", json=TINY | {"label": "mine"}, headers=key | WAIT)
        page.goto(service.url)
        for typed in ("wrong", "secret"):
            expect(page.get_by_role("button", name="Run the demo")).to_be_hidden()
            page.get_by_label("API key").fill(typed)
            page.get_by_role("button", name="Sign in").click()
        page.get_by_role("link", name="Report").click()
        expect(page.get_by_role("heading", level=1)).to_have_text("mine")
        page.goto(service.url)
        watching = page.context.new_page()
        watching.goto(f"{service.url}/live?channel=mine")
        frame = {"json": TINY | {"channel": "mine"}, "headers": key | WAIT}
        service.http.post("/v1/jobs", **frame)
        expect(watching.get_by_role("status")).to_have_text("1 frame.")
        page.get_by_role("button", name="Sign out").click()
        expect(page.get_by_label("API key")).to_be_visible()
        service.http.post("/v1/jobs", **frame)
        expect(watching.get_by_role("alert")).to_contain_text("You are signed out")
        expect(watching.get_by_role("status")).to_have_text("1 frame.")


@needs_nginx
def test_the_pages_work_behind_a_proxy_with_tls_and_a_prefix(page, tmp_path):
    with (
        Service(tmp_path, api_keys="secret") as service,
        proxied(tmp_path / "nginx", service.ready().url + "/") as (origin, _),
    ):
        page.goto(f"{origin}/radar")
        page.get_by_label("API key").fill("secret")
        page.get_by_role("button", name="Sign in").click()
        page.get_by_role("button", name="Run the demo").click()
        newest(page).get_by_role("link", name="Report").click(timeout=60_000)
        expect(page.get_by_role("heading", name="Moving targets: 6")).to_be_visible()
        assert [(c["secure"], c["path"]) for c in page.context.cookies()] == [(True, "/radar")]


def test_a_page_from_another_origin_can_neither_submit_nor_read(page, service, client, tmp_path):
    port, before = free_port(), len(client.jobs(500))
    command = [sys.executable, "-u", "-m", "http.server", "--bind", "127.0.0.1", str(port)]
    with Program(tmp_path, command, environment()) as other:
        until(lambda: "Serving" in other.output)
        page.goto(f"http://127.0.0.1:{port}")
        page.evaluate(
            "url => fetch(url + '/v1/demo', {method: 'POST', mode: 'no-cors'})", service.url
        )
        assert (
            page.evaluate(
                "url => fetch(url + '/v1/jobs').then(() => 'read', () => 'refused')", service.url
            )
            == "refused"
        )
    assert len(client.jobs(500)) == before


def test_a_sweep_needs_no_waveform(page, service):
    sweep = np.exp(-0.4j * np.arange(64)) + 0.01 * np.random.default_rng(0).standard_normal(64)
    page.goto(service.url)
    page.get_by_label(re.compile("^Recording")).set_input_files(
        {"name": "sweep.npy", "mimeType": "", "buffer": npy(sweep)}
    )
    expect(page.get_by_text("The records are steady tones")).to_be_visible()
    page.get_by_label(re.compile("^Signal")).select_option("frequency")
    page.get_by_label("Frequency step").fill("1e7")
    page.get_by_role("button", name="Estimate").click()
    expect(newest(page)).to_contain_text("sweep.npy")
    expect(newest(page)).to_contain_text("with clutter")


def test_a_recording_of_frames_is_replayed_on_a_channel(page, service, tmp_path):
    page.goto(service.url)
    files = [*boards.infineon(tmp_path, (3, 1.5, -25, 15)).glob("*/*")]
    page.get_by_label(re.compile("^Recording")).set_input_files(files)
    expect(page.locator("#findings")).to_contain_text("Infineon file of 4 frames")
    page.get_by_label("False alarm rate").fill("1e-6")
    page.get_by_role("button", name="Estimate").click()
    expect(page.locator("#replay")).to_contain_text("Frame 4 of 4.", timeout=60_000)
    page.goto(page.locator("#replay a").evaluate("link => link.href"))
    expect(page.locator("body")).to_contain_text("1.5 m/s")


def test_many_tabs_follow_a_channel_whatever_its_name(page, service, http, tmp_path):
    tabs = [page, *(page.context.new_page() for _ in range(7))]
    for tab in tabs:
        tab.goto(f"{service.url}/live?channel=..")
    http.post("/v1/estimate", **multipart(channel=".."))
    for tab in tabs:
        expect(tab.get_by_role("status")).to_have_text("1 frame.")
    # Without a search for targets there is a range profile, and no empty map or table.
    expect(page.locator("#profile")).to_be_visible()
    for unused in ("#map", "#counts", "table"):
        expect(page.locator(unused)).to_be_hidden()
    page.screenshot(path=tmp_path / "profile.png", full_page=True)


def test_the_page_tells_of_what_was_skipped(page, service, client):
    slow, keys = start_endless(client, channel="behind"), {"durable": False, "newest_first": True}
    for _ in range(3):
        client.submit(SCENE.received, SCENE.waveforms, channel="behind", **keys)
    client.cancel(slow)
    page.goto(f"{service.url}/live?channel=behind")
    expect(page.get_by_role("status")).to_contain_text("skipped 0 designs and 2 stale frames")
