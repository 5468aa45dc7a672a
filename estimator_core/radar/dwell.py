"""A target in the next dwell's clutter and noise.

In the next dwell each receiver sees clutter of covariance B ⊗ XΨXᴴ, plus noise. Ψ is the estimate's
second moment, mean |ccir|² plus the posterior variance, so uncertainty counts as clutter.
"""

import numpy as np
from scipy import fft

from ..model.convolution import ConvolutionModel, convolve_rows
from ..numerics.arrays import Array, power
from ..numerics.polling import Poll
from ..priors import pulses as pulse_model
from ..solvers.exact import ExactSolver
from .environment import Environment
from .target import Target

_DEEPEST_NULL = 1e-12  # least noise, relative to the strongest echo, that a solve can resolve


class Dwell:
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
                out[receiver, index] = (
                    solver.residuals(scale * clutter, noise, 1)(self.echo) / noise
                )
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
