"""Learns the waveform that was really sent."""

from dataclasses import replace

import numpy as np

from ..disturbance import replica
from ..numerics import blas
from ..numerics.arrays import Array, some
from .misfit import Misfit
from .noise_models import with_distortion_fitted
from .trial import Trial

_STEPS = 8
_MOST_VALUES = 1 << 22  # of all the slopes' echoes together
_MOST_ROWS = 32
_SEARCH_ROWS = 4
_SETTLED_NATS = 5.0
# Ripple on a chirp has the same effect as a filter in every echo, which may be the channel's own.
# So it must be small, and must remove many ghosts or much noise.
_MOST_RIPPLE = 0.25
_FEWER = 0.75


def _normal_equations(trial: Trial) -> tuple[Array, Array]:
    """DᴴC⁻¹D and DᴴC⁻¹y, where D holds the echoes' change with each term of the ripple.

    Under C⁻¹ a ghost counts by how large it is beside the echo that caused it, so one step
    removes ghosts that a plain least-squares fit would keep.
    """
    slopes, model = trial.impairments.replica.slopes(), trial.problem.model
    sloped = [trial.model_for(term) for term in slopes.swapaxes(0, 1)]
    count = int(np.clip(_MOST_VALUES // (slopes[..., 0].size * model.samples), 1, _MOST_ROWS))
    products = np.zeros((slopes[..., 0].size + 1,) * 2, complex)
    for part, posterior in sorted(trial.fit.step.parts, key=lambda p: p[0].pulse_class):
        rows, mean = some(part.records.rows, count), some(posterior.mean, count)
        own = model.locate(posterior.support)[0] == np.arange(len(slopes))[:, None]
        echoes = [
            part.weigh(m.echoes(posterior.support, mean * mask)) for m in sloped for mask in own
        ]
        stacked = np.array([*echoes, rows])
        solved = trial.covariance.residuals(part)(stacked.reshape(-1, model.samples))
        sides = (
            np.ascontiguousarray(side).reshape(len(stacked), -1).T for side in (stacked, solved)
        )
        products += blas.product(*sides, adjoint_left=True) / trial.covariance.noise(part)
        if (count := count - len(rows)) <= 0:
            break
    return (products + products.conj().T)[:-1, :-1] / 2, products[:-1, -1]


def _burden(trial: Trial) -> tuple[float, float]:
    profile = trial.impairments.profile
    noise = trial.noise.min() * (1 if profile is None else np.exp(np.log(profile).mean()))
    return float(trial.fit.step.freedom.sum()), float(noise)


def _suspect(trial: Trial, misfit: Misfit) -> bool:
    return misfit.in_waveform > 1 or not trial.fit.state.hyperparameters.any()


def with_carrier_offset(trial: Trial, misfit: Misfit) -> Trial | None:
    poor = trial.fit.state.dense or misfit.along_record.max() > 1 or _suspect(trial, misfit)
    if not poor or trial.impairments.replica.is_swept:
        return None
    now, rows = trial.impairments.replica, some(misfit.part.records.rows, _SEARCH_ROWS)
    if offset := replica.carrier_offset(trial.problem.model.waveforms, rows):
        return trial.but(replica=replace(now, offset=now.offset + offset)).run(rough=True)
    return None


def with_ripple(trial: Trial, misfit: Misfit) -> Trial | None:
    start = trial
    if not (_suspect(trial, misfit) and trial.impairments.replica.slopes().size):
        return None
    for _ in range(_STEPS):
        if trial.task.exhausted or not trial.fit.state.hyperparameters.any():
            break
        stepped, gain = trial.impairments.replica.stepped(*_normal_equations(trial))
        if gain < _SETTLED_NATS:
            break
        if stepped.carrier_offset_and_ripple()[1] > _MOST_RIPPLE:
            return None
        # A dense fit is slow to let go of ghosts, so it starts afresh.
        trial = trial.but(replica=stepped).run(trial.seed, rough=True)
        if trial.impairments.distortion:
            trial = with_distortion_fitted(trial) or trial
    lighter = any(
        now < _FEWER * before for now, before in zip(_burden(trial), _burden(start), strict=True)
    )
    return trial if lighter else None
