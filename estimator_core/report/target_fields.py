"""A result's list of moving targets and its two range-Doppler images."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..detection import testimony
from ..detection.listing import Listing
from ..inference.fit import Fit
from ..numerics.arrays import decibels, power
from ..result import Detection, Result
from ..signals.steering import has_height
from .diagnostics import GO_ON

_TWIN = 0.9  # correlation; noise then takes a target of 20 dB for its twin once in a thousand times
_NOT_UNFOLDED = (
    "The speeds were not unfolded, which takes a still scene and every pulse. A target beyond "
    "half of prf_hz gets a wrong speed and angle, and a strong one may leave a ghost at that edge."
)


def with_targets(result: Result, background: Fit) -> Result:
    """Those in the residual of a fit, which need not be the one that the result reports."""
    if (listing := background.listing()) is None:
        return result
    options, window = background.task.options, background.records.reported
    found: dict[str, Any] = {"detector_calibration": listing.calibration}
    if options["range_doppler_maps"]:
        images = {
            "range_doppler_before": listing.view.image,
            "range_doppler_after": listing.detector.image,
        }
        found |= {
            name: np.ascontiguousarray(v[:, window], np.float32) for name, v in images.items()
        }
    if options["false_alarm_rate"] is not None and listing.points is not None:
        seen = testimony.checked(listing, listing.points)
        found["detections"] = _detections(result, background, listing._replace(points=seen.points))
        found["warnings"] = (*result.warnings, *_doubts(result, background, seen), *_twins(listing))
        if (options["time_multiplexed"] or 1) > 1 and len(seen.points) and not listing.is_unfolded:
            found["warnings"] += (_NOT_UNFOLDED,)
    return replace(result, **found)


def _doubts(result: Result, background: Fit, seen: testimony.Testimony) -> Iterator[str]:
    if result.converged and not background.converged:
        reason = background.task.budget.stop_reason or "its passes ran out"
        yield f"The detections are not converged: {reason}. {GO_ON}"
    if seen.added or seen.dropped:
        yield (
            f"The model and a plain windowed image disagree on {seen.added + seen.dropped} "
            f"target(s). The list follows the image: {seen.added} added, {seen.dropped} dropped. "
            "Fainter targets may be wrong too; compare the range-Doppler maps."
        )


def _twins(listing: Listing) -> Iterator[str]:
    """Whether the codes give echoes at two Dopplers nearly the same records."""
    aperture, antennas = listing.view.aperture, listing.view.antennas
    if aperture.model.transmitters == 1 or not aperture.model.is_agile:
        return
    beams, shifts = antennas.steering(antennas.sines(2)), np.arange(2, aperture.length // 2 + 1)
    overlap = aperture.between_beams(beams, beams)
    assert overlap is not None
    shifts = np.broadcast_to(shifts / aperture.length, (len(beams), len(shifts)))
    alike = np.abs(aperture.timing.response(shifts, overlap.real)).max(0, initial=0)
    if alike.max(initial=0) > _TWIN:
        yield (
            "The codes repeat, so a target cannot always be told from a twin whose Doppler differs "
            f"by {shifts[0, alike.argmax()]:.3g} cycles per pulse. The slower one is listed. "
            "Random codes, or Doppler division with an empty band, have no such twins."
        )


def without_targets(result: Result, reason: str | None) -> Result:
    """For a search that was asked for, and cut short."""
    warning = f"No search for targets was finished: {reason}. Allow it more time."
    return replace(result, detections=(), warnings=(*result.warnings, warning))


def _detections(result: Result, background: Fit, listing: Listing) -> tuple[Detection, ...]:
    points, records, (first, last) = listing.points, background.records, result.delays[[0, -1]]
    assert points is not None
    delays, scnr = points.bins + records.plain_model.first_delay, listing.detector.snr(points)
    levels = power(points.amplitudes) * records.variance_unit
    angles = np.degrees(np.arcsin([points.sines.real, points.sines.imag]))
    rows = np.column_stack([delays, points.dopplers, *angles, scnr, levels])
    with_height = has_height(background.task.places)
    return tuple(
        Detection.at(
            *(delay, doppler, angle, decibels(ratio), level, result.units),
            elevation_deg=elevation if with_height else None,
            is_unfolded=listing.is_unfolded,
        )
        for delay, doppler, angle, elevation, ratio, level in rows[
            np.argsort(-scnr, kind="stable")
        ].tolist()
        if first - 0.5 <= delay <= last + 0.5
    )
