"""The scene that the experiments share, and averaging over its seeded draws."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from estimator_core import Scene, estimate, simulate
from estimator_core.numerics.arrays import Array, power

SNRS_DB = (0, 5, 10, 15, 20, 25, 30)
METHODS = {"CoFBL": "cofbl", "CoFJBL": "cofjbl", "CoFGBL": "cofgbl", "CoFJGBL": "cofjgbl"}
BOUND = "BCRB"

# Few pulses, because with the paper's 64 all four methods lie on the bound and on each other.
_SCENE: dict[str, Any] = {"pulses": 8, "range_bins": 300, "waveform_length": 64, "occupancy": 0.14}

Curves = dict[str, list[float]]

plain_estimate = partial(estimate, ignore=["all"])  # the paper's model


@dataclass(frozen=True)
class Figure:
    """Curves whose names begin with BCRB or Clairvoyant are drawn as limits."""

    x_label: str
    x: Sequence[float]
    curves: Curves
    y_label: str = "NMSE (dB)"
    log_x: bool = False


def scene(seed: int, **changes: Any) -> Scene:
    return simulate(**_SCENE | changes, seed=seed)


def with_strays(clean: Scene, fraction: float, seed: int) -> Scene:
    """The scene with `fraction` more active bins, at random places outside its groups."""
    rng, profile = np.random.default_rng([seed, 2]), clean.prior_variance.copy()
    active = profile[0, 0] > 0
    strays = rng.permutation(np.flatnonzero(~active))[: round(fraction * active.sum())]
    profile[..., strays] = profile[0, 0, active].mean()
    return clean.next_frame(seed, prior_variance=profile)


def error(truth: Scene, ccir: Array) -> float:
    return float(power(ccir - truth.ccir).sum() / power(truth.ccir).sum())


def bound(truth: Scene) -> float:
    return truth.bound() / float(power(truth.ccir).sum())


def method_error(truth: Scene, method: Any, group_length: int = 6, **options: Any) -> float:
    result = plain_estimate(
        truth.received, truth.waveforms, method, group_length, window=truth.window, **options
    )
    return error(truth, result.ccir)


def averaged(
    values: Sequence[Any], trials: int, trial: Callable[[Any, int], dict[str, float]]
) -> Curves:
    """Each named power ratio of `trial(value, seed)`, averaged over seeds, in dB."""
    curves: Curves = defaultdict(list)
    for value in values:
        outcomes = [trial(value, seed) for seed in range(trials)]
        for name in outcomes[0]:
            curves[name].append(
                float(10 * np.log10(np.mean([outcome[name] for outcome in outcomes])))
            )
    return curves
