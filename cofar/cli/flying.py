"""Flies the simulated radar through a service's closed loop, and shows it in a browser."""

import os
import threading
import time
import webbrowser
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote

from ..client import Job, JobError, operations
from ..client.transport import Blocking


def fly(url: str, key: str | None, frames: int, *, browser: bool) -> None:
    channel = time.strftime("Demo flight %H:%M:%S")
    beside = f"{channel}, fixed chirp"
    page = f"{url.rstrip('/')}/live?channel={quote(channel)}&beside={quote(beside)}"
    print(f"Watch the flight at {page}", flush=True)
    if browser:
        os.environ.pop("TERM", None)  # or with no display a text browser would take this terminal
        threading.Thread(target=webbrowser.open, args=(page,), daemon=True).start()
    transport = Blocking(url, key, timeout_s=90, retry_s=5)
    with transport.http:
        for frame in range(frames):
            fixed = _summary(transport.run(operations.demo_frame(beside, frame, fixed_chirp=True)))
            own = _summary(transport.run(operations.demo_frame(channel, frame)))
            print(
                f"frame {frame}: {own['detections']} detections, {own['tracks']} tracks, "
                f"{1000 * own['seconds']:.0f} ms; a fixed chirp detects {fixed['detections']}",
                flush=True,
            )


def _summary(job: Job) -> Mapping[str, Any]:
    if not job.summary:
        raise JobError(f"A frame has no result: {job.error or job.status}")
    return job.summary
