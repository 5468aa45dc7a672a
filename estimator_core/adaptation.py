"""The receive filter and the transmit waveform that best find a target in the learned clutter.

In the next dwell each receiver sees clutter of covariance B ⊗ XΨXᴴ, plus noise. Ψ is the estimate's
second moment, mean |ccir|² plus the posterior variance, so uncertainty counts as clutter.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, optimize

from . import pulses as pulse_model
from .arrays import Array, power, row_energy
from .inputs import numeric_array, waveform_matrix
from .model import ConvolutionModel, Window, convolve_rows, window_geometry
from .options import check_finite, check_integer, check_positive
from .result import Result
from .solvers.base import Poll, never_interrupt
from .solvers.exact import ExactSolver

_DEEPEST_NULL = 1e-12  # least noise, relative to the strongest echo, that a solve can resolve


@dataclass(frozen=True)
class Target:
    """A point target. Element i of an array sees the phase exp(-2πj · i · spacing · sin(angle))."""

    delay: int  # samples, one of the result's `delays`
    doppler: float = 0.0  # cycles per pulse
    angle_deg: float = 0.0  # from broadside
    power: float = 1.0  # |amplitude|², in the units of `prior_variance`
    receiver_spacing: float = 0.5  # wavelengths
    transmitter_spacing: float | None = None  # M receiver spacings when None

    def __post_init__(self) -> None:
        if not check_finite("target.delay", self.delay).is_integer():
            raise ValueError(f"target.delay: expected a whole number of samples; got {self.delay}")
        check_finite("target.doppler", self.doppler)
        if abs(check_finite("target.angle_deg", self.angle_deg)) > 90:
            raise ValueError(f"target.angle_deg: expected -90 to 90; got {self.angle_deg}")
        check_positive("target.power", self.power)
        check_positive("target.receiver_spacing", self.receiver_spacing)
        if self.transmitter_spacing is not None:
            check_positive("target.transmitter_spacing", self.transmitter_spacing)

    def steering(self, transmitters: int, receivers: int) -> tuple[Array, Array]:
        """The phases at the (N,) transmitters and the (M,) receivers."""
        turn = -2j * np.pi * np.sin(np.radians(self.angle_deg))
        wide = self.transmitter_spacing or receivers * self.receiver_spacing
        return (
            np.exp(turn * wide * np.arange(transmitters)),
            np.exp(turn * self.receiver_spacing * np.arange(receivers)),
        )


def _identity() -> Array:
    return np.ones(1, complex)


@dataclass(frozen=True, eq=False)
class Environment:
    """The statistics of clutter and noise: an estimate's, or a simulated scene's true ones."""

    waveforms: Array  # (N, L) now in use
    clutter_power: Array  # (N, M, R)
    noise_variance: Array  # (M,)
    pulses: int
    samples: int
    window: Window = "full"
    pulse_covariance: Array | None = None
    receiver_filter: Array = field(default_factory=_identity)
    whitening_filter: Array = field(default_factory=_identity)

    @classmethod
    def from_result(cls, result: Result) -> Self:
        length = result.waveforms.shape[1] + len(result.receiver_filter) - 1
        active, second_moment = result.active_bins, result.posterior_variance.copy()
        second_moment[..., active] += power(result.ccir[..., active]).mean(2)
        return cls(
            result.waveforms,
            second_moment,
            result.receiver_noise_variance,
            result.ccir.shape[2],
            len(result.delays) - window_geometry(result.window, 0, length)[0],
            result.window,
            result.pulse_covariance,
            result.receiver_filter,
            result.whitening_filter,
        )


@dataclass(frozen=True, eq=False)
class Filter:
    """Σ conj(weights) · received estimates the target's amplitude without bias."""

    weights: Array  # (M, K, P)
    scnr_db: float


@dataclass(frozen=True, eq=False)
class WaveformDesign:
    waveforms: Array  # (N, L)
    scnr_db: float  # predicted, with its own MVDR filter
    previous_scnr_db: float  # the same for the waveforms of the estimate
    iterations: int


def _decibels(ratio: float) -> float:
    return float(10 * np.log10(max(ratio, 1e-300)))


class _Dwell:
    """A target in an environment, for given waveforms."""

    def __init__(self, environment: Environment, target: Target, waveforms: Array) -> None:
        self.environment, self.target = environment, target
        if waveforms.shape != environment.waveforms.shape:
            raise ValueError(
                f"waveforms: expected shape {environment.waveforms.shape}; got {waveforms.shape}"
            )
        if environment.noise_variance.min() <= 0:
            raise ValueError("result: its noise variance is zero, so every SCNR is infinite")
        shaped = convolve_rows(waveforms, environment.receiver_filter)
        self.model = ConvolutionModel.for_window(shaped, environment.samples, environment.window)
        delays = self.model.delays
        if not delays[0] <= target.delay <= delays[-1]:
            raise ValueError(
                f"target.delay: expected {delays[0]} to {delays[-1]}; got {target.delay}"
            )
        transmit, self.receive = target.steering(*environment.clutter_power.shape[:2])
        self.channel = np.zeros((1, self.model.transmitters, self.model.range_bins), complex)
        self.channel[0, :, int(target.delay) - delays[0]] = transmit
        self.doppler = np.exp(2j * np.pi * (target.doppler % 1) * np.arange(environment.pulses))
        self.basis, self.scales = pulse_model.PulseBasis.independent(environment.pulses), np.ones(1)
        if environment.pulse_covariance is not None:
            self.basis, self.scales = pulse_model.from_covariance(environment.pulse_covariance)
        self.white = self.model.filtered(environment.whitening_filter)
        self.echo = self.white.forward(self.channel)

    def responses(self, poll: Poll) -> tuple[Array, Array]:
        """C⁻¹·echo as (M, classes, P), and the target's energy in each class of pulse modes."""
        environment, solver = self.environment, ExactSolver(self.white, poll)
        out = np.empty((len(self.receive), len(self.scales), self.white.samples), complex)
        for receiver, level in enumerate(environment.noise_variance):
            clutter = environment.clutter_power[:, receiver]
            for index, scale in enumerate(self.scales):
                strongest = np.max(scale * clutter * self.white.column_energy)
                noise = max(level, _DEEPEST_NULL * strongest)
                out[receiver, index] = solver.residual(self.echo, scale * clutter, noise) / noise
        modes = power(self.basis.to_modes(self.doppler[None, :, None]).ravel())
        return out, np.array([modes[span].sum() for span in self.basis.classes])

    def unit_scnr(self, responses: Array, shares: Array) -> float:
        return float(np.einsum("mcp,p,c->", responses, self.echo[0].conj(), shares).real)

    def gradient(self, responses: Array, shares: Array) -> Array:
        """∂ unit_scnr / ∂ conj(waveforms)."""
        white, environment = self.white, self.environment
        spectrum = np.zeros_like(white.spectra)
        for receiver, rows in enumerate(responses):
            clutter = self.scales[:, None, None] * environment.clutter_power[:, receiver]
            channels = self.channel - clutter * white.adjoint(rows)
            padded = np.zeros((len(rows), 1, white.fft_size), complex)
            padded[:, 0, white.record_span] = shares[:, None] * rows
            spectrum += (fft.fft(padded) * fft.fft(channels, white.fft_size).conj()).sum(0)
        shaping = np.convolve(environment.receiver_filter, environment.whitening_filter)
        shaped = fft.ifft(spectrum)[:, : white.length]
        return convolve_rows(shaped, shaping[::-1].conj())[:, len(shaping) - 1 : white.length]


def _environment(source: Result | Environment) -> Environment:
    return source if isinstance(source, Environment) else Environment.from_result(source)


def _waveforms(environment: Environment, given: ArrayLike | Sequence[ArrayLike] | None) -> Array:
    return environment.waveforms if given is None else waveform_matrix(given)


def mvdr_filter(
    result: Result | Environment,
    target: Target,
    waveforms: ArrayLike | Sequence[ArrayLike] | None = None,
    *,
    poll: Poll = never_interrupt,
) -> Filter:
    """w = C⁻¹s / sᴴC⁻¹s and its SCNR, for the estimate's waveforms or for others of that shape."""
    environment = _environment(result)
    dwell = _Dwell(environment, target, _waveforms(environment, waveforms))
    responses, shares = dwell.responses(poll)
    gain = dwell.unit_scnr(responses, shares)
    if not gain > 0:
        raise ValueError("target.delay: no part of this target's echo falls inside the record")
    by_mode = np.repeat(responses, [span.stop - span.start for span in dwell.basis.classes], 1)
    modes = dwell.basis.to_modes(dwell.doppler[None, :, None])
    white = dwell.basis.to_pulses(by_mode * modes) * (dwell.receive[:, None, None] / gain)
    weights = convolve_rows(white, environment.whitening_filter[::-1].conj())
    return Filter(weights, _decibels(target.power * gain))


def scnr_db(
    truth: Result | Environment,
    target: Target,
    weights: ArrayLike,
    waveforms: ArrayLike | Sequence[ArrayLike] | None = None,
) -> float:
    """The SCNR that any (M, K, P) filter gives; use it to judge a filter against known clutter."""
    environment = _environment(truth)
    dwell = _Dwell(environment, target, _waveforms(environment, waveforms))
    taps = numeric_array("weights", weights)
    shape = (len(dwell.receive), environment.pulses, environment.samples)
    if taps.shape != shape:
        raise ValueError(f"weights: expected shape {shape}; got {taps.shape}")
    echo = dwell.model.forward(dwell.channel)[0]
    signal = np.einsum("mkp,m,k,p->", taps.conj(), dwell.receive, dwell.doppler, echo)
    colour = _noise_spectrum(environment.whitening_filter, 8 * environment.samples)
    disturbance, scales = 0.0, dwell.basis.per_mode(dwell.scales)[:, None, None]
    for receiver, rows in enumerate(dwell.basis.to_modes(taps)):
        leak = power(dwell.model.adjoint(rows)) * environment.clutter_power[:, receiver]
        noise = (power(fft.fft(rows, len(colour))) * colour).sum() / len(colour)
        disturbance += np.sum(scales * leak) + environment.noise_variance[receiver] * noise
    return _decibels(target.power * abs(signal) ** 2 / disturbance)


def _noise_spectrum(whitening_filter: Array, size: int) -> Array:
    spectrum: Array = 1 / power(fft.fft(whitening_filter, fft.next_fast_len(max(size, 4096))))
    return spectrum


def design_waveform(
    result: Result | Environment,
    target: Target,
    *,
    constant_modulus: bool = False,
    max_iterations: int = 40,
    poll: Poll = never_interrupt,
) -> WaveformDesign:
    """Waveforms that maximise the MVDR filter's SCNR, each at the energy it has now.

    L-BFGS climbs from the present waveforms to a local maximum. With `constant_modulus` it moves
    their phases only, and every sample of a waveform gets the same magnitude.
    """
    check_integer("max_iterations", max_iterations, 1)
    environment = _environment(result)
    start = environment.waveforms
    size = np.sqrt(row_energy(start))[:, None]

    def shape(point: Array) -> Array:
        if constant_modulus:
            unit = np.exp(1j * point.reshape(start.shape)) / start.shape[1] ** 0.5
        else:
            free = np.ascontiguousarray(point).view(complex).reshape(start.shape)
            unit = free / np.sqrt(row_energy(free))[:, None]
        shaped: Array = unit * size
        return shaped

    def loss(point: Array) -> tuple[float, Array]:
        poll()
        waveforms = shape(point)
        dwell = _Dwell(environment, target, waveforms)
        found = dwell.responses(poll)
        gain = max(dwell.unit_scnr(*found), 1e-300)
        slope = 2 * dwell.gradient(*found) / gain
        if constant_modulus:
            return -np.log(gain), -(slope * waveforms.conj()).imag.ravel()
        free = np.ascontiguousarray(point).view(complex).reshape(start.shape)
        along = (slope * waveforms.conj()).real.sum(1, keepdims=True) / size**2
        tangent = (slope - along * waveforms) * size / np.sqrt(row_energy(free))[:, None]
        return -np.log(gain), -tangent.view(float).ravel()

    previous = mvdr_filter(environment, replace(target, power=1.0), poll=poll).scnr_db
    first = np.angle(start) if constant_modulus else (start / size).view(float)
    best = optimize.minimize(
        loss,
        first.ravel(),
        jac=True,
        method="L-BFGS-B",
        options={"maxiter": max_iterations, "gtol": 1e-7, "ftol": 1e-6},
    )
    level = _decibels(target.power)
    return WaveformDesign(
        shape(best.x), level - 10 * float(best.fun / np.log(10)), level + previous, int(best.nit)
    )
