"""Filters and detection in airborne clutter, beside textbook STAP and the clairvoyant limit."""

from dataclasses import replace

import numpy as np
from scipy import stats

from estimator_core import Detection, Scene, Target, estimate, lfm, mvdr_filter, scnr_db, simulate

from ..textbook import Stap
from .trials import Figure, averaged

_RATE, _TARGETS = 1e-6, 8


def _scene(seed: int, crab_deg: float = 30, snr_db: float = 30) -> Scene:
    return simulate(
        landscape="airborne",
        waveforms=lfm(0.8, 48, 1),
        receivers=6,
        pulses=12,
        range_bins=240,
        occupancy=0.5,
        snr_db=snr_db,
        crab_deg=crab_deg,
        seed=seed,
    )


def _targets(scene: Scene, seed: int) -> list[Target]:
    """In bins of clutter, at any Doppler and at angles within 45 degrees."""
    rng, lit = np.random.default_rng([seed, 3]), np.flatnonzero(scene.prior_variance[0, 0])
    return [
        Target(int(rng.choice(part)), rng.uniform(-0.5, 0.5), rng.uniform(-45, 45))
        for part in np.array_split(lit, _TARGETS)
    ]


def filter_loss(trials: int) -> Figure:
    def trial(crab_deg: float, seed: int) -> dict[str, float]:
        scene = _scene(seed, crab_deg)
        truth, stap, targets = scene.environment(), Stap(scene), _targets(scene, seed)
        learned, plain = (
            estimate(scene.received, scene.waveforms, pulse_model=model)
            for model in ("auto", "correlated")
        )
        filters = {
            "This estimator": [mvdr_filter(learned, target).weights for target in targets],
            "Textbook STAP": [stap.weights(target) for target in targets],
            "Independent receivers": [mvdr_filter(plain, target).weights for target in targets],
        }
        best = np.mean([mvdr_filter(truth, target).scnr_db for target in targets])
        return {
            name: float(
                10
                ** (
                    (
                        best
                        - np.mean(
                            [scnr_db(truth, *pair) for pair in zip(targets, each, strict=True)]
                        )
                    )
                    / 10
                )
            )
            for name, each in filters.items()
        }

    crabs = 0, 30, 60, 90
    return Figure(
        "Crab angle (degrees)",
        crabs,
        averaged(crabs, max(trials // 2, 1), trial),
        "SCNR below the clairvoyant filter's (dB)",
    )


def _is_at(found: Detection, target: Target) -> bool:
    turn, sine = (
        (found.doppler - target.doppler + 0.5) % 1 - 0.5,
        np.sin(np.radians(found.angle_deg)),
    )
    return (
        abs(found.delay - (target.delay or 0)) < 1.5
        and abs(turn) < 0.05
        and abs(sine - target.sine) < 0.2
    )


def detection_probability(trials: int) -> Figure:
    levels, ours, textbook = (10, 12, 14, 16, 18, 20, 23, 26), [], []
    scenes = [(s := _scene(seed), s.environment(), seed) for seed in range(trials)]
    gains = [
        [(t, mvdr_filter(truth, t).scnr_db) for t in _targets(one, seed)]
        for one, truth, seed in scenes
    ]
    for level in levels:
        hits = []
        for (clutter, _, seed), own in zip(scenes, gains, strict=True):
            targets = tuple(
                replace(target, power=10 ** ((level - gain) / 10)) for target, gain in own
            )
            scene = replace(clutter, targets=targets).next_frame(100 * level + seed)
            found = (
                estimate(scene.received, scene.waveforms, false_alarm_rate=_RATE).detections or ()
            )
            stap = Stap(scene)
            hits += [
                (any(_is_at(row, t) for row in found), stap.detects(t, _RATE)) for t in targets
            ]
        ours.append(float(np.mean(hits, 0)[0]))
        textbook.append(float(np.mean(hits, 0)[1]))
    limit = stats.ncx2.sf(-2 * np.log(_RATE), 2, 2 * 10 ** (np.array(levels) / 10))
    curves = {"This estimator": ours, "Textbook STAP, CA-CFAR": textbook, "Clairvoyant": [*limit]}
    return Figure("SCNR of the clairvoyant filter (dB)", levels, curves, "Probability of detection")


def false_alarms(trials: int) -> Figure:
    """Of dwells with no target. A count of zero is drawn as half an alarm."""

    def delivered(rate: float, snr_db: float) -> float:
        scenes = [_scene(seed, snr_db=snr_db) for seed in range(trials)]
        results = (estimate(s.received, s.waveforms, false_alarm_rate=rate) for s in scenes)
        alarms = sum(len(result.detections or ()) for result in results)
        return float(np.log10(max(alarms, 0.5) / sum(scene.ccir.size for scene in scenes)))

    rates = 1e-6, 1e-5, 1e-4, 1e-3
    curves = {
        name: [delivered(rate, snr_db) for rate in rates]
        for name, snr_db in (("Clutter at 30 dB", 30), ("Noise alone", -60))
    }
    curves["Clairvoyant"] = [*np.log10(rates)]
    return Figure(
        "False-alarm rate asked for", rates, curves, "log10 of the rate delivered", log_x=True
    )
