"""How the echoes that a sparse fit resolves differ from the waveform."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...inference.fit import EchoShapes
from ...inference.residual import STANDARD_ERRORS, Comparison, Residual
from ...numerics import blas
from ...numerics.arrays import Array, power, ratio, row_energy, some
from ...signals.convolution import convolve_rows
from .leftovers import ROWS, Leftovers

_RIPPLE_TERMS = 8  # the smoothest ones, which any real ripple has
_PARTS = 4  # of the waveform, each with as much of its energy
_LOST_COHERENCE = 0.05  # of an echo's energy; less leaves no ghost that matters
_MOST_VALUES, _MOST_ROWS = 1 << 22, 32  # in all the slopes' echoes together, which take 64 MB


class SparseEchoShapes(EchoShapes):
    def __init__(self, leftovers: Leftovers, residual: Residual) -> None:
        self._leftovers, self._residual, self.hypothesis = leftovers, residual, leftovers.hypothesis

    @property
    def strongest_rows(self) -> Array:
        return self._leftovers.part.records.rows

    @cached_property
    def loudness_misfit(self) -> Array:
        rows = Comparison(*map(power, self._leftovers.rows))
        return self._residual.unexpected(rows, self._residual.bands, echoes=True)

    @cached_property
    def waveform_misfit(self) -> float:
        leftovers = self._leftovers
        model, left, real = (
            leftovers.model,
            np.vstack(leftovers.comparison),
            len(leftovers.rows.real),
        )
        slopes = self.hypothesis.impairments.replica.slopes(_RIPPLE_TERMS)
        if not slopes.size or not len(leftovers.posterior.support):
            return 0.0
        channels = model.adjoint(left) * self.hypothesis.covariance.prior(leftovers.part)
        pulls = model.waveform_pull(left, channels)
        shaping = np.convolve(
            self.hypothesis.task.inputs.signal.receiver_filter,
            self.hypothesis.records.conditioning.whitener.taps,
        )
        scores = np.einsum(
            "knl,njl->knj",
            pulls,
            convolve_rows(slopes, shaping)[..., self.hypothesis.records.body].conj(),
        )
        ours, theirs = scores[:real], scores[real:]
        variance = power(theirs - theirs.mean(0)).sum(0) / (ROWS - 1) * (1 / real + 1 / ROWS)
        chi_square = ratio(power(ours.mean(0) - theirs.mean(0)), variance)
        return float((chi_square.mean() - 1) * chi_square.size**0.5 / STANDARD_ERRORS)

    @cached_property
    def phase_misfit(self) -> float:
        """Whether the strongest echo changes from one part of the waveform to the next.

        A chirp's echo never seems to, since the next bin takes up the change.
        """
        model, variance = self.hypothesis.problem.model, self.hypothesis.optimum.state.variance
        snr = variance.mean(1) * model.column_energy * ~model.cut_bins
        swept = self.hypothesis.impairments.replica.is_swept
        if model.wraps or model.is_agile or swept or not snr.any():
            return 0.0
        transmitter, where = np.unravel_index(snr.argmax(), snr.shape)
        sent, start = model.waveforms[transmitter], model.delays[where]
        before = np.cumsum(power(sent)) - power(sent) / 2
        parts = sent * (np.arange(_PARTS)[:, None] == (before * _PARTS // row_energy(sent)))
        parts *= ratio(np.ones(1), np.sqrt(row_energy(parts)))[:, None]
        left = self._leftovers.left[..., start : start + len(sent)]
        excess = power(np.einsum("mkl,jl->mkj", left, parts.conj())).sum(2).mean(1) - (_PARTS - 1)
        chance = STANDARD_ERRORS * ((_PARTS - 1) / left.shape[1]) ** 0.5
        harmless = _LOST_COHERENCE * snr.max() / self.hypothesis.optimum.state.noise
        return float(np.max(excess / np.maximum(chance, harmless)))

    def ripple_equations(self) -> tuple[Array, Array]:
        """Under C⁻¹ a ghost counts by how large it is beside the echo that caused it, so one step
        removes ghosts that a plain least-squares fit would keep.
        """
        hypothesis = self.hypothesis
        slopes, model = hypothesis.impairments.replica.slopes(), hypothesis.problem.model
        sloped = [hypothesis.records.model_for(term) for term in slopes.swapaxes(0, 1)]
        count = int(np.clip(_MOST_VALUES // (slopes[..., 0].size * model.samples), 1, _MOST_ROWS))
        products = np.zeros((slopes[..., 0].size + 1,) * 2, complex)
        for part, posterior in sorted(
            hypothesis.optimum.step.parts, key=lambda p: p[0].pulse_class
        ):
            rows, mean = some(part.records.rows, count), some(posterior.mean, count)
            own = model.locate(posterior.support)[0] == np.arange(len(slopes))[:, None]
            echoes = [
                part.weigh(m.echoes(posterior.support, mean * mask)) for m in sloped for mask in own
            ]
            stacked = np.array([*echoes, rows])
            solved = hypothesis.covariance.residuals(part)(stacked.reshape(-1, model.samples))
            sides = (
                np.ascontiguousarray(side).reshape(len(stacked), -1).T for side in (stacked, solved)
            )
            products += blas.product(*sides, adjoint_left=True) / hypothesis.covariance.noise(part)
            if (count := count - len(rows)) <= 0:
                break
        return (products + products.conj().T)[:-1, :-1] / 2, products[:-1, -1]

    def noise_along_record(self) -> Iterator[tuple[Array, Array, float]]:
        loudness, floor = self.hypothesis.optimum.state.basis.loudness, self.hypothesis.noise.min()
        for part, left in self._leftovers.by_part:
            variance = floor / part.records.model.weigh(np.ones(1)) ** 2
            spare = len(left) * self._leftovers.spare(part)
            yield (
                power(left).sum(0) * variance,
                spare,
                loudness[part.pulse_class] if loudness else 1,
            )
