"""The transmit waveforms that best find targets, or best show the clutter."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import NamedTuple, Unpack

import numpy as np

from ..inference.covariance import Forecast
from ..numerics.arrays import Array, decibels, inner, row_energy
from ..numerics.polling import Poll, never_interrupt
from ..options import documented
from ..result import Result
from ..signals import bands
from ..signals.passband import Band
from . import goals
from .constraints import Limits, Shape
from .environment import Environment, environment_of
from .forecast import forecast_for
from .search_goal import SearchGoal
from .target import Target, target_list

_SOFTNESS = 0.07  # nats; targets within 0.3 dB of the worst share its pull
_FIRST_STRIDE, _SHORTEST_STRIDE = 0.3, 0.005  # relative to the waveforms' norm
_POINTS_KEPT = 6
_TRACKS_SHARE = 1 / 3  # beside the search's; a known target's filter has fewer cells to test
_REAL_GAIN = 0.1  # nats, or 0.4 dB; forecasts of less were not delivered in the true clutter
_HOPELESS = 0.1  # of a real gain; when two steps bring less, forty do not bring one
_SETTLED_NATS = 1e-3  # 0.004 dB


@dataclass(frozen=True, eq=False)
class WaveformDesign:
    """What `design_waveform` found. Its SCNRs are predictions, in dB, under the MVDR filter.

    Attributes:
        waveforms: (N, L) samples to send next.
        scnr_db: Of the worst target; NaN if there is none.
        previous_scnr_db: The same with the waveforms of the estimate.
        iterations: Steps taken.
        target_scnr_db: Of each target.
        bcrb_change_db: In the next estimate's bound, where `estimation_weight` is above 0.
        warnings: Limits that could not be kept.
    """

    waveforms: Array
    scnr_db: float
    previous_scnr_db: float
    iterations: int
    _: KW_ONLY
    target_scnr_db: tuple[float, ...] = ()
    bcrb_change_db: float | None = None
    warnings: tuple[str, ...] = ()


class _Figures(NamedTuple):
    loss: float
    gradient: Array
    scnr_db: Array  # of each target
    bound: float


class _Goal:
    """A loss: (1 - w) · -log(the worst SCNR) + w · log(the next BCRB), for a given weight w.

    With a `search` instead, it is minus that one's worth, in which the targets' mean has a share.
    """

    def __init__(
        self,
        environment: Environment,
        targets: list[Target],
        aim: float | SearchGoal,
        poll: Poll,
    ) -> None:
        self._environment, self._targets, self._aim, self._poll = environment, targets, aim, poll
        self._seen: dict[bytes, _Figures] = {}

    @cached_property
    def _forecast(self) -> Forecast:
        return forecast_for(self._environment, self._targets, self._poll)

    def loss(self, waveforms: Array) -> tuple[float, Array]:
        return self.at(waveforms)[:2]

    def at(self, waveforms: Array) -> _Figures:
        if (key := waveforms.tobytes()) not in self._seen:
            # A search ends at one of its last few points.
            self._seen = dict([*self._seen.items()][-_POINTS_KEPT:]) | {
                key: self._evaluate(waveforms)
            }
        return self._seen[key]

    def _logs(self, waveforms: Array) -> tuple[Array, Array]:
        """Of each target's SCNR, and their (T, N, L) gradients."""
        if not self._targets:
            return np.zeros(0), np.zeros((0, *waveforms.shape))
        gains, slopes = self._forecast.gains(waveforms)
        gains = np.maximum(gains, 1e-300)
        powers = np.log([target.power for target in self._targets])
        return np.log(gains) + powers, slopes / gains[:, None, None]

    def _evaluate(self, waveforms: Array) -> _Figures:
        self._poll()
        (logs, slopes), aim, bound = self._logs(waveforms), self._aim, 1.0
        terms: list[tuple[float, tuple[float, Array]]] = []
        if isinstance(aim, SearchGoal):
            share = _TRACKS_SHARE * bool(len(logs))
            terms += [(1 - share, aim.sensitivity(waveforms)), (1, aim.manners(waveforms))]
            terms += [(share / len(logs), each) for each in zip(logs, slopes, strict=True)]
        else:
            if aim < 1:
                worst = np.logaddexp.reduce(-logs / _SOFTNESS)
                pull = np.einsum("t,t...->...", np.exp(-logs / _SOFTNESS - worst), slopes)
                terms.append((1 - aim, (-_SOFTNESS * worst, pull)))
            if aim:
                bound, slope = self._forecast.error(waveforms)
                terms.append((aim, (-np.log(bound), -slope / bound)))
        value = -sum(weight * own for weight, (own, _) in terms)
        gradient = -np.sum([weight * own for weight, (_, own) in terms], 0)
        return _Figures(float(value), gradient, logs * 10 / np.log(10), bound)


def _within(
    limits: Limits, shape: Shape, goal: _Goal, start: Array, steps: int, poll: Poll
) -> tuple[Array, int]:
    """Projected gradient descent with momentum. It can stop at any step and keep the limits."""
    now = before = limits.nearest(shape, start, poll)
    (value, gradient), stride, taken = goal.loss(now), _FIRST_STRIDE, 0
    allowed = not any(limits.broken(now))
    while taken < steps and stride > _SHORTEST_STRIDE and allowed:
        taken += 1
        along = (gradient * now.conj()).real.sum(1, keepdims=True) / shape.size**2
        tangent = (gradient - along * now) * shape.size
        norm = (inner(tangent, tangent) / len(now)) ** 0.5
        if not norm > _SETTLED_NATS:
            break
        aim = now - stride * shape.size * tangent / norm + (now - before) / 2
        tried = limits.nearest(shape, aim, poll)
        after, slope = (np.inf, gradient) if any(limits.broken(tried)) else goal.loss(tried)
        if after >= value:
            stride, before = stride / 3, now
        elif value - after < _SETTLED_NATS:
            return tried, taken
        else:
            before, now, value, gradient, stride = now, tried, after, slope, min(1.3 * stride, 1)
    return now, taken


def _descended(
    limits: Limits | None, shape: Shape, goal: _Goal, start: Array, steps: int, poll: Poll
) -> tuple[Array, int]:
    if limits:
        return _within(limits, shape, goal, start, steps, poll)
    return shape.descend(goal.loss, start, steps)


def _if_better(
    search: SearchGoal,
    limits: Limits | None,
    shape: Shape,
    goal: _Goal,
    present: Array,
    steps: int,
    poll: Poll,
) -> tuple[Array, int]:
    """The present waveforms; or ones that fill the free band; and then those suited to the targets.

    Each change must bring a real gain, since a warm frame is quicker under the same waveforms.
    """

    def allowed(waveforms: Array) -> Array:
        return limits.nearest(shape, waveforms, poll) if limits else shape.nearest(waveforms)

    def worth(waveforms: Array) -> float:
        return search.sensitivity(waveforms)[0] + search.manners(waveforms)[0]

    best = allowed(present)
    if worth(filling := search.filling(shape)) > worth(best) + _REAL_GAIN:
        filling = allowed(filling)
        best = filling if goal.loss(filling)[0] < goal.loss(best)[0] - _REAL_GAIN else best
    if not len(goal.at(best).scnr_db):
        return best, 0
    # Only the phases move, since a gain that raises the peak power is none to an amplifier.
    shape, before = replace(shape, constant_modulus=True), goal.at(best)

    def gain(waveforms: Array) -> float:
        """In the whole goal, as far as it comes from the targets."""
        after = goal.at(waveforms)
        theirs = _TRACKS_SHARE * np.mean(after.scnr_db - before.scnr_db) * np.log(10) / 10
        kept = not (limits and any(limits.broken(waveforms)))
        return float(min(before.loss - after.loss, theirs)) * kept

    found, taken = _descended(limits, shape, goal, best, min(steps, 2), poll)
    if steps > taken and gain(found) > _HOPELESS * _REAL_GAIN:
        found, more = _descended(limits, shape, goal, found, steps - taken, poll)
        taken += more
    return found if gain(found) > _REAL_GAIN else best, taken


def _band_for(environment: Environment, limits: Limits | None) -> Array:
    """With no passband, the radar keeps to the frequencies that it has used before."""
    used = environment.band_used
    used = bands.used_by(environment.waveforms) if used is None else used
    if limits is None:
        return used
    allowed: Array = limits.open > 1 / 2
    return allowed if limits.has_passband else allowed & bands.on_grid(used, len(allowed))


def check_designable(signal: str | None, sent: Array) -> None:
    if sent.ndim == 3:
        raise ValueError(
            "waveforms: a design gives the same ones to every pulse, and these differ from pulse "
            "to pulse"
        )
    if signal not in (None, "pulsed"):
        raise ValueError(
            f'signal: waveforms are designed for signal="pulsed" alone; got "{signal}"'
        )


def _in_band(spans: list[tuple[float, float]], band: Band) -> list[tuple[float, float]]:
    moved = (np.clip((np.array(span) - band.centre) * band.step, -0.5, 0.5) for span in spans)
    return [(float(low), float(high)) for low, high in moved if low < high]


def limits_of(
    options: goals.DesignOptions,
    present: Array,
    sample_rate_hz: float | None,
    band: Band | None = None,
) -> Limits | None:
    passband, notches = (
        goals.bands(options, name, sample_rate_hz) for name in ("passband", "notches")
    )
    if band:
        passband, notches = _in_band(passband, band), _in_band(notches, band)
    if not (passband or notches) and options["max_sidelobe_db"] is None:
        return None
    return Limits(
        present,
        next(iter(passband), None),
        notches,
        options["stopband_db"],
        options["max_sidelobe_db"],
    )


def design_waveform(
    result: Result | Environment,
    target: Target | Sequence[Target] = (),
    *,
    constant_modulus: bool = False,
    max_iterations: int = 40,
    poll: Poll = never_interrupt,
    **limits: Unpack[goals.DesignLimits],
) -> WaveformDesign:
    """The waveforms to send next, each at the energy it has now.

    By default they serve the next dwell's detections. They fill the band that is free, leave alone
    what others have taken, and favour any targets that are given. If that gains little, they are
    the present ones. With an `estimation_weight` they climb from those to a local optimum instead.

    If a limit cannot be kept, the design's `warnings` say by how much.

    Args:
        result: An estimate of a pulsed signal, or a scene's true statistics.
        target: One, several or none.
    """
    options = goals.resolve(
        {"constant_modulus": bool(constant_modulus), "max_iterations": max_iterations, **limits}
    )
    environment = environment_of(result)
    check_designable(environment.units.signal, environment.sent)
    targets = target_list("target", target)
    weight = options["estimation_weight"]
    if goals.needs_a_target(options) and not targets:
        raise ValueError("target: expected at least one, since estimation_weight is below 1")
    start = environment.waveforms
    rules = limits_of(options, start, environment.caller_units.sample_rate_hz, environment.band)
    aim = SearchGoal(environment, _band_for(environment, rules)) if weight is None else weight
    goal = _Goal(environment, targets, aim, poll)
    previous, previous_bound = goal.at(start)[2:]
    if previous.min(initial=0) < -2000:
        raise ValueError("target.delay: no part of this target's echo falls inside the record")
    shape = Shape(np.sqrt(row_energy(start))[:, None], constant_modulus)
    if isinstance(aim, SearchGoal):
        found, steps = _if_better(aim, rules, shape, goal, start, max_iterations, poll)
    else:
        found, steps = _descended(rules, shape, goal, start, max_iterations, poll)
    levels, bound = goal.at(found)[2:]
    return WaveformDesign(
        environment.as_sent(found),
        float(min(levels, default=np.nan)),
        float(min(previous, default=np.nan)),
        steps,
        target_scnr_db=tuple(levels.tolist()),
        bcrb_change_db=decibels(bound / previous_bound) if weight else None,
        warnings=tuple(rules.broken(found)) if rules else (),
    )


design_waveform.__doc__ = f"{design_waveform.__doc__}{documented(goals.DESIGN_OPTIONS)}"
