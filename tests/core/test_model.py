import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from estimator_core import lfm
from estimator_core.signals.convolution import ConvolutionModel
from tests import dense
from tests.scenes import WINDOWS

geometry = given(
    st.integers(1, 3), st.integers(1, 20), st.integers(0, 40), st.sampled_from(WINDOWS)
)


def build(transmitters, length, extra, window):
    rng = np.random.default_rng(length)
    waveforms = dense.normal(rng, transmitters, length)
    model = ConvolutionModel.for_window(waveforms, length + extra, window)
    return rng, model, dense.dictionary(waveforms, length + extra, window)


@geometry
def test_forward_is_the_dense_product_and_adjoint_passes_the_dot_test(n, length, extra, window):
    rng, model, matrix = build(n, length, extra, window)
    channels = dense.normal(rng, 3, n, model.range_bins)
    records = dense.normal(rng, 3, model.samples)
    np.testing.assert_array_equal(model.delays, dense.delays_of(window, model.samples, length))
    np.testing.assert_allclose(
        model.forward(channels), channels.reshape(3, -1) @ matrix.T, atol=1e-11
    )
    assert np.vdot(records, model.forward(channels)) == pytest.approx(
        np.vdot(model.adjoint(records), channels)
    )


@geometry
def test_gram_lookups_match_the_dense_gram(n, length, extra, window):
    _, model, matrix = build(n, length, extra, window)
    by_delay = matrix.reshape(model.samples, n, -1).swapaxes(1, 2).reshape(model.samples, -1)
    columns = np.arange(by_delay.shape[1])
    np.testing.assert_allclose(
        model.gram(columns, columns), by_delay.T @ by_delay.conj(), atol=1e-11
    )
    start, stop = model.range_bins // 3, model.range_bins
    expected = (by_delay.T @ matrix.conj()).reshape(len(columns), n, -1)[..., start:stop]
    np.testing.assert_allclose(model.gram_span(columns, start, stop, complex), expected, atol=1e-11)
    np.testing.assert_allclose(model.column_energy.ravel(), (abs(matrix) ** 2).sum(0), atol=1e-11)


@pytest.mark.parametrize(("sweep", "end"), [("up", 3e5), ("down", -1e5)])
def test_lfm_matches_scipys_chirp(sweep, end):
    time = np.arange(100) / 1e6
    expected = 2 * signal.chirp(time, 1e5, 1e-4, end, complex=True)
    np.testing.assert_allclose(lfm(2e5, 1e-4, 1e6, 1e5, sweep, 2.0), expected, atol=1e-10)


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ((2e6, 1e-4, 1e6), "bandwidth_hz"),
        ((1e5, 1e-8, 1e6), "duration_s"),
        ((1e5, 1e-4, 0), "sample_rate_hz"),
        ((1e5, 1e-4, 1e6, np.nan), "start_frequency_hz"),
        ((1e5, 1e-4, 1e6, 0, "sideways"), "sweep"),
    ],
)
def test_lfm_names_a_bad_argument(arguments, name):
    with pytest.raises(ValueError, match=f"^{name}:"):
        lfm(*arguments)
