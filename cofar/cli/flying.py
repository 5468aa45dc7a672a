"""Flies the simulated radar through a service's closed loop, and shows it in a browser."""

import os
import threading
import time
import webbrowser
from urllib.parse import quote

from ..client import JobError, operations
from ..client.transport import Blocking


def fly(url: str, key: str | None, frames: int, *, browser: bool) -> None:
    channel = time.strftime("Demo flight %H:%M:%S")
    page = f"{url.rstrip('/')}/live?channel={quote(channel)}"
    print(f"Watch the flight at {page}", flush=True)
    if browser:
        os.environ.pop("TERM", None)  # or with no display a text browser would take this terminal
        threading.Thread(target=webbrowser.open, args=(page,), daemon=True).start()
    transport = Blocking(url, key, timeout_s=90, retry_s=5)
    with transport.http:
        for frame in range(frames):
            job = transport.run(operations.demo_frame(channel, frame))
            if not (found := job.summary):
                raise JobError(f"Frame {frame} has no result: {job.error or job.status}")
            print(
                f"frame {frame}: {found['detections']} detections, {found['tracks']} tracks, "
                f"{1000 * found['seconds']:.0f} ms",
                flush=True,
            )
