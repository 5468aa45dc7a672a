"""Lays out a result's figures and facts as one page."""

import base64
import io
import math
from collections.abc import Mapping

import jinja2
from matplotlib.figure import Figure

from estimator_core import Detection, Result
from estimator_core.fields import record_array
from estimator_core.numerics.arrays import column_energy
from estimator_core.result import detection_cells

from ..history import History
from ..plots import inputs
from ..plots.figure import ROW_INCHES, WIDTH_INCHES, Panel, Shown, panels_of, panels_over_time
from ..spelling import Spelling
from ..writers import detections

_MOST_ROWS = 10  # as many as the maps number; the CSV has them all
_MOST_TRACKS = 20
_HEADINGS = {
    "delay": "Delay (samples)",
    "range_m": "Range (m)",
    "doppler": "Doppler (cycles per pulse)",
    "doppler_hz": "Doppler (Hz)",
    "velocity_m_s": "Approach (m/s)",
    "angle_deg": "Angle (°)",
    "elevation_deg": "Elevation (°)",
    "scnr_db": "SCNR (dB)",
}
_TEMPLATES = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)


def _image(shown: Shown, panel: Panel[Shown]) -> str:
    size = WIDTH_INCHES / (1 if panel.wide else 2), ROW_INCHES
    figure = Figure(size, dpi=130, layout="constrained")
    panel.show(shown, figure.add_subplot())
    figure.savefig(buffer := io.BytesIO(), format="png", metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()


def _with_decibels(value: float) -> str:
    return f"{value:.3g} ({10 * math.log10(value):.1f} dB)" if value > 0 else "0"


def _relative_bound(result: Result) -> str:
    """Over the bins that have at least half of their echo in the record.

    The others are hardly observed, and their error can be thousands of times all the rest.
    """
    seen = result.operator().column_energy.sum(0)
    observed = seen >= seen.max() / 2
    bound = float(result.posterior_variance.sum((0, 1))[observed].sum()) * result.ccir.shape[2]
    rows = result.ccir.reshape(-1, len(observed))
    energy = float(column_energy(rows)[observed].sum()) + bound
    return _with_decibels(bound / energy) if energy else "no clutter"


def _facts(result: Result) -> dict[str, str]:
    seconds = result.seconds or result.trace[-1].seconds
    outcome = "Converged" if result.converged else "Not converged"
    error, bound = "Bound", "Bound (BCRB) at the learned variances"
    if doubt := result.bcrb_uncertainty_db:
        error, bound = (
            "Expected error",
            f"Expected error at the learned variances, ± {doubt:.1f} dB",
        )
    return {
        "Model": result.model_in_words,
        "Transmitters × receivers × pulses × bins": " × ".join(map(str, result.ccir.shape)),
        "Bins with clutter": f"{len(result.active_bins)}, {result.window} window",
        "Noise variance": _with_decibels(result.noise_variance),
        bound: _with_decibels(result.bcrb),
        f"{error} over clutter energy, in the bins observed": _relative_bound(result),
        outcome: f"{len(result.trace)} iterations, {seconds:.2f} s",
        "Solver": result.solver + (", warm start" if result.warm_started else ""),
    }


def _table(rows: tuple[Detection, ...]) -> list[list[str]]:
    header, *cells = detection_cells(rows)
    return [[_HEADINGS.get(name, name) for name in header], *cells]


def _tracks(result: Result) -> list[list[str]]:
    if not result.tracks:
        return []
    names = ["Track", *(str(track.id) for track in result.tracks)]
    return [[name, *row[1:]] for name, row in zip(names, _table(result.tracks), strict=True)]


def _turn(result: Result) -> list[list[str]]:
    """The SCNR of each target of a turn."""
    known = {
        "Filter's SCNR (dB)": result.filter_scnr_db,
        "Predicted SCNR (dB)": result.next_scnr_db,
    }
    columns = {name: levels for name, levels in known.items() if levels is not None}
    rows = enumerate(zip(*columns.values(), strict=True), 1)
    cells = [[str(number), *(f"{level:.1f}" for level in row)] for number, row in rows]
    return [["Target", *columns], *cells] if cells else []


def _detections(result: Result) -> dict[str, object]:
    if result.detections is None:
        return {}
    table = {"detections": record_array("detections", [vars(row) for row in result.detections])}
    return {
        "target_count": len(result.detections),
        "targets": _table(result.detections[:_MOST_ROWS]) if result.detections else [],
        "targets_csv": base64.b64encode(detections.encode(table, "csv")).decode(),
    }


def render(result: Result, title: str, spelling: Spelling, links: Mapping[str, str]) -> str:
    """`links` are the addresses of the result's downloads on a service, by name."""
    figures = [(panel.title, _image(result, panel), panel.wide) for panel in panels_of(result)]
    scores = sorted(result.model_scores, key=lambda score: -score.score)[:8]
    return _TEMPLATES.get_template("report.html").render(
        title=title,
        warnings=[*map(spelling, result.warnings)],
        findings=[*map(spelling, result.findings)],
        facts=_facts(result),
        figures=figures,
        scores=scores,
        fits=result.models_tried,
        inputs=inputs.rows(result),
        links=links,
        tracks=_tracks(result),
        turn=_turn(result),
        **_detections(result),
    )


def _longest_tracks(history: History) -> list[list[str]]:
    seen = {number: rows for number in history.tracks if (rows := history.seen(number))}
    shown = sorted(sorted(seen, key=lambda number: -len(seen[number]))[:_MOST_TRACKS])
    if not shown:
        return []
    middles = tuple(seen[number][len(seen[number]) // 2][1] for number in shown)
    (_, *headings), *cells = _table(middles)
    unit = " (s)" if history.is_timed else " frame"
    lines = [
        [
            str(number),
            *(f"{seen[number][end][0]:.4g}" for end in (0, -1)),
            str(len(seen[number])),
            *row[1:],
        ]
        for number, row in zip(shown, cells, strict=True)
    ]
    return [["Track", f"First{unit}", f"Last{unit}", "Frames", *headings], *lines]


def render_over_time(history: History, title: str, spelling: Spelling) -> str:
    """The report of a whole recording."""
    assert history.last is not None
    facts = {
        "Frames": str(history.frames),
        "Transmitters × receivers × pulses × bins": " × ".join(map(str, history.last.ccir.shape)),
        "Tracks": "none sought" if history.last.tracks is None else str(len(history.tracks)),
        "Model of the last frame": history.last.model_in_words,
    }
    return _TEMPLATES.get_template("report.html").render(
        title=title,
        warnings=[*map(spelling, history.doubts())],
        facts=facts,
        figures=[(p.title, _image(history, p), p.wide) for p in panels_over_time(history)],
        inputs=inputs.rows(history.last),
        whole_tracks=_longest_tracks(history),
    )
