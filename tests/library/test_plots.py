"""What the figures show, read back from their artists."""

import numpy as np
import pytest

import cofar
from estimator_core.simulation import echoes
from tests import dense
from tests.scenes import small

WAVEFORM = cofar.lfm(0.8, 40, 1, -0.4)[None]


@pytest.fixture(scope="module")
def result():
    """Power 4 at delay 30 and a quarter cycle per pulse, and 0.01 at delay 90 and rest."""
    ccir = np.zeros((1, 1, 16, 120), complex)
    ccir[..., 30], ccir[..., 90] = 2 * 1j ** np.arange(16), 0.1
    noise = 0.01 * dense.normal(np.random.default_rng(0), 1, 16, 159)
    received = echoes(ccir, WAVEFORM) + noise
    return cofar.estimate(received, WAVEFORM, pulse_model="correlated", sample_rate_hz=1.5e8)


def panel(result, title):
    return next(axes for axes in cofar.plot(result).axes if axes.get_label() == title)


def test_the_profile_shows_each_echo_at_its_range_and_level(result):
    axes = panel(result, "Clutter power")
    curves = {patch.get_label(): patch.get_data() for patch in axes.patches}
    levels, edges, _ = curves["Estimate"]
    assert levels[[30, 90]] == pytest.approx([6.02, -20], abs=0.1)
    assert np.delete(levels, [30, 90]).max() < -60
    assert edges[30:32].mean() == pytest.approx(29.98, abs=0.01)
    assert axes.get_xlabel() == "Range (m)"
    assert curves["Matched filter"].values[30] == pytest.approx(6.02, abs=0.1)
    assert axes.get_ylim()[0] < -20 < 6 < axes.get_ylim()[1]


def test_the_map_shows_each_echo_at_its_doppler(result):
    mesh = panel(result, "Range-Doppler map").collections[0]
    image, edges = mesh.get_array(), mesh.get_coordinates()[:, 0, 1]
    centres = (edges[1:] + edges[:-1]) / 2
    assert centres[image[:, [30, 90]].argmax(0)].tolist() == [0.25, 0]
    assert image.max() == pytest.approx(6.02, abs=0.1)


def test_the_smaller_panels_show_the_results_values(result):
    changes = panel(result, "Convergence").lines[0].get_ydata()
    assert list(changes[1:]) == [row.change for row in result.trace[1:]]
    variances = panel(result, "Hyperparameters").patches[-1].get_data().values
    assert variances[30] == pytest.approx(10 * np.log10(result.prior_variance[0, 0, 30]))
    scene = small(doppler_spread=0.02, doppler_centre=-0.125)
    moving = cofar.estimate(scene.received, scene.waveforms)
    doppler, levels = panel(moving, "Learned Doppler spectrum").lines[0].get_data()
    assert doppler[levels.argmax()] == -0.125


def test_a_notebook_can_show_the_figure(result):
    assert cofar.plot(result)._repr_png_().startswith(b"\x89PNG")
