"""`cofar estimate`: one recording, here or on a service."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from cofar_io import local
from cofar_io.recording import recording_paths
from cofar_io.request import arguments
from cofar_io.spelling import Flags
from cofar_io.writers.files import TABLE_SUFFIXES, check_output
from estimator_core import Result
from estimator_core.inference.budget import Callback
from estimator_core.options import DEFAULTS

from ..client import Client
from . import terminal
from .arguments import chirp, json_argument, key_value, with_a_flag_for_each_key
from .files import write_report

_LFM_HELP = "A chirp as BANDWIDTH_HZ,DURATION_S[,START_HZ[,up|down]]; repeat for each transmitter."
_MORE_HELP = "Keys of the API's request, as JSON or a JSON file. Flags take precedence."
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


@with_a_flag_for_each_key
def estimate(
    file: Annotated[Path, Argument(help="The received samples, in any format of docs/formats.md.")],
    waveforms: Annotated[
        Path | None, Option(help="A file of waveforms, unless FILE holds them.")
    ] = None,
    lfm: Annotated[list[str] | None, Option(help=_LFM_HELP)] = None,
    warm_start: Annotated[Path | None, Option(help="An earlier result.")] = None,
    request: Annotated[str | None, Option(help=_MORE_HELP)] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write the result: .npz, .mat, .json or .nc.")
    ] = None,
    report: Annotated[Path | None, Option(help="Write the HTML report.")] = None,
    detections: Annotated[
        Path | None, Option(help="Write the moving targets: .csv or .json.")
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
        keys = json_argument("--request", request) or {}
        keys |= {name: key_value(name, v) for name, v in flags.items() if v is not None}
        keys |= {"waveforms": [chirp(text) for text in lfm]} if lfm else {}
        if twice := sorted(files.keys() & keys.keys()):
            raise ValueError(f"{twice[0]}: expected it in the request or as a file; got both")
        inputs = [
            path for role in files.keys() - {"warm_start"} for path in recording_paths(files[role])
        ]
        if output:
            check_output("--output", output, inputs)
        if report:
            taken = [*inputs, *filter(None, (output, warm_start))]
            check_output("--report", report, taken, suffixes=())
        if detections:
            taken = [*inputs, *filter(None, (output, warm_start, report))]
            check_output("--detections", detections, taken, suffixes=TABLE_SUFFIXES)
            if keys.get("false_alarm_rate") is None:
                raise ValueError("--detections: needs false_alarm_rate")
        with terminal.progress_bar(keys.get("tolerance", DEFAULTS["tolerance"])) as callback:
            result = _there(url, keys | files, callback) if url else _here(keys | files, callback)
    terminal.say(spelling(repr(result)))
    if output:
        local.save(result, output)
        terminal.say(f"wrote {output}")
    if detections:
        local.save_detections(result, detections)
        terminal.say(f"wrote {detections}")
    if report:
        write_report(result, keys.get("label") or file.name, report, output)
