"""Experiments on filters and waveforms, judged against the scene's true clutter."""

import numpy as np

from estimator_core import Result, Scene, Target, design_waveform, lfm, mvdr_filter, scnr_db
from estimator_core.numerics.arrays import Array

from .trials import SNRS_DB, Figure, averaged, plain_estimate, scene, with_strays


def _target(truth: Scene, gap: int) -> Target:
    """A weak target `gap` bins past the strongest patch. On the patch, no filter could help."""
    profile = truth.prior_variance[0, 0]
    delay = min(int(np.flatnonzero(profile == profile.max())[-1]) + gap, len(profile) - 1)
    return Target(delay, doppler=0.25, angle_deg=20, power=0.01)


def _achieved(
    truth: Scene, result: Result, target: Target, waveforms: Array | None = None
) -> float:
    weights = mvdr_filter(result, target, waveforms).weights
    return float(10 ** (scnr_db(truth.environment(), target, weights, waveforms) / 10))


def scnr_mismatch(trials: int) -> Figure:
    def trial(snr_db: float, seed: int) -> dict[str, float]:
        clean, outcome = scene(seed, snr_db=snr_db), {}
        target = _target(clean, 3)
        for percent in (0, 5, 10):
            truth = with_strays(clean, percent / 100, seed)
            result = plain_estimate(truth.received, truth.waveforms, "cofgbl", 6)
            outcome[f"{percent} %"] = _achieved(truth, result, target)
            outcome[f"Clairvoyant, {percent} %"] = 10 ** (
                mvdr_filter(truth.environment(), target).scnr_db / 10
            )
        return outcome

    return Figure("SNR (dB)", SNRS_DB, averaged(SNRS_DB, trials, trial), "SCNR (dB)")


def waveform_design(trials: int) -> Figure:
    def trial(snr_db: float, seed: int) -> dict[str, float]:
        truth = scene(seed, snr_db=snr_db, waveforms=lfm(0.5, 64, 1, -0.25), occupancy=0.3)
        target = _target(truth, 1)
        result, known = plain_estimate(truth.received, truth.waveforms), truth.environment()
        outcome = {
            "LFM": _achieved(truth, result, target),
            "Clairvoyant, LFM": 10 ** (mvdr_filter(known, target).scnr_db / 10),
        }
        for name, constant in (("constant modulus", True), ("free", False)):
            design = design_waveform(result, target, constant_modulus=constant, estimation_weight=0)
            outcome[name] = _achieved(truth, result, target, design.waveforms)
            outcome[f"Clairvoyant, {name}"] = 10 ** (
                design_waveform(
                    known, target, constant_modulus=constant, estimation_weight=0
                ).scnr_db
                / 10
            )
        return outcome

    return Figure("SNR (dB)", SNRS_DB[::2], averaged(SNRS_DB[::2], trials, trial), "SCNR (dB)")
