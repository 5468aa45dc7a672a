"""For each warning, inputs that deserve it: (received, waveforms, options) from a seed."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import signal

from estimator_core import lfm
from estimator_core.numerics.arrays import Array, complex_normal
from tests import faults
from tests.faults import CHIRP

Case = tuple[Array, Array | None, dict[str, Any]]


def _faulty(fault: faults.Fault, **options: Any) -> Callable[[int], Case]:
    return lambda seed: (fault(faults.scene(seed), np.random.default_rng(seed)), CHIRP, options)


def _saturated(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    echo = np.pad(CHIRP, (40, 200)) * np.exp(2j * np.pi * rng.random((6, 1)))
    return (
        np.tanh(2.5 * echo.view(float)).view(complex) + 1e-3 * complex_normal(rng, 6, 304),
        CHIRP,
        {},
    )


def limited(seed: int, pulse: Array = CHIRP) -> tuple[Array, Array]:
    """A direct path at delay 9 and its reverberation, behind a hard limiter."""
    rng = np.random.default_rng(seed)
    room = 0.1 * complex_normal(rng, 220)
    room[9 + len(pulse) - 1] = 1
    record = signal.fftconvolve(room, pulse, "valid")
    return record / np.abs(record) + 0.01 * complex_normal(rng, 8, len(record)), pulse


def _dechirped(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    beats = np.exp(2j * np.pi * rng.uniform(0.02, 0.2, (3, 1, 1)) * np.arange(256))
    received = (complex_normal(rng, 3, 8, 1) * beats).sum(0) + 0.05 * complex_normal(rng, 8, 256)
    return received, lfm(0.9, 256, 1, -0.45), {}


def _swept(seed: int) -> Case:
    received = _dechirped(seed)[0].conj()
    return received, np.ones(received.shape[1], complex), {"window": "truncated"}


def _one_period(seed: int) -> Case:
    received, code, _ = _gapless(seed)
    return received[:, : received.shape[1] // 3], code, {"window": "truncated"}


def _ofdm(seed: int) -> Case:
    """Other symbols in each pulse, on a quarter of the band, and beside a strong offset."""
    rng, symbols = np.random.default_rng(seed), np.zeros((8, 256), complex)
    symbols[:, np.r_[1:27, -26:0]] = 1j ** rng.integers(4, size=(8, 52))
    sent = np.fft.ifft(symbols) * 36
    received = np.pad(sent, ((0, 0), (20, 60))) + 0.4 * np.pad(sent, ((0, 0), (47, 33)))
    return received + 3 + 0.1 * complex_normal(rng, 8, 336), sent, {}


def _turning(seed: int) -> Case:
    """A train of seven pulses, over which each record's echo turns at a rate of its own."""
    rng, train = np.random.default_rng(seed), np.zeros(337, complex)
    train[12 * np.array([0, 1, 4, 10, 18, 23, 28])] = 1
    turns = np.exp(2j * np.pi * rng.normal(0, 1e-3, (16, 1)) * np.arange(len(train)))
    echo = np.pad(4 * complex_normal(rng, 16, 1) * train * turns, ((0, 0), (20, 43)))
    return echo + complex_normal(rng, *echo.shape), train, {}


def _unsigned(seed: int) -> Case:
    scene = faults.scene(seed)
    counts = (scene.received.view(float) * 20 / scene.noise_variance**0.5).round() % 65536
    return counts.view(complex), CHIRP, {}


def _mirrored(seed: int) -> Case:
    return _dechirped(seed)[0].conj(), None, {"signal": "fmcw"}


def _gapless(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    code = rng.choice([-1, 1 + 0j], 63)
    stream = np.tile(np.roll(code, 9) + 0.3j * np.roll(code, 30), 3)
    return stream * complex_normal(rng, 4, 1) + 0.1 * complex_normal(rng, 4, 189), code, {}


def _one_per_pulse(seed: int) -> Case:
    up = faults.scene(seed, receivers=1, pulses=8)
    down, even = faults.sent_as(up, up.waveforms.conj()), np.arange(8)[:, None] % 2 == 0
    return np.where(even, up.received, down.received), np.stack([CHIRP, CHIRP.conj()]), {}


def _coloured(seed: int) -> Case:
    scene = faults.scene(seed, snr_db=10)
    return faults.coloured_noise(scene, np.random.default_rng(seed)), scene.waveforms, {}


def _cut(seed: int) -> Case:
    scene = faults.scene(seed, window="truncated", range_bins=360, occupancy=0.4)
    return scene.received, CHIRP, {"ignore": ["cut_echoes", "distortion", "bursts"]}


def _low_passed(seed: int) -> Case:
    rng, pulse = np.random.default_rng(seed), np.hanning(13)[1:-1] ** 2 + 0j
    records = signal.fftconvolve(10 * complex_normal(rng, 6, 130), pulse[None], "valid", 1)
    records += complex_normal(rng, *records.shape)
    filtered = signal.sosfiltfilt(signal.butter(6, 0.5, output="sos"), records)
    return filtered, pulse, {"window": "truncated"}


def _ghostly(seed: int) -> Case:
    """Far more noise than the caller states, in a band that the waveform hardly fills."""
    scene = faults.scene(seed, waveforms=lfm(0.3, 64, 1), receivers=1, pulses=4, snr_db=0)
    return scene.received, scene.waveforms, {"noise_variance": scene.noise_variance / 1e3}


# By a phrase of the warning.
DESERVED: dict[str, Callable[[int], Case]] = {
    "opposite sweep": lambda seed: (faults.scene(seed).received, CHIRP.conj(), {}),
    "are clipped": _faulty(faults.clipping),
    "looks saturated": _saturated,
    "dechirped FMCW": _dechirped,
    'signal="frequency".': _swept,
    "recur one waveform length": _gapless,
    "fills the record": _one_period,
    "as under OFDM": _ofdm,
    "phase changes within": _turning,
    "read as unsigned": _unsigned,
    "negative delays": _mirrored,
    "saturated from end to end": lambda seed: (*limited(seed), {"window": "truncated"}),
    "real-valued": lambda seed: (faults.scene(seed).received.real, CHIRP, {}),
    "only one waveform": _one_per_pulse,
    "residual is coloured": _coloured,
    "record's edges": _cut,
    "emptied part of the band": _low_passed,
    "far above what a matched filter": _ghostly,
}


def innocent(seed: int) -> Case:
    """A clean scene of a random kind, or one with a fault that the model takes out."""
    rng = np.random.default_rng([seed, 7])
    code = rng.choice([-1, 1 + 0j], 64)
    waveforms = [CHIRP, code, CHIRP.real, CHIRP * np.hanning(66)[1:-1], [CHIRP, CHIRP.conj()]][
        seed % 5
    ]
    scene = faults.scene(
        seed,
        waveforms=waveforms,
        snr_db=rng.choice([5, 20, 40]),
        occupancy=rng.choice([0.03, 0.1, 0.5]),
        doppler_spread=[None, 0.02][seed % 2],
    )
    step = 2 * scene.noise_variance**0.5
    fault: faults.Fault = [
        lambda s, _: s.received,
        lambda s, _: (s.received.view(float) / step).round().view(complex),
        faults.offset,
        faults.tone,
        faults.bursts,
        faults.jammer,
        faults.ripple,
    ][seed % 7]
    return fault(scene, rng), scene.waveforms, {}
