"""What a radar sees of the world: hills with their shadows, water, masts, rain and vehicles.

Places are in metres, with x along the array, y to its front and z up from the sea.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from ..numerics.arrays import Array

_TILE, _POST_M = 256, 120.0  # the landscape repeats every 31 km
_HILL_M, _FIELD_M = 5000.0, 600.0  # the longest waves in the relief and in the land's cover
_COVER_DB = 4.5  # standard deviation between woods, fields and towns
_WATER_SHARE, _CALM_WATER = 0.08, 10**-2.5
_MASTS_PER_CELL, _MAST = 2e-4, 10**3.3  # over the ground that it stands on
_SWAY_M_S = 0.06  # of foliage in a breeze (Billingsley, Low-Angle Radar Land Clutter)
_WIDEST = np.radians(82)


@dataclass(frozen=True, eq=False)
class Scatterers:
    places: Array  # (S, 3) at time zero
    velocities: Array  # (S, 3)
    powers: Array  # (S,)

    def __getitem__(self, chosen: Array) -> "Scatterers":
        return Scatterers(self.places[chosen], self.velocities[chosen], self.powers[chosen])

    def __add__(self, other: "Scatterers") -> "Scatterers":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Scatterers(*(np.concatenate(pair) for pair in pairs))

    def with_total(self, power: float) -> "Scatterers":
        return Scatterers(
            self.places, self.velocities, self.powers * power / (self.powers.sum() or 1)
        )


def _random_field(rng: np.random.Generator, longest_m: float, slope: float) -> Array:
    """A periodic tile of unit variance, whose amplitude spectrum falls with that power."""
    cycles = np.hypot(*np.meshgrid(fft.fftfreq(_TILE, _POST_M), fft.fftfreq(_TILE, _POST_M)))
    shape = (1 + (cycles * longest_m) ** 2) ** (-slope / 2)
    field = fft.ifft2(fft.fft2(rng.standard_normal((_TILE, _TILE))) * shape).real
    return np.asarray((field - field.mean()) / field.std())


def _sampled(field: Array, x: Array, y: Array) -> Array:
    return np.asarray(ndimage.map_coordinates(field, [x / _POST_M, y / _POST_M], mode="grid-wrap"))


def _fan(rng: np.random.Generator, distances: Array, rays: int) -> tuple[Array, Array]:
    """(rays, distances) x and y of one point in each cell, anywhere within it."""
    shape, step = (rays, len(distances)), distances[1] - distances[0]
    azimuths = _WIDEST * (2 * (np.arange(rays)[:, None] + rng.random(shape)) / rays - 1)
    outward = distances + step * rng.random(shape)
    return outward * np.sin(azimuths), outward * np.cos(azimuths)


def _received_share(places: Array, altitude: float) -> Array:
    """An element's two-way pattern, and the radar equation for a surface."""
    ground = np.hypot(places[..., 0], places[..., 1])
    return np.asarray(
        (places[..., 1] / ground) ** 3 / np.hypot(ground, altitude - places[..., 2]) ** 3
    )


def surface(
    rng: np.random.Generator,
    distances: Array,
    rays: int,
    altitude: float,
    relief: float,
    sea: float,
) -> Scatterers:
    """The cells in sight, each as strong as the sine of its grazing angle (constant gamma).

    `sea` is the speed of the waves in metres a second, where open water takes the lower ground.
    """
    hills, cover = _random_field(rng, _HILL_M, 2.4), _random_field(rng, _FIELD_M, 1.5)
    shore = np.quantile(hills, 0.6 if sea else _WATER_SHARE)

    def height(x: Array, y: Array) -> Array:
        return np.asarray(relief * np.maximum(_sampled(hills, x, y) - shore, 0) / np.ptp(hills))

    azimuths = _WIDEST * ((2 * np.arange(rays)[:, None] + 1) / rays - 1)
    profile = height(np.sin(azimuths) * distances, np.cos(azimuths) * distances)
    elevation = np.arctan2(profile - altitude, distances)
    lit = elevation >= np.maximum.accumulate(elevation, 1)
    grazing = np.arctan(np.gradient(profile, distances, axis=1)) - elevation
    x, y = _fan(rng, distances, rays)
    places = np.stack([x, y, height(x, y)], -1)
    water = (places[..., 2] == 0) & (relief > 0 or sea > 0)
    texture = 10 ** (_COVER_DB * _sampled(cover, x, y) / 10)
    masts = ~water & (rng.random(x.shape) < _MASTS_PER_CELL)
    powers = lit * np.sin(np.maximum(grazing, 0.002)) * texture * _received_share(places, altitude)
    powers *= np.where(masts, _MAST, 1) * np.where(water & (sea == 0), _CALM_WATER, 1)
    speeds = rng.laplace(0, _SWAY_M_S, x.shape) * ~masts
    if sea:  # crests run faster and scatter more, so the spectrum follows the swell
        swell = np.sin(2 * np.pi * y / 170 + 2 * _sampled(cover, y, x))
        speeds = np.where(
            water, -sea * (1 + 0.4 * swell + 0.25 * rng.standard_normal(x.shape)), speeds
        )
        powers *= np.where(water, 0.3 * np.exp(swell), 1)
    velocities = speeds[..., None] * np.array([0, 1, 0])
    return Scatterers(places, velocities, powers)[powers > 0]


def rain(rng: np.random.Generator, distances: Array, rays: int, altitude: float) -> Scatterers:
    """A shower over the middle ranges, in a turbulent wind that freshens with distance."""
    x, y = _fan(rng, distances, rays)
    depth = (np.hypot(x, y) - distances[0]) / np.ptp(distances)
    density = np.exp(-(((depth - 0.6) / 0.15) ** 4)) * 10 ** (
        0.3 * _sampled(_random_field(rng, 2000, 2), x, y)
    )
    places = np.stack([x, y, np.full(x.shape, altitude)], -1)
    velocities = np.stack([np.full(x.shape, 3.0), 4 - 22 * depth, 0 * x], -1)
    velocities += rng.standard_normal(velocities.shape)
    return Scatterers(places, velocities, density * _received_share(places, altitude))[
        density > 1e-4
    ]


def vehicles(rng: np.random.Generator, roads: Array, count: int, speeds: Array) -> Scatterers:
    """At some of these places, each closing or receding at between two speeds, with unit power."""
    places = roads[rng.choice(len(roads), count, replace=False)]
    heading = np.arctan2(places[:, 0], places[:, 1]) + np.pi * rng.integers(2, size=count)
    heading += rng.uniform(-0.2, 0.2, count)
    along = np.stack([np.sin(heading), np.cos(heading), 0 * heading], 1)
    return Scatterers(
        places, along * rng.uniform(speeds[0], speeds[1], count)[:, None], np.ones(count)
    )
