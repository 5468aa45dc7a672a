"""Hermitian positive definite block-tridiagonal matrices, at a cost linear in their length."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from . import blas
from .arrays import Array, column_energy, real_inner


class BlockCholesky:
    """A = L Lᴴ, where L has triangular `factors` on its diagonal and `couplings` below them.

    `panels` yields each diagonal block of A (the lower triangle is read, and overwritten) with
    the block below it, or None after the last. Vectors are rows throughout: `solve` gives b A⁻¹.
    """

    def __init__(
        self, panels: Iterable[tuple[Array, Array | None]], poll: Callable[[], object]
    ) -> None:
        self.factors: list[Array] = []
        self.couplings: list[Array] = []
        self.poll = poll
        for diagonal, below in panels:
            poll()
            schur = blas.minus_gram(diagonal, self.couplings[-1]) if self.couplings else diagonal
            self.factors.append(blas.cholesky(schur))
            if below is not None:
                self.couplings.append(blas.right_divide(below, self.factors[-1], adjoint=True))
        edges = np.cumsum([0, *(len(factor) for factor in self.factors)])
        self.blocks = [slice(int(start), int(stop)) for start, stop in pairwise(edges)]

    def log_determinant(self) -> float:
        return float(
            sum(2 * np.log(factor.diagonal().real, dtype=float).sum() for factor in self.factors)
        )

    def solve(self, rows: Array) -> Array:
        """Worked in the precision of the factors."""
        out = np.array(rows, dtype=self.factors[0].dtype if self.factors else complex, order="F")
        for j, block in enumerate(self.blocks):
            if j:
                out[:, block] -= blas.product(
                    out[:, self.blocks[j - 1]], self.couplings[j - 1], adjoint_right=True
                )
            out[:, block] = blas.right_divide(out[:, block], self.factors[j], adjoint=True)
        for j, block in reversed(list(enumerate(self.blocks))):
            if j < len(self.couplings):
                out[:, block] -= blas.product(out[:, self.blocks[j + 1]], self.couplings[j])
            out[:, block] = blas.right_divide(out[:, block], self.factors[j])
        return out.astype(complex, copy=False)

    def inverse_panels(self) -> Iterator[tuple[slice, Array, Array | None]]:
        """The blocks of A⁻¹ where A has blocks, last first (Takahashi's recurrence)."""
        later = None
        for j in reversed(range(len(self.blocks))):
            self.poll()
            diagonal, below = blas.inverse_from_cholesky(self.factors[j]), None
            if later is not None:
                step = np.asfortranarray(
                    blas.right_divide(self.couplings[j], self.factors[j]).conj().T
                )
                carried = blas.times_hermitian(step, later)
                diagonal += blas.product(carried, step, adjoint_right=True)
                below = -carried.conj().T
            yield self.blocks[j], diagonal, below
            later = diagonal

    @cached_property
    def inverse_blocks(self) -> list[Array]:
        """Diagonal blocks of A⁻¹, valid in their lower triangles."""
        return [diagonal for _, diagonal, _ in self.inverse_panels()][::-1]

    def inverse_diagonal(self) -> Array:
        return np.concatenate([np.zeros(0), *(b.diagonal().real for b in self.inverse_blocks)])

    def quadratic_forms(self, rows: Array, first: int, last: int) -> Array:
        """b A⁻¹ bᴴ for rows b that are zero outside blocks `first` to `last`, given there alone.

        Forward elimination covers those blocks; a block of the inverse accounts for all the rest.
        """
        total, origin, reduced = np.zeros(len(rows)), self.blocks[first].start, None
        for j in range(first, last + 1):
            part = rows[:, self.blocks[j].start - origin : self.blocks[j].stop - origin]
            if reduced is not None:
                coupling = self.couplings[j - 1].astype(rows.dtype, copy=False)
                part = part - blas.product(reduced, coupling, adjoint_right=True)
            if j == last:
                inverse = self.inverse_blocks[j].astype(rows.dtype, copy=False)
                weighted = blas.times_hermitian(part, inverse)
                total += real_inner(weighted.T, part.T)
            else:
                factor = self.factors[j].astype(rows.dtype, copy=False)
                reduced = blas.right_divide(part, factor, adjoint=True)
                total += column_energy(reduced.T)
        return total
