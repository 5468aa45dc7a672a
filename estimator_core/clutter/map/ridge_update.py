"""A Gauss-Newton step in the ridge and the receivers' gains, from what a fit leaves.

Let θ hold the ridge's five numbers and the gains' logarithms, and let J be the change of the fitted
echo with θ, less what each cell's own amplitude could take up. For the residual e, the step solves

    (Re JᴴJ / σ² + damping) · Δθ = Re Jᴴe / σ² - the prior's pull on the gains
"""

import numpy as np
from scipy import linalg

from ...numerics.arrays import Array, power, row_energy
from ...signals.array import phases
from ...signals.steering import has_height
from .posterior import Solution
from .ridge import Ridge

# Over the noise. A brighter cell counts no more, so that one tower cannot rule. Any lower, and the
# faint cells at a ridge's ends bias the coupling by a fifth.
_STRONG = 1e5
_STRONG_IF_ROUGH = 1e3  # where bright cells err by much, as among overlapping waveforms
_LEAST_SLOPE = 0.1  # Doppler for each unit of sine; at a turning point the sine is not determined
# Other ranges' clutter takes up most of a change in the transmitters' phases, since their
# waveforms overlap. About this share is left to be seen, unless codes tell them apart.
_TRANSMIT_SHARE = 0.3
_GAIN_SPREAD = 0.2  # RMS error of a receiver's gain that is expected beforehand
_LONGEST_STEPS = np.array([0.02, 0.02, 0.01, 0.03, 0.015])  # in each of the ridge's numbers


def _block_inners(first: Array, second: Array, block: int) -> Array:
    """(..., blocks) Σ conj(first) · second over each block of the last axis."""
    spans = (slice(start, start + block) for start in range(0, first.shape[-1], block))
    return np.stack([np.vecdot(first[..., span], second[..., span]) for span in spans], -1)


def _sine_slopes(ridge: Ridge, sines: Array, depth: Array) -> Array:
    """(cells, 5) change of the ridge's sine at a fixed Doppler with each of its numbers."""
    step, now = 1e-4, ridge.doppler(sines, depth)
    slope = (ridge.doppler(sines + step, depth) - now) / step
    moved = [Ridge(*(ridge.as_array() + step * axis)).doppler(sines, depth) for axis in np.eye(5)]
    return np.asarray(((now - moved) / step * slope / (slope**2 + _LEAST_SLOPE**2)).T)


def _rise_slopes(ridge: Ridge, depth: Array) -> Array:
    """(cells, 5) the same for the ground's rise."""
    step = 1e-4
    moved = [Ridge(*(ridge.as_array() + step * axis)).rise(depth) for axis in np.eye(5)]
    return np.asarray(((moved - ridge.rise(depth)) / step).T)


def _without(vectors: Array, along: Array) -> Array:
    """(cells, ..., A) vectors less their part along each cell's (cells, A) direction."""
    along = along.reshape(len(along), *[1] * (vectors.ndim - 2), -1)
    share = np.sum(vectors * along.conj(), -1) / np.maximum(row_energy(along), 1e-30)
    return np.asarray(vectors - share[..., None] * along)


def _neighbours(places: Array) -> Array:
    """(distances, M, M) whether two of the (M,) receivers lie at each distance from each other."""
    apart = np.abs(places[:, None] - places).round(9)
    return np.asarray(apart == np.unique(apart)[1:, None, None])


def stepped(
    solution: Solution, matched: Array, ridge: Ridge, least: float
) -> tuple[Ridge, Array, Array | None, float]:
    """The next ridge, gains and coupling, and the nats that they should gain.

    Coupling depends on the distance between two elements alone. It enters from `least` nats.

    `matched` is the residual after pulse compression. A turn of a cell's steering vector is seen
    only as far as the cell's own amplitude cannot stand in for it.
    """
    posterior, cells, operator = solution.posterior, solution.cells, solution.posterior.operator
    antennas, components = operator.antennas, operator.components
    (transmitters, receivers), block = antennas.places.shape, components.block
    coherence = operator.aperture.coherence
    overlapped = transmitters > 1 and coherence > 1 / 2 and antennas.mismatch.coupling is None
    strong = _STRONG if solution.is_close and not overlapped else _STRONG_IF_ROUGH
    squared = power(cells)
    energy = squared * operator.energy
    weights = 1 / (1 + energy * (1 / (strong * posterior.noise)))
    pulls, where = cells * weights, components.stationary
    strength = _block_inners(squared * weights, operator.aperture.energy, block)[where]
    seen = _block_inners(pulls[:, :, None], matched[:, None], block)
    sines = components.sines[where]
    ideal = phases(antennas.places, sines)
    own = np.sum(components.vectors[where] * ideal.conj(), 1) / antennas.places.size
    crossed = seen.swapaxes(2, 3)[where] * own.conj()[:, None]
    crossed, strength = crossed.reshape(-1, transmitters, receivers), strength * power(own)
    # A narrow band lets the echoes of neighbouring cells add up in phase.
    echoes = solution.echo_energy
    apart = float(energy.sum(2).sum(dtype=float)) * operator.aperture.filled
    strength = strength * operator.aperture.filled * max(echoes / (apart or 1), 1)

    places = antennas.places[:, :1], antennas.places[:1]
    sent, taken = (phases(each, sines) for each in places)
    turns = [-2j * np.pi * (each - each.mean()).real.ravel() for each in places]
    upwards = -2j * np.pi * (places[1] - places[1].mean()).imag.ravel()
    # A small error in a jammer's direction would pass for a large one in the gains.
    response = antennas.response * antennas.quiet[:, None]
    white = taken @ response.T
    model = operator.aperture.model
    root = linalg.cholesky(
        model.correlations[:, :, model.length].conj() + 1e-9 * np.eye(transmitters)
    )
    depth = np.minimum((np.nonzero(where)[2] + 0.5) * block / cells.shape[2], 1)
    slopes = _sine_slopes(ridge, sines.real, depth)

    by_gain = _without(taken[:, :, None] * response.T, white)
    by_ridge = slopes[..., None] * np.einsum("m,cma->ca", turns[1], by_gain)[:, None]
    if upwards.any():
        by_rise = np.einsum("m,cma->ca", upwards, by_gain)
        by_ridge += _rise_slopes(ridge, depth)[..., None] * by_rise[:, None]
    pairs = _neighbours(antennas.places[0])[: receivers * bool(np.isfinite(least))]
    leaks = (antennas.mix * antennas.quiet[:, None]) @ pairs
    by_leak = _without(np.einsum("cm,dam->cda", taken * antennas.gains, leaks), white)
    moves = np.concatenate([by_ridge, by_gain, 1j * by_gain, by_leak, 1j * by_leak], 1)
    echo = sent @ root.T
    scaled = moves * np.sqrt(strength * row_energy(echo))[:, None, None]
    rows = np.ascontiguousarray(scaled.swapaxes(0, 1)).reshape(moves.shape[1], -1)
    curvature = np.vecdot(rows[:, None], rows).real
    gradient = np.einsum("cpa,ca->p", moves.conj(), np.einsum("cn,cnm->cm", sent.conj(), crossed))
    swing = _without((sent * turns[0]) @ root.T, echo)
    across = (
        (1 - coherence * (1 - _TRANSMIT_SHARE)) * strength * row_energy(swing) * row_energy(white)
    )
    curvature[:5, :5] += (slopes.T * across) @ slopes
    swing = np.einsum("na,ca->cn", np.linalg.inv(root), swing)
    gradient[:5] += np.einsum("cn,cm,cnm->c", swing.conj(), white.conj(), crossed) @ slopes

    curvature, gradient = curvature / posterior.noise, gradient.real / posterior.noise
    logs, coupling, plain = np.log(antennas.gains), antennas.mismatch.coupling, 5 + 2 * receivers
    leaked = (
        np.zeros(len(pairs))
        if coupling is None
        else np.sum(pairs * coupling, (1, 2)) / pairs.sum((1, 2))
    )
    now = np.concatenate([logs.real, logs.imag, leaked.real, leaked.imag])
    gradient[5:] -= now * _GAIN_SPREAD**-2
    # No number may take a long step for a gain of a few nats.
    curvature += np.diag(np.append(30 * _LONGEST_STEPS**-2, np.full(len(now), _GAIN_SPREAD**-2)))
    if transmitters == 1:
        # A ramp in the receivers' phases is then the same as a shift of the ridge. With both free,
        # the two ran away together beside a jammer.
        ramps = np.zeros((2, len(gradient)))
        ramps[:, 5 + receivers : plain] = turns[1].imag, upwards.imag
        curvature += curvature.trace() * (ramps.T @ ramps)
    step = linalg.solve(curvature, gradient, assume_a="sym")
    if coupling is None and len(pairs):
        fewer = linalg.solve(curvature[:plain, :plain], gradient[:plain], assume_a="sym")
        if step @ gradient - fewer @ gradient[:plain] < least:
            step, gradient = fewer, gradient[:plain]
    step /= max(np.abs(step[:5] / _LONGEST_STEPS).max(), np.abs(step[5:]).max() / _GAIN_SPREAD, 1)
    logs = logs + _complex(step[5:plain])
    if len(step) > plain:
        coupling = np.tensordot(leaked + _complex(step[plain:]), pairs, 1)
    ridge = Ridge.nearest_valid(ridge.as_array() + step[:5], has_height=has_height(antennas.places))
    return ridge, np.exp(logs - logs.mean()), coupling, float(step @ gradient)


def _complex(parts: Array) -> Array:
    real, imaginary = np.split(parts, 2)
    return np.asarray(real + 1j * imaginary)
