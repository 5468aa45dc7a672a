"""`cofar estimate`: one recording, here or on a service."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, cast

from typer import Argument, Option

from cofar_io import local, series
from cofar_io.history import History
from cofar_io.recording import Recording, recording_paths
from cofar_io.request import arguments
from cofar_io.spelling import Flags
from cofar_io.writers import frames
from cofar_io.writers.files import TABLE_SUFFIXES, check_output
from cofar_io.writers.frames import Table
from estimator_core import Result
from estimator_core.inference.budget import Callback
from estimator_core.options import DEFAULTS

from ..client import Client
from . import terminal
from .arguments import LFM_HELP, MORE_HELP, request_keys, with_a_flag_for_each_key
from .files import write_report
from .following import follow

_FIRST_CONTACT_S, _RETRY_S = 1, 10


def _here(keys: dict[str, Any], callback: Callback | None) -> Result:
    if keys.get("channel"):
        raise ValueError("channel: channels live on a service; give --url, or use warm_start")
    return local.estimate(
        arguments.sort(keys.pop("received"), keys.pop("waveforms", None), keys), callback
    )


def _there(url: str, keys: dict[str, Any], callback: Callback | None) -> Result:
    with Client(url, retry_s=_FIRST_CONTACT_S) as prompt, Client(url, retry_s=_RETRY_S) as client:
        prompt.jobs(1)  # a wrong address or key shows at once, and before any upload
        job = client.submit(**keys)
        try:
            return client.result(client.wait(job, callback=callback))
        except KeyboardInterrupt:
            terminal.say(f"Job {job.id} is {prompt.cancel(job).status}.", error=True)
            raise


def _frame(
    url: str | None, keys: dict[str, Any], tables: dict[Table, Path], spelling: Flags
) -> Result:
    with terminal.progress_bar(keys.get("tolerance", DEFAULTS["tolerance"])) as callback:
        result = _there(url, keys, callback) if url else _here(keys, callback)
    terminal.say(spelling(repr(result)))
    if "detections" in tables:
        local.save_detections(result, tables["detections"])
    if "tracks" in tables:
        with frames.table(tables["tracks"], "tracks") as table:
            table.add(0, result)
    return result


def _frames(
    url: str | None, keys: dict[str, Any], tables: dict[Table, Path], spelling: Flags
) -> History:
    """On a service they are replayed on a channel, which is a new one unless it is named."""
    file, layout = keys.pop("received"), keys.pop("layout", None)

    def of_frame(frame: Recording, **own: Any) -> Result:
        own = {name: value for name, value in own.items() if value is not None}
        own["received"] = frame
        return _there(url, own, None) if url else _here(own, None)

    if url:
        keys.setdefault("channel", f"{file.resolve().name[:150]} {datetime.now(UTC):%F %T}")
    return follow(file, layout, series.estimator(of_frame, keys, file), tables, spelling)


def _check_outputs(
    files: dict[str, Path],
    output: Path | None,
    report: Path | None,
    tables: dict[Table, Path],
    keys: dict[str, Any],
) -> None:
    taken = [
        path for role in files.keys() - {"warm_start"} for path in recording_paths(files[role])
    ]
    if output:
        check_output("--output", output, taken)
    taken += filter(None, (output, files.get("warm_start")))
    if report:
        check_output("--report", report, taken, suffixes=())
        taken.append(report)
    for name, path in tables.items():
        check_output(f"--{name}", path, taken, suffixes=TABLE_SUFFIXES)
        taken.append(path)
        if keys.get("false_alarm_rate") is None:
            raise ValueError(f"--{name}: needs false_alarm_rate")


@with_a_flag_for_each_key
def estimate(
    file: Annotated[Path, Argument(help="The received samples, in any format of docs/formats.md.")],
    waveforms: Annotated[
        Path | None, Option(help="A file of waveforms, unless FILE holds them.")
    ] = None,
    lfm: Annotated[list[str] | None, Option(help=LFM_HELP)] = None,
    warm_start: Annotated[Path | None, Option(help="An earlier result.")] = None,
    request: Annotated[str | None, Option(help=MORE_HELP)] = None,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            help="Write the result, or the last frame's: .npz, .mat, .json or .nc.",
        ),
    ] = None,
    report: Annotated[Path | None, Option(help="Write the HTML report.")] = None,
    detections: Annotated[
        Path | None, Option(help="Write the moving targets: .csv or .json.")
    ] = None,
    tracks: Annotated[
        Path | None, Option(help="Write the tracks of every frame: .csv or .json.")
    ] = None,
    url: Annotated[
        str | None, Option(help="Run on this service. Its key comes from COFAR_API_KEY.")
    ] = None,
    **flags: Any,
) -> None:
    """Estimate the clutter in a recording, here or on a service."""
    spelling = Flags({"received": "FILE"} | ({"waveforms": "--lfm"} if lfm else {}))
    with terminal.errors_in(spelling):
        named = {"received": file, "waveforms": waveforms, "warm_start": warm_start}
        named["noise_samples"] = flags.pop("noise_samples")
        files = {role: path for role, path in named.items() if path}
        keys = request_keys(request, lfm, flags, files)
        tables: dict[Table, Path] = {"detections": detections} if detections else {}
        tables |= {"tracks": tracks} if tracks else {}
        _check_outputs(files, output, report, tables, keys)
        shown: Result | History
        if local.has_frames(file, keys.get("layout")):
            shown = _frames(url, keys, tables, spelling)
            result = cast(Result, shown.last)
        else:
            shown = result = _frame(url, keys, tables, spelling)
    for path in tables.values():
        terminal.say(f"wrote {path}")
    if output:
        local.save(result, output)
        terminal.say(f"wrote {output}")
    if report:
        write_report(shown, keys.get("label") or file.resolve().name, report, output)
