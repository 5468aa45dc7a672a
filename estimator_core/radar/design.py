"""The transmit waveforms that best find a target."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from ..numerics.arrays import Array, decibels, row_energy
from ..numerics.checks import check_integer
from ..numerics.polling import Poll, never_interrupt
from ..result import Result
from .environment import Environment, environment_of
from .filters import mvdr_filter
from .target import Target
from .terrain_dwell import dwell_for


@dataclass(frozen=True, eq=False)
class WaveformDesign:
    waveforms: Array  # (N, L)
    scnr_db: float  # predicted, with its own MVDR filter
    previous_scnr_db: float  # the same for the waveforms of the estimate
    iterations: int


def design_waveform(
    result: Result | Environment,
    target: Target,
    *,
    constant_modulus: bool = False,
    max_iterations: int = 40,
    poll: Poll = never_interrupt,
) -> WaveformDesign:
    """Waveforms that maximise the MVDR filter's SCNR, each at the energy it has now.

    L-BFGS climbs from the present waveforms to a local maximum. With `constant_modulus` it moves
    their phases only, and every sample of a waveform gets the same magnitude.
    """
    check_integer("max_iterations", max_iterations, 1)
    environment = environment_of(result)
    start = environment.waveforms
    size = np.sqrt(row_energy(start))[:, None]

    def shape(point: Array) -> Array:
        if constant_modulus:
            unit = np.exp(1j * point.reshape(start.shape)) / start.shape[1] ** 0.5
        else:
            free = np.ascontiguousarray(point).view(complex).reshape(start.shape)
            unit = free / np.sqrt(row_energy(free))[:, None]
        shaped: Array = unit * size
        return shaped

    def loss(point: Array) -> tuple[float, Array]:
        poll()
        waveforms = shape(point)
        found = dwell_for(environment, target, waveforms).respond(poll)
        gain = max(found.gain, 1e-300)
        slope = 2 * found.gradient() / gain
        if constant_modulus:
            return -np.log(gain), -(slope * waveforms.conj()).imag.ravel()
        free = np.ascontiguousarray(point).view(complex).reshape(start.shape)
        along = (slope * waveforms.conj()).real.sum(1, keepdims=True) / size**2
        tangent = (slope - along * waveforms) * size / np.sqrt(row_energy(free))[:, None]
        return -np.log(gain), -tangent.view(float).ravel()

    previous = mvdr_filter(environment, replace(target, power=1.0), poll=poll).scnr_db
    first = np.angle(start) if constant_modulus else (start / size).view(float)
    best = optimize.minimize(
        loss,
        first.ravel(),
        jac=True,
        method="L-BFGS-B",
        options={"maxiter": max_iterations, "gtol": 1e-7, "ftol": 1e-6},
    )
    level = decibels(target.power)
    return WaveformDesign(
        shape(best.x), level - 10 * float(best.fun / np.log(10)), level + previous, int(best.nit)
    )
