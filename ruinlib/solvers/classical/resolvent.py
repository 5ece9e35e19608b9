"""The rows a (A - q)⁻¹, for many matrices A and for one rate q after another."""

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import WORST_CONDITION
from ruinlib.solvers import work


def work_to_prepare(size: int) -> float:
    """Return the work of diagonalising one matrix."""
    return 0.0 if size == 1 else size**2 * (1000 + 10 * size)


def work_per_row(size: int) -> float:
    """Return the work of one row at one rate, if the matrix is diagonalised."""
    return 30.0 * size + 4 * size**2


class Resolvent:
    """Each matrix is diagonalised once. Where that would lose digits, each rate is solved for."""

    def __init__(self, start: Array, matrices: Array) -> None:
        self._start, size = start, len(start)
        work.spend(len(matrices) * work_to_prepare(size))
        if size == 1:  # LAPACK would take longer than all that follows.
            self._roots, vectors = matrices[:, 0], np.ones_like(matrices)
            condition = np.ones(len(matrices))
        else:
            self._roots, vectors = np.linalg.eig(matrices)
            condition = np.linalg.cond(vectors, "fro").real / size
        self._unsound = ~(condition < WORST_CONDITION)
        self._kept, vectors[self._unsound] = matrices[self._unsound], np.eye(size)
        self._weights = (start @ vectors)[:, :, None] * np.linalg.inv(vectors)
        #: By how much the rounding of each matrix is magnified.
        self.condition = np.where(self._unsound, 1, condition)

    def at(self, rate: complex) -> Array:
        """Return the rows."""
        count, size = self._roots.shape
        solving = 400 + size**2 * (25 + size / 2)
        work.spend(10 * work.CALL + count * work_per_row(size) + len(self._kept) * solving)
        rows = np.einsum("kj,kji->ki", 1 / (self._roots - rate), self._weights)
        if len(self._kept):
            shifted = self._kept - rate * np.eye(size)
            rows[self._unsound] = np.linalg.solve(shifted.mT, self._start)
        return rows
