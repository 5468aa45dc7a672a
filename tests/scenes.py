from pathlib import Path

import numpy as np
import pytest
from scipy import io, signal

from estimator_core import lfm, simulate

MEASURED = Path(__file__).parents[2] / "shared" / "data"
needs_measured_data = pytest.mark.skipif(not MEASURED.is_dir(), reason="no measured data here")
METHODS = ("cofbl", "cofgbl", "cofjbl", "cofjgbl")
WINDOWS = ("full", "causal", "truncated")


def small(**changes):
    size = {"transmitters": 2, "pulses": 16, "range_bins": 200, "waveform_length": 40}
    return simulate(**size | {"patch_length": 4} | changes)


def tried(result):
    return [fit.model for fit in result.models_tried]


def kept_its_model(result):
    """Whether a warm frame confirmed the last one's model, and searched for no other."""
    fits = result.models_tried
    return result.converged and all(fit.kept and "last frame" in fit.model for fit in fits)


def mountaintop():
    records = io.loadmat(MEASURED / "mountaintop.mat")["cpi1"].reshape(16, 403, 14)
    return records.transpose(2, 0, 1)


def mountaintop_target_delay(ccir, delays):
    """The strongest delay at the test target's angle and Doppler."""
    across = signal.get_window(("chebwin", 50), 14, False) * np.exp(-0.242j * np.pi * np.arange(14))
    along = signal.get_window(("chebwin", 50), 16, False) * (-1j) ** np.arange(16)
    whole = (delays >= 0) & (delays <= 303)
    return delays[whole][abs(along @ np.tensordot(across, ccir[0], 1))[whole].argmax()]


def airborne(seed=0, **changes):
    defaults = {"landscape": "airborne", "waveforms": lfm(0.8, 32, 1), "receivers": 4, "pulses": 10}
    return simulate(
        **defaults | {"range_bins": 120, "occupancy": 0.6, "snr_db": 25} | changes, seed=seed
    )
