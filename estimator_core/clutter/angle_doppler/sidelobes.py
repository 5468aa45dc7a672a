"""Tells a point from the range sidelobe of a stronger one."""

from collections.abc import Sequence

import numpy as np

from ...numerics.arrays import Array, row_energy
from ...signals.operator import SignalOperator
from ...signals.steering import Steering
from .prior import Point

_MARGIN = 2.0  # in amplitude, for noise and for two sidelobes that add


def envelope(model: SignalOperator) -> Array:
    """The most that an echo leaks to a bin at each distance, in amplitude."""
    sizes = np.abs(model.correlations).max((0, 1)) / row_energy(model.waveforms).mean()
    both = np.maximum(sizes[model.length :], sizes[model.length :: -1])
    return np.append(both[: model.length // 2 + 1], 0) if model.wraps else np.asarray(both)


def main_lobe(model: SignalOperator) -> int:
    """Bins on either side over which one echo may be spread."""
    return int(np.argmax(envelope(model) < 0.3)) + 1  # an untapered chirp's sidelobes reach 0.22


def alike(
    steering: Steering, point: Point, others: Sequence[Point], *, in_angle: bool = True
) -> Array:
    """|cosine| between the steering vector of a point and those of others."""
    _, sines, dopplers, _, _ = np.array(others, complex).reshape(-1, 5).real.T
    turns = [np.outer(dopplers - point.doppler, steering.times)]
    turns += [np.outer(sines - point.sine, steering.places)] * in_angle
    return np.asarray(np.prod([np.abs(np.exp(2j * np.pi * each).mean(1)) for each in turns], 0))


def without_sidelobes(
    points: Sequence[Point], modelled: Sequence[Point], steering: Steering, model: SignalOperator
) -> tuple[Point, ...]:
    """Less those that a stronger point explains whose echo is not yet among the `modelled`."""
    reach, known = envelope(model), dict[int, list[Point]]()
    for point in modelled:
        known.setdefault(point.bin, []).append(point)
    kept, fresh = list[Point](), list[Point]()
    for point in sorted(points, key=lambda point: -abs(point.amplitude)):
        if not (alike(steering, point, known.get(point.bin, [])) > 0.5).any():
            apart = model.apart(np.array([other.bin - point.bin for other in fresh], int))
            within = np.flatnonzero((apart > 0) & (apart < len(reach)))
            near = [fresh[index] for index in within]
            leaks = np.array([abs(other.amplitude) for other in near]) * reach[apart[within]]
            # Leaks between transmitters come from another angle.
            leaks = leaks * alike(steering, point, near, in_angle=model.transmitters == 1)
            if (abs(point.amplitude) < _MARGIN * leaks).any():
                continue
            fresh.append(point)
        kept.append(point)
    return tuple(kept)
