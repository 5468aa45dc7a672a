"""Scenes with one fault of real hardware each, for tests and for the benchmark of warnings."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import signal

from estimator_core import Scene, lfm, simulate
from estimator_core.numerics.arrays import Array, complex_normal
from estimator_core.simulation import echoes

CHIRP = lfm(0.8, 64, 1, -0.4)
Fault = Callable[[Scene, np.random.Generator], Array]


def scene(seed: int = 0, **changes: object) -> Scene:
    size = {"waveforms": CHIRP, "receivers": 3, "pulses": 12, "range_bins": 240, "patch_length": 4}
    return simulate(**size | {"snr_db": 20, "seed": seed} | changes)  # type: ignore[arg-type]


def noise_of(s: Scene) -> Array:
    return np.asarray(s.received - echoes(s.ccir, s.waveforms, s.window))


def sent_as(s: Scene, waveforms: Array) -> Scene:
    """The same channel and noise, had these waveforms been sent."""
    return replace(
        s, waveforms=waveforms, received=echoes(s.ccir, waveforms, s.window) + noise_of(s)
    )


def offset(s: Scene, rng: np.random.Generator) -> Array:
    return np.asarray(
        s.received + 12 * s.noise_variance**0.5 * complex_normal(rng, len(s.received), 1, 1)
    )


def tone(s: Scene, rng: np.random.Generator) -> Array:
    phase = 0.213 * np.arange(s.received.shape[2]) + rng.random((*s.received.shape[:2], 1))
    return np.asarray(s.received + 25 * s.noise_variance**0.5 * np.exp(2j * np.pi * phase))


def bursts(s: Scene, rng: np.random.Generator, level: float = 200) -> Array:
    received = s.received.copy()
    for pulse, start in ((1, 40), (5, 170), (9, 220)):
        received[:, pulse, start : start + 8] += (
            level * s.noise_variance**0.5 * complex_normal(rng, len(received), 8)
        )
    return received


def jammer(s: Scene, rng: np.random.Generator) -> Array:
    direction = np.exp(0.9j * np.arange(len(s.received)))[:, None, None]
    return np.asarray(
        s.received
        + 40 * s.noise_variance**0.5 * direction * complex_normal(rng, *s.received.shape[1:])
    )


def clipping(s: Scene, _: np.random.Generator) -> Array:
    parts = s.received.view(float)
    rail = np.quantile(np.abs(parts), 0.995)
    return np.asarray(parts.clip(-rail, rail).view(complex))


def gap(s: Scene, _: np.random.Generator) -> Array:
    received = s.received.copy()
    received[0, 3, 100:112] = 0
    return received


def imbalance(s: Scene, _: np.random.Generator) -> Array:
    return np.asarray(s.received + 0.15j * s.received.conj())


def coloured_noise(s: Scene, _: np.random.Generator) -> Array:
    noise = noise_of(s)
    return np.asarray(s.received - noise + signal.lfilter([0.6], [1, -0.8], noise))


def rippled(waveforms: Array) -> Array:
    along = np.linspace(-1, 1, waveforms.shape[1])
    error = (1 + 0.06 * np.sin(4 * along)) * np.exp(0.08j * np.cos(7 * along))
    error /= error.mean()
    return np.asarray(waveforms * error / np.sqrt(np.mean(np.abs(error) ** 2)))


def ripple(s: Scene, _: np.random.Generator) -> Array:
    return sent_as(s, rippled(s.waveforms)).received


def compression(s: Scene, _: np.random.Generator) -> Array:
    level = 0.4 * np.abs(s.received.view(float)).max()
    return np.asarray((level * np.tanh(s.received.view(float) / level)).view(complex))
