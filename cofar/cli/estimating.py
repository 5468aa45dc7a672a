"""`cofar estimate`: one recording, here or on a service."""

import dataclasses
import tempfile
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import estimator_core
from estimator_core import Result, to_arrays
from estimator_core.monitor import Callback

from ..client import Client
from ..client.bodies import recording_paths
from . import terminal
from .arguments import chirp, json_argument, load_settings, uploads_of
from .outputs import check_output, replacing

_LFM_HELP = "A chirp as BANDWIDTH_HZ,DURATION_S[,START_HZ[,up|down]]; repeat for each transmitter."
_MORE_HELP = "Any other keys of the API's request, as JSON or a JSON file. Flags take precedence."


def _here(files: dict[str, Path], request: Any, callback: Callback | None) -> Result:
    from service.preparation import prepare

    if request.channel:
        raise ValueError("--channel: channels live on a service; give --url, or use --warm-start")
    with tempfile.TemporaryDirectory(prefix="cofar-") as scratch:
        uploads = {role: uploads_of(path) for role, path in files.items()}
        prepared = prepare(request, uploads, load_settings().limits, Path(scratch))
    arguments = prepared.arrays | dataclasses.asdict(prepared.options)
    arguments["waveforms"] = list(arguments["waveforms"])
    result = estimator_core.estimate(**arguments, warm_start=prepared.warm_start, callback=callback)
    return dataclasses.replace(result, warnings=(*prepared.warnings, *result.warnings))


def _save(result: Result, title: str, output: Path | None, report: Path | None) -> None:
    if output:
        from service import encoding

        with replacing(output) as file:
            encoding.write(to_arrays(result), encoding.Selection(encoding.format_of(output)), file)
        print(f"wrote {output}")
    if report:
        from service.report.page import render

        with replacing(report) as file:
            file.write(render(result, title).encode(errors="replace"))
        print(f"wrote {report}")


def estimate(
    file: Annotated[Path, Argument(help="The received samples, in any format of docs/formats.md.")],
    waveforms: Annotated[
        Path | None, Option(help="A file of waveforms, unless FILE holds them.")
    ] = None,
    lfm: Annotated[list[str] | None, Option(help=_LFM_HELP)] = None,
    sample_rate: Annotated[
        float | None, Option("--sample-rate", "--sample-rate-hz", help="In hertz.")
    ] = None,
    layout: Annotated[str | None, Option(help="How to read FILE, as JSON or a JSON file.")] = None,
    waveforms_layout: Annotated[str | None, Option(help="The same for --waveforms.")] = None,
    method: Annotated[str | None, Option(help="auto, cofbl, cofgbl, cofjbl or cofjgbl.")] = None,
    group_length: Annotated[int | None, Option(help="Chosen from the data by default.")] = None,
    solver: Annotated[str | None, Option(help="auto, exact or cg.")] = None,
    window: Annotated[
        str | None, Option(help="full, causal or truncated (most real recordings).")
    ] = None,
    pulse_model: Annotated[str | None, Option(help="auto, independent or correlated.")] = None,
    noise_variance: Annotated[float | None, Option(help="Learned by default.")] = None,
    noise_samples: Annotated[Path | None, Option(help="A file of noise alone.")] = None,
    noise_layout: Annotated[str | None, Option(help="How to read --noise-samples.")] = None,
    noise_span: Annotated[
        tuple[int, int] | None, Option(metavar="START STOP", help="Noise-only samples.")
    ] = None,
    warm_start: Annotated[Path | None, Option(help="An earlier result, as npz.")] = None,
    max_iterations: int | None = None,
    deadline: Annotated[
        float | None, Option(help="Seconds after which the estimate so far is returned.")
    ] = None,
    seed: int | None = None,
    request: Annotated[str | None, Option(help=_MORE_HELP)] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write the result: .npz, .mat or .json.")
    ] = None,
    report: Annotated[Path | None, Option(help="Write the HTML report.")] = None,
    url: Annotated[
        str | None, Option(help="Run on this service. Its key comes from COFAR_API_KEY.")
    ] = None,
    channel: Annotated[
        str | None, Option(help="With --url: start from this channel's last estimate.")
    ] = None,
    label: Annotated[str | None, Option(help="Names the job and titles the report.")] = None,
) -> None:
    """Estimate the clutter in a recording, here or on a service."""
    from service.schemas import EstimateRequest, validated

    flags = {
        "waveforms": [chirp(text) for text in lfm] if lfm else None,
        "sample_rate_hz": sample_rate,
        "layout": json_argument("--layout", layout),
        "waveforms_layout": json_argument("--waveforms-layout", waveforms_layout),
        "noise_layout": json_argument("--noise-layout", noise_layout),
        "method": method,
        "group_length": group_length,
        "solver": solver,
        "window": window,
        "pulse_model": pulse_model,
        "noise_variance": noise_variance,
        "noise_span": list(noise_span) if noise_span else None,
        "max_iterations": max_iterations,
        "deadline_s": deadline,
        "seed": seed,
        "channel": channel,
        "label": label,
    }
    document = (json_argument("--request", request) or {}) | {
        k: v for k, v in flags.items() if v is not None
    }
    checked = validated(EstimateRequest, document)
    named = {
        "received": file,
        "waveforms": waveforms,
        "noise_samples": noise_samples,
        "warm_start": warm_start,
    }
    files = {role: path for role, path in named.items() if path}
    if twice := sorted(files.keys() & document.keys()):
        raise ValueError(f"{twice[0]}: expected it in the request or as a file; got both")
    inputs = [
        path for role in files.keys() - {"warm_start"} for path in recording_paths(files[role])
    ]
    if output:
        check_output("--output", output, inputs)
    if report:
        check_output(
            "--report", report, [*inputs, *filter(None, (output, warm_start))], arrays=False
        )

    result: Result
    with terminal.progress_bar(checked.tolerance) as callback:
        if url:
            with Client(url, retry_s=10) as client:
                result = client.estimate(**document | files, callback=callback)
        else:
            result = _here(files, checked, callback)
    print(terminal.summary(result))
    _save(result, checked.label or file.name, output, report)
