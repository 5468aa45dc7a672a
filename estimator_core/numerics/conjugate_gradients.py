"""Preconditioned conjugate gradients on many right-hand sides at once."""

from collections.abc import Callable

import numpy as np

from .arrays import Array, ratio
from .polling import Poll

Operator = Callable[[Array], Array]


def _inner(left: Array, right: Array) -> Array:
    parts = (np.ascontiguousarray(side).view(float) for side in (left, right))
    total: Array = np.einsum("ij,ij->i", *parts)
    return total


def solve(
    apply: Operator,
    precondition: Operator,
    targets: Array,
    start: Array,
    *,
    error_energy: float,
    max_steps: int,
    poll: Poll,
) -> tuple[Array, int, bool]:
    """Solve apply(x) = target for each row, until rᴴM⁻¹r ≤ `error_energy` in every row.

    Returns the solutions, the steps taken and whether every row got there.
    """
    solution, left = start.copy(), targets.copy()
    if solution.any():
        # At its best scale a start is never worse than none, however much the system has changed.
        image = apply(solution)
        scale = ratio(_inner(solution, targets), _inner(solution, image))[:, None]
        solution, left = solution * scale, left - image * scale
    direction = np.ascontiguousarray(precondition(left))
    energy = _inner(left, direction)
    unsolved = np.arange(len(targets))
    for step in range(max_steps + 1):
        going = energy > error_energy
        if not going.all():
            unsolved, left, direction, energy = (
                part[going] for part in (unsolved, left, direction, energy)
            )
        if not len(unsolved) or step == max_steps:
            break
        poll()
        image = apply(direction)
        length = ratio(energy, _inner(direction, image))[:, None]
        solution[unsolved] += length * direction
        left -= length * image
        search = precondition(left)
        previous, energy = energy, _inner(left, search)
        direction *= (energy / previous)[:, None]
        direction += search
    return solution, step, not len(unsolved)
