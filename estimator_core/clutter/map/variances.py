"""The M-step of a map: each cell's variance, from its own amplitude and its neighbours'.

The evidence is stationary where ψ = |x|² / γ, for a cell's posterior mean x and the share γ of it
that the data determine (MacKay's rule; Tipping, J. Machine Learning Research 1, 2001). One dwell
gives each cell one look, so both are summed along range with weights w:

    ψ[r] = Σ w[r - s] · |x[s]|²  /  Σ w[r - s] · γ[s]
"""

import numpy as np

from ...numerics.arrays import Array, power
from ...numerics.kernels.algebra import smoothed
from .operator import MapOperator
from .posterior import MapPosterior

# Cells share a variance along range only, since a still scene's Doppler spectrum is a line. The
# ground's power changes within a few bins. Whatever moves must fill more, or it is a target.
_GROUND_REACH = 3.0  # standard deviation in bins; half or twice that cost under 0.2 dB over hills
_RADIUS = round(2.2 * _GROUND_REACH)  # bins, within which the bell has over 97 % of its weight
_BELL = np.exp(-0.5 * (np.arange(-_RADIUS, _RADIUS + 1) / _GROUND_REACH) ** 2)
_GROUND_TAPS = _BELL / _BELL.sum()
_WEATHER_BINS = 25
_BRIGHT = 6.0  # times its neighbours; fading takes one cell in 400 that far
# With a dozen cells, chance alone lifts the power seen by 30 %. A faint cell must show this much
# more than noise, or else half of all empty cells would keep some variance.
_FAINT_PENALTY = 0.4
DISCRETE = 20.0  # times the ground around it, which the brightest hillsides seldom reach
_TOWERS_SKIRT = 0.03  # the most that it may put into the cells beside it where no ground is
_NULLED = 0.03  # of a clear direction's energy; less is within a tenth of a beam of a jammer
FLOOR = 1e-3  # of the noise: an empty cell is too faint to matter, but can come back
_BESIDE = 4  # bins to the middle of a side's window, which then starts past a tower's main lobe
_TRAINING_BINS = 32  # a first guess takes its background from so many
_EULER = float(np.exp(np.euler_gamma))  # mean over geometric mean of a fading cell's power


def _smoothed(values: Array, ground: Array) -> Array:
    """Along range, narrowly in the (D, J) rows that can hold the ground."""
    if ground.all():
        return smoothed(values, _GROUND_TAPS)
    smooth = smoothed(values, _even(_WEATHER_BINS))
    smooth[ground] = smoothed(values[ground], _GROUND_TAPS)
    return smooth


def _even(bins: int) -> Array:
    return np.full(bins, 1 / bins)


def floor(operator: MapOperator, noise: float) -> Array:
    return np.asarray(FLOOR * noise / operator.band.mean(2, keepdims=True))


def _stationary(operator: MapOperator) -> Array:
    return operator.components.by_bin(operator.components.stationary, operator.shape[2])


def _logarithms(values: Array) -> Array:
    return np.asarray(np.log(np.maximum(values, np.finfo(values.dtype).tiny)))


def background(values: Array, bins: int = _TRAINING_BINS) -> Array:
    """The mean along range of (..., R) fading powers, which a few targets do not move."""
    return np.asarray(_EULER * np.exp(smoothed(_logarithms(values), _even(bins))))


def surroundings(values: Array) -> Array:
    """(..., R) the level on the brighter side of each bin, past the main lobe of an echo in it.

    As in greatest-of CFAR, the edge of a hillside is then not compared with the shadow beside it.
    """
    logarithms = _logarithms(values)
    wide = np.pad(logarithms, [(0, 0)] * (values.ndim - 1) + [(_BESIDE, _BESIDE)], "reflect")
    means, level = smoothed(wide, _even(_BESIDE + 1)), smoothed(logarithms, _even(_TRAINING_BINS))
    for side in (means[..., : -2 * _BESIDE], means[..., 2 * _BESIDE :]):
        np.maximum(level, side, out=level)
    return np.asarray(_EULER * np.exp(level))


def around(values: Array) -> Array:
    """(D, ..., R) the largest value within three Doppler cells and one bin."""
    wide = np.concatenate([values[-3:], values, values[:3]]) if len(values) > 3 else values
    if wide is not values:
        for step in (1, 2, 3):
            wide = np.maximum(wide[step:], wide[:-step])
    near = wide.copy()
    np.maximum(near[..., 1:], wide[..., :-1], out=near[..., 1:])
    np.maximum(near[..., :-1], wide[..., 1:], out=near[..., :-1])
    return near


def bins_around(places: Array, length: int, reach: int = 1) -> Array:
    """(T, 2 · reach + 1) the bin nearest to each place, between its neighbours."""
    bins = np.round(places).astype(int)[:, None] + np.arange(-reach, reach + 1)
    return np.asarray(bins.clip(0, length - 1))


def first_guess(operator: MapOperator, tapered: Array, noise: float) -> Array:
    """From the spectra of records that were tapered across the pulses, keeping their power."""
    energy = operator.band.mean(2, keepdims=True) * operator.aperture.filled
    seen = power(operator.adjoint(tapered)) / energy
    ground = np.asarray(operator.components.stationary.any(2))
    seen = np.where(ground[..., None], _smoothed(seen, ground), background(seen))
    if not (operator.aperture.is_regular or operator.components.along_ridge):
        # The taper then leaves a pedestal under every Doppler. A variance that starts too low
        # recovers in a pass or two, but so many that start too high take the noise for clutter.
        seen = seen * (ground[..., None] | (seen > _BRIGHT * np.median(seen, 0)))
    # Waveforms that overlap show each other's clutter, so a matched filter sees too much.
    variance = (seen - noise) / (energy * operator.aperture.model.transmitters**0.5)
    return np.asarray(np.maximum(variance, 30 * floor(operator, noise)), seen.dtype)


def updated(posterior: MapPosterior, cells: Array, freedom: float) -> Array:
    """`freedom` is what a probe measured of the strong cells' γ, over its estimate.

    A bright cell is left out of its neighbours' sums. If it can stand still it keeps its own
    value, which is how a tower becomes clutter. If it cannot, it is a target, unless its bin is
    bright at every Doppler.
    """
    operator, energy = posterior.operator, power(cells)
    least = floor(operator, posterior.noise)
    faint = 1 / (1 + posterior.snr)
    share = posterior.determined * (freedom + (1 + _FAINT_PENALTY - freedom) * faint) + 1e-12
    ground = np.asarray(operator.components.stationary.any(2))
    own, total = np.maximum(energy / share, least), _smoothed(share, ground)
    logarithms = np.log(own)
    limit = _BRIGHT * _EULER * np.exp(_smoothed(share * logarithms, ground) / total)
    smooth = _smoothed(share * np.minimum(own, limit), ground) / total
    bright, stationary = np.where(own > limit, own, 0), _stationary(operator)
    if not stationary.all():
        # Relief and wind spread the ground in angle, so a bright patch lifts the other components
        # of its cell as far as it stands above the ground around it.
        still = np.sum(np.maximum(bright, smooth) * stationary, 1, keepdims=True) + least[:, :1]
        contrast = still / surroundings(still)
        most = smooth * contrast + _TOWERS_SKIRT * around(still * (contrast > DISCRETE))
        bright = np.where(stationary, bright, np.minimum(bright, most))
        broad = _across_doppler(logarithms, ~stationary)
        if np.any(broad > _BRIGHT * least.mean(0) / FLOOR):
            bright = np.maximum(bright, broad * (broad > _BRIGHT * smooth))
    return _behind_a_jammer(np.asarray(np.maximum(smooth, bright), energy.dtype), operator)


def _behind_a_jammer(variance: Array, operator: MapOperator) -> Array:
    """Ground that the array has nulled takes the variance of the other ground at its range.

    Its own cells show little but the errors of that null, and would scale them up to clutter.
    """
    if operator.antennas.quiet.all() or not operator.components.along_ridge:
        return variance
    seen, ground = operator.band.mean(2, keepdims=True), _stationary(operator)
    hidden = seen < _NULLED * seen.max()
    known = ground & ~hidden
    usual = np.sum(variance * known, (0, 1)) / np.maximum(known.sum((0, 1)), 1)
    return np.asarray(np.where(hidden & ground, usual, variance), variance.dtype)


def _across_doppler(logarithms: Array, moving: Array) -> Array:
    """(J, R) mean of fading powers over the Dopplers without ground, which no target moves."""
    count = moving.sum(0)
    mean = np.exp(np.sum(logarithms * moving, 0) / np.maximum(count, 1).astype(logarithms.dtype))
    return np.asarray(_EULER * mean * (count > len(moving) / 2))


def keep_out(variance: Array, before: Array, dopplers: Array, bins: Array) -> None:
    """Let no variance rise in the cells of these targets, or added components would take them."""
    (cells, _, length), near = variance.shape, np.arange(-1, 2)
    rows = (np.round(dopplers * cells).astype(int)[:, None] + near) % cells
    columns = bins_around(bins, length)
    where = rows[:, :, None], slice(None), columns[:, None]
    variance[where] = np.minimum(variance[where], before[where])


def change(posterior: MapPosterior, variance: Array) -> float:
    """RMS relative change to new variances, over the cells that the data determine."""
    before = posterior.variance
    snr = posterior.snr * np.maximum(variance / before, 1)
    weights = np.square(snr / (1 + snr))
    relative = 2 * (variance - before) / (variance + before)
    return float(np.sqrt(np.sum(weights * relative**2) / max(weights.sum(), 1)))


def remembered(earlier: Array, frames: float, variance: Array) -> Array:
    """The mean of `frames` earlier maps and this one. What is new and bright counts at once."""
    mean = earlier + (variance - earlier) * (1 / (frames + 1))
    return np.asarray(np.where(variance > _BRIGHT * earlier, variance, mean))
