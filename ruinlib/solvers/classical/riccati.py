"""The ladder matrix at a discount q, found directly when the waits are phase-type too.

Let Ψ be the ladder matrix by the phase of the wait, so that A = BΨ for the law B of the first
phase. With the claims' T and t, the rates E at which they start, and the premiums C,

    (D₀ - q) Ψ + E + C Ψ (T + tBΨ) = 0.

So the columns of [I; Ψ] span the space on which K = [T, tB; -C⁻¹E, C⁻¹(q - D₀)] has its
eigenvalues to the left of the imaginary axis, and on which the sign of K is -1.
"""

import numpy as np

from ruinlib._inputs import Array
from ruinlib.solvers import work
from ruinlib.solvers.classical.arrivals import Arrivals

#: Newton's iteration for the sign has this many steps. One this small, relatively, is the last.
MOST_STEPS, NEARLY_THERE = 40, 1e-8
#: With more phases than this to a state, passes over the states alone are the cheaper way.
PHASES_PER_STATE = 16


def is_worthwhile(arrivals: Arrivals) -> bool:
    """Tell whether K exists, and is small enough."""
    return bool(arrivals.premiums.all()) and len(arrivals) <= PHASES_PER_STATE * len(
        arrivals.starts
    )


def ladder_matrix(
    arrivals: Arrivals, within: Array, exits: Array, entries: Array, targets: Array, rate: complex
) -> Array:
    """Return A, given T, t, and the α and the target of each move."""
    size, premiums = len(within), arrivals.premiums[:, None]
    no_claim = (arrivals.exits * (1 - entries.sum(axis=1))) @ arrivals.starts[targets]
    waiting = rate * np.eye(len(arrivals)) - arrivals.within - no_claim
    matrix = np.block(
        [
            [within, exits @ arrivals.starts],
            [-arrivals.exits @ entries / premiums, waiting / premiums],
        ]
    )
    growing = _sign(matrix / abs(matrix).max())[size:] + np.eye(len(matrix))[size:]
    return -arrivals.starts @ np.linalg.solve(growing[:, size:], growing[:, :size])


def _sign(matrix: Array) -> Array:
    """Average a matrix with its inverse until it is its own, after scaling both to one size."""
    for _ in range(MOST_STEPS):
        work.spend(12 * work.CALL + 10 * work.PRODUCT * len(matrix) ** 3)
        inverse = np.linalg.inv(matrix)
        scale = np.sqrt(np.linalg.norm(inverse) / np.linalg.norm(matrix))
        before, matrix = matrix, (scale * matrix + inverse / scale) / 2
        if np.linalg.norm(matrix - before) < NEARLY_THERE * np.linalg.norm(matrix):
            break
    return matrix
