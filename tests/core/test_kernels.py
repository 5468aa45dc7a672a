"""Each compiled kernel against a dense formula, in every build that this processor can run."""

import numpy as np
import pytest
from scipy import linalg, ndimage

from estimator_core.numerics.arrays import complex_normal
from estimator_core.numerics.kernels import (
    algebra,
    beams,
    build,
    descent,
    fast_time,
    library,
    slow_time,
)

WIDTHS = [width for width in build.REGISTERS if width <= library.register_bytes]
SIZES = [*range(1, 36), 49, 64, 80, 97, 121, 128, 202, 343, 720]


class Trial:
    def __init__(self, dtype):
        self.dtype, self.rng = dtype, np.random.default_rng(0)

    def complex(self, *shape):
        return complex_normal(self.rng, *shape).astype(self.dtype)

    def real(self, *shape):
        return np.abs(self.complex(*shape)) + 0.1

    def check(self, found, expected):
        assert found.shape == expected.shape
        assert found.real.dtype == np.finfo(self.dtype).dtype
        limit = 1e-5 if self.dtype is np.complex64 else 1e-11
        assert np.abs(found - expected).max(initial=0) <= limit * np.abs(expected).max(initial=1)


@pytest.fixture(params=[(w, t) for w in WIDTHS for t in (np.complex64, np.complex128)], ids=str)
def trial(request, monkeypatch):
    monkeypatch.setattr(library, "register_bytes", request.param[0])
    return Trial(request.param[1])


def test_pulse_compression_at_any_size(trial):
    for size in SIZES:
        spectra, sent = trial.complex(3, 2, size), trial.complex(size % 2 * 2 + 1, 3, size)
        bins = max(size - 3, 1)
        matched = (spectra[:, None] * sent.conj()[:, :, None]).reshape(3, 6, size)
        expected = matched @ linalg.dft(size, "sqrtn").conj()[:, :bins]
        trial.check(fast_time.compressed(spectra, sent, bins), expected)


@pytest.mark.parametrize(
    ("bins", "block", "size"), [(1, 1, 1), (50, 7, 60), (70, 70, 97), (40, 24, 0)]
)
def test_beams_and_their_adjoint(trial, bins, block, size):
    transmitters = 3 if size else 1
    shares, mix = trial.complex(4, -(-bins // block), 2, 3), trial.complex(4, 2, transmitters, 5)
    if block == bins:
        shares = np.broadcast_to(np.eye(2), (4, 1, 2, 2))
    sent = trial.complex(transmitters, size) if size else None
    rows = sent[:, None] * linalg.dft(size, "sqrtn")[:bins] if size else np.eye(bins)[None]
    by_bin = shares.repeat(block, 1)[:, :bins]
    matrix = np.einsum("dqnm,nrf,drqj->dmfjr", mix, rows, by_bin, optimize=True)
    kernel = fast_time.Beams(None if block == bins else shares, block, bins, mix, sent)
    cells, spectra = trial.complex(4, shares.shape[3], bins), trial.complex(4, 5, size or bins)
    trial.check(kernel.forward(cells), np.einsum("dmfjr,djr->dmf", matrix, cells))
    trial.check(kernel.adjoint(spectra), np.einsum("dmfjr,dmf->djr", matrix.conj(), spectra))


@pytest.mark.parametrize(("bins", "size"), [(1, 1), (50, 90), (37, 37)])
def test_a_windowed_filter(trial, bins, size):
    values, diagonal = trial.complex(3, 3, bins), trial.real(3, 3, bins)
    window, gains, rows = trial.real(3, 2, bins), trial.real(3, 2, size), linalg.dft(size)[:bins]
    expected = values * diagonal.astype(float)
    expected[:, :2] += window * (((window * values[:, :2]) @ rows * gains) @ rows.conj().T) / size
    trial.check(fast_time.windowed_filter(values, diagonal, window, gains), expected)


def test_transforms_across_pulses_at_any_size(trial):
    for size in SIZES:
        places = trial.rng.permutation(size)[: max(size - size % 3, 1)]
        picks, values = np.arange(-size, 2), trial.complex(len(places), 2, 19)
        before, after = trial.complex(len(places)), trial.complex(len(picks))
        matrix = after[:, None] * linalg.dft(size)[picks % size][:, places] * before
        bank, expected = (
            slow_time.Bank(size, places, picks, before, after),
            np.tensordot(matrix, values, 1),
        )
        trial.check(bank(values), expected)
        trial.check(bank.power(values), np.sum(np.abs(expected) ** 2, 1))
        spectra, gains, unitary = (
            trial.complex(size, 21),
            trial.real(size),
            linalg.dft(size, "sqrtn"),
        )
        expected = unitary * gains @ (unitary.conj() @ spectra)
        trial.check(slow_time.gated(spectra, gains), expected)


@pytest.mark.parametrize(
    "sizes", [(13, 6, 1134), (300, 12, 71), (2, 3000, 3), (5, 0, 9), (0, 2, 9)]
)
def test_a_product(trial, sizes):
    left, right = trial.complex(*sizes[:2]), trial.complex(*sizes[1:])
    trial.check(algebra.product(left, right), left.astype(complex) @ right)


@pytest.mark.parametrize("length", [1, 17, 5003])
def test_a_step_of_conjugate_gradients(trial, length):
    cells, left, direction = (trial.complex(length) for _ in range(3))
    search, precision = left * trial.real(length), trial.real(length)
    energy = np.vdot(left.astype(complex), search).real
    expected = search + energy / (0.7 * length) * direction
    assert descent.conjugated(left, search, direction, 0.7 * length) == pytest.approx(energy, 1e-5)
    trial.check(search, expected)
    image = search * trial.real(length)
    whole = image + precision * search.astype(complex)
    step = energy / np.vdot(search, whole).real
    expected = cells + step * search, left - step * whole
    found = descent.advanced(cells, left, search, image, precision, energy)
    assert found == pytest.approx(step, 1e-5)
    trial.check(np.array([cells, left]), np.array(expected))


@pytest.mark.parametrize("length", [1, 3, 100])
@pytest.mark.parametrize("width", [1, 5, 32])
def test_smoothing(trial, length, width):
    values, taps = trial.real(2, 3, length), trial.real(width)
    wide = np.pad(values, [(0, 0), (0, 0), (width // 2,) * 2], "symmetric")
    expected = sum(tap * wide[..., i : i + length] for i, tap in enumerate(taps.astype(float)))
    trial.check(algebra.smoothed(values, taps), expected)


@pytest.mark.parametrize("bins", [5, 16, 30, 256, 301])
def test_the_best_beam_over_its_background(trial, bins):
    outputs, weights, scale = trial.complex(6, 3, bins), trial.complex(5, 3), trial.real(bins)
    outputs[2, :, bins // 2] *= 30
    heights = np.abs(weights.astype(complex) @ outputs) ** 2 * scale
    trial.check(beams.best(outputs, weights, scale), heights.max(1))

    uneven = beams.Unevenness(trial.real(5, 2), trial.real(4, 2, bins), np.arange(6) % 4)
    heights /= uneven.shares @ uneven.levels[uneven.cells]
    block = np.arange(bins) // beams.BLOCK
    sums = heights @ (block[:, None] == np.unique(block))
    if bins > beams.BLOCK:
        sums = np.minimum(
            sums, 2 * ndimage.maximum_filter(sums, footprint=[[[1, 0, 1]]], mode="mirror")
        )
    apart = np.abs(np.unique(block)[:, None] - block)
    training = np.isin(apart, (1, 2) if bins > beams.BLOCK else 0)
    expected = heights / (sums @ training / (np.bincount(block) @ training))
    trial.check(beams.best(outputs, weights, scale, 2.0, uneven), expected.max(1))


def test_beams_at_chosen_cells(trial):
    outputs, weights = trial.complex(6, 3, 20), trial.complex(4, 3)
    filters, bins = trial.rng.integers(6, size=(4, 1)), trial.rng.integers(20, size=(4, 7))
    expected = np.einsum("tc,tic->ti", weights, outputs[filters, :, bins])
    trial.check(beams.at(outputs, weights, filters, bins), expected)


def test_sizes_that_would_leave_an_array_are_refused():
    outputs = np.ones((6, 3, 20), complex)
    for place in (-1, 20):
        with pytest.raises(IndexError):
            beams.at(outputs, np.ones((1, 3)), np.array([[0]]), np.array([[place]]))
    with pytest.raises(ValueError, match="shape"):
        algebra.product(np.ones((2, 3)), np.ones((4, 5)))
    with pytest.raises(ValueError, match="contiguous"):
        descent.conjugated(outputs[..., ::2], outputs[..., ::2], None, 1.0)
