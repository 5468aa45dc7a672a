"""Runs the tracker from one frame's result to the next, and lists its confirmed tracks."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..numerics.arrays import Array
from ..result import Detection, Result, Track, WarmStart
from ..signals.array import beamwidth
from ..signals.steering import has_height
from .kalman import Motion
from .manoeuvres import Manoeuvres, TargetKind
from .tracker import Associator, Deleter, Initiator, Predictor, Tracker, Updater
from .tracks import DELAY, DOPPLER, SINE, Tracks

_ANY_TARGET = TargetKind()
_NO_UNITS = (
    "The tracks take no account of the target's size or motion, which need ranges in metres, "
    "prf_hz and carrier_hz. Give those too."
)
_REPEATED = (
    "This frame has the samples or the frame_time_s of the last one, so the tracks stand as they "
    "were. Send each frame once."
)


def with_tracks(
    result: Result, earlier: Result | WarmStart | None, kind: TargetKind = _ANY_TARGET
) -> Result:
    rows, last_id = (earlier.track_states, earlier.tracks_confirmed or 0) if earlier else (None, 0)
    if result.detections is None and rows is None:
        return replace(result, tracks_confirmed=last_id or None)
    old, elapsed, doubt = None, None, None
    if earlier and rows is not None:
        elapsed, doubt = _elapsed(result, earlier)
        old = None if elapsed is None else _inherited(result, earlier, rows)
    if earlier and old is not None and _is_repeated(result, earlier):
        tracks, doubt = old, _REPEATED
        if earlier.frame_time_s is not None and result.frame_time_s is not None:
            tracks = _tracker(result, kind).predictor.predicted(old, elapsed or 0.0)
    else:
        tracks = _tracker(result, kind).step(old, elapsed or 0.0, result.detections or (), last_id)
    if any(kind) and not (result.units.metres_per_sample and result.units.velocity_per_cycle):
        doubt = doubt or _NO_UNITS
    listed = tuple(_listed(tracks, result, elapsed or result.timing.length))
    return replace(
        result,
        tracks=None if result.detections is None else listed,
        track_states=tracks.rows() if len(tracks) else None,
        tracks_confirmed=int(tracks.ids.max(initial=last_id)),
        warnings=result.warnings + ((doubt,) if doubt else ()),
    )


def _is_repeated(result: Result, earlier: Result | WarmStart) -> bool:
    pairs = (
        (result.frame_time_s, earlier.frame_time_s),
        (result.samples_checksum, earlier.samples_checksum),
    )
    return any(own is not None and own == last for own, last in pairs)


def _tracker(result: Result, kind: TargetKind) -> Tracker:
    cell, units, receding = _resolution(result), result.units, 0.0
    manoeuvres = Manoeuvres(cell, result.timing.length, units, kind)
    if units.bins_per_second and result.carrier_hz:
        receding = -units.approach * units.bins_per_second / result.carrier_hz
    return Tracker(
        Initiator(manoeuvres, receding),
        Predictor(manoeuvres),
        Associator(cell),
        Updater(receding),
        Deleter(cell, result.delays),
    )


def _resolution(result: Result) -> Array:
    """One cell in each coordinate."""
    model, pulses, beam = result.operator(), result.timing.length, beamwidth(result.places)
    return np.array(
        [model.redundancy(model.range_bins, across_transmitters=False), 1 / pulses, min(beam, 2)]
    )


def _inherited(result: Result, earlier: Result | WarmStart, rows: Array) -> Tracks:
    """In this frame's units, if its PRF or its window has changed."""
    tracks = Tracks.from_rows(rows)
    slower = earlier.prf_hz / result.prf_hz if earlier.prf_hz and result.prf_hz else 1.0
    moved = (earlier.record_start_s or 0) - (result.record_start_s or 0)
    moved *= result.signal != "fmcw"
    size, pace = np.array([1, slower, 1]), np.array([slower, slower**2, slower])
    scales = size, pace, size**2, size * pace, pace**2
    motion = Motion(*(each * scale for each, scale in zip(tracks.motion, scales, strict=True)))
    motion.place[:, DELAY] += moved * (result.units.bins_per_second or 0)
    return replace(tracks, motion=motion, unfolded=tracks.unfolded * slower)


def _listed(tracks: Tracks, result: Result, pulses_ahead: float) -> Iterator[Track]:
    def stated(place: Array) -> tuple[float, float, float]:
        delay, doppler, sine = place[[DELAY, DOPPLER, SINE]].tolist()
        return delay, doppler - round(doppler), math.degrees(math.asin(min(max(sine, -1), 1)))

    units, ahead = result.units, tracks.motion.place + pulses_ahead * tracks.motion.rate
    in_turns, with_height = (result.time_multiplexed or 1) > 1, has_height(result.places)
    for row in sorted(np.flatnonzero(tracks.ids), key=lambda row: tracks.ids[row]):
        delay, doppler, angle = stated(tracks.motion.place[row])
        doppler += round(tracks.unfolded[row] - doppler) * in_turns
        now = Detection.at(
            *(delay, doppler, angle, float(tracks.scnr_db[row]), float(tracks.power[row]), units),
            elevation_deg=float(np.degrees(np.arcsin(tracks.rise[row]))) if with_height else None,
            is_unfolded=in_turns,
        )
        delay, doppler, angle = stated(ahead[row])
        yield Track(
            **vars(now),
            id=int(tracks.ids[row]),
            misses=int(tracks.misses[row]),
            next_delay=delay,
            next_doppler=doppler,
            next_angle_deg=angle,
        )


def _elapsed(result: Result, earlier: Result | WarmStart) -> tuple[float | None, str | None]:
    """Pulses since the earlier frame began, or None if its tracks cannot go on; and any doubt."""
    pulses = float(result.timing.length)
    if (earlier.sample_rate_hz, earlier.delay_step_s) != (
        result.sample_rate_hz,
        result.delay_step_s,
    ):
        return None, (
            "The tracks were dropped, since sample_rate_hz or the sweep has changed. "
            "Keep them the same within a series."
        )
    if result.frame_time_s is None or earlier.frame_time_s is None:
        return pulses, None
    if result.frame_time_s < earlier.frame_time_s:
        return None, (
            "The tracks were dropped, since frame_time_s is before the last frame's. "
            "Send the frames in order."
        )
    if result.prf_hz is None:
        return pulses, (
            "The tracks take no account of frame_time_s, which needs prf_hz. Give that too."
        )
    return (result.frame_time_s - earlier.frame_time_s) * result.prf_hz, None
