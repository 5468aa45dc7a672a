"""`cofar feed`: frames from standard input into a channel, and tracks to standard output."""

import queue
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from cofar_io.spelling import Flags
from cofar_io.writers.frames import FrameTable

from ..client import JobError, operations
from ..client.transport import DEFAULT_URL, Blocking
from . import terminal
from .arguments import LFM_HELP, MORE_HELP, request_keys, with_a_flag_for_each_key

_AHEAD = 16  # frames that may wait on the service; then the pipe fills, and its writer waits
_AHEAD_IF_SKIPPED = 1024  # the service holds only the newest of those
_TIMEOUT_S, _RETRY_S = 60, 30
Queued = tuple[int, float | None, str]  # a frame's number and time, and its job


def _frames(size: int) -> Iterator[bytes]:
    while len(samples := sys.stdin.buffer.read(size)) == size:
        yield samples
    if samples:
        terminal.say(
            f"warning: The last {len(samples)} bytes are not a whole frame of {size}, and were "
            "left out.",
            error=True,
        )


def _report(transport: Blocking, frames: Iterator[Queued], spelling: Flags) -> Counter[str]:
    """Writes each frame's tracks as it ends, and counts the outcomes."""
    table, told = FrameTable(sys.stdout.buffer, "tracks", as_json=False), set[str]()
    outcomes = Counter[str]()
    for number, time_s, job_id in frames:
        job = transport.run(operations.wait(job_id))
        outcome = "skipped" if job.error and job.error["code"] == "stale" else "failed"
        try:
            turn = transport.run(operations.turn_of(job))
            table.add_rows(number, time_s, map(vars, turn.tracks))
            outcome, doubts = "estimated", turn.warnings
        except JobError as error:
            doubts = (job.error["message"] if job.error else str(error),)
        sys.stdout.buffer.flush()
        outcomes[outcome] += 1
        for doubt in (each for each in doubts if each not in told):
            terminal.say(f"warning: frame {number}: {spelling(doubt)}", error=True)
            told.add(doubt)
    return outcomes


def _fed(
    sender: Blocking, reporter: Blocking, name: str, keys: dict[str, Any], spelling: Flags
) -> Counter[str]:
    layout = dict(keys.get("layout") or {})
    period = layout.pop("frame_period_s", None)
    waveforms = keys.pop("waveforms", None)
    size = sender.run(operations.set_channel(name, waveforms, keys | {"layout": layout}))
    if size is None:
        raise ValueError(
            "layout: expected a whole shape, or pulses_per_frame, to cut the stream by"
        )
    skips = keys.get("newest_first") and keys.get("durable") is False
    pending = queue.Queue[Queued | None](_AHEAD_IF_SKIPPED if skips else _AHEAD)

    def pass_on(frame: Queued | None) -> None:
        while not reporting.done():
            with suppress(queue.Full):
                return pending.put(frame, timeout=0.5)

    with ThreadPoolExecutor(1) as pool:
        reporting = pool.submit(_report, reporter, iter(pending.get, None), spelling)
        try:
            for number, samples in enumerate(_frames(size)):
                if reporting.done():
                    break
                time_s = None if period is None else number * period
                pass_on((number, time_s, sender.run(operations.queue_frame(name, samples, time_s))))
        finally:
            pass_on(None)
        return reporting.result()


@with_a_flag_for_each_key
def feed(
    name: Annotated[str, Argument(help="The channel.")],
    waveforms: Annotated[Path | None, Option(help="A file of waveforms.")] = None,
    lfm: Annotated[list[str] | None, Option(help=LFM_HELP)] = None,
    request: Annotated[str | None, Option(help=MORE_HELP)] = None,
    url: Annotated[
        str, Option(help="The service. Its key comes from COFAR_API_KEY.")
    ] = DEFAULT_URL,
    **flags: Any,
) -> None:
    """Send the bare samples on standard input to a channel, and print its tracks as CSV."""
    spelling = Flags({"received": "the input"} | ({"waveforms": "--lfm"} if lfm else {}))
    with terminal.errors_in(spelling), ExitStack() as stack:
        files = {"waveforms": waveforms, "noise_samples": flags.pop("noise_samples")}
        keys = request_keys(request, lfm, flags, {k: v for k, v in files.items() if v})
        if keys.get("design") is not None:
            raise ValueError("design: a pipe cannot take waveforms back to the radar; leave it out")
        sender, reporter = (Blocking(url, None, _TIMEOUT_S, _RETRY_S) for _ in range(2))
        for each in (sender, reporter):
            stack.enter_context(each.http)
        outcomes = _fed(sender, reporter, name, keys, spelling)
    counts = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items())
    terminal.say(f"Frames: {counts or 'none'}.", error=True)
    if outcomes["failed"]:
        raise JobError(f"{outcomes['failed']} of the frames have no result")
