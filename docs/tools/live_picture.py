"""Flies the demo on a service of its own, and saves the live page as docs/images/live.png."""

import re
import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from tests.deployment import Service

_FRAMES = 24  # the neighbour has then been there for twice as long as the clear band
_PICTURE = Path(__file__).parents[1] / "images" / "live.png"


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        Service(Path(folder)) as service,
        sync_playwright() as playwright,
    ):
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-quic"]
        )
        page = browser.new_page(viewport={"width": 1150, "height": 728})
        page.goto(service.ready().url)
        page.get_by_role("button", name="Fly the closed loop").click()
        flown = re.compile(f"^({_FRAMES}|{_FRAMES + 1}) frames")
        expect(page.get_by_role("status")).to_contain_text(flown, timeout=300_000)
        page.screenshot(path=_PICTURE)


if __name__ == "__main__":
    main()
