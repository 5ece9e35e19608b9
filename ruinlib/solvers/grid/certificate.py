"""Bound the solution of f = source + ℓf on a grid, from one that was found by iteration.

The map ℓ keeps order. So if t - ℓt >= m > 0 for a positive t, then a residual within e leaves an
error within (e / m) t. One such t, roughly the mean number of steps, serves every source.
"""

import math

import numpy as np

from ruinlib._inputs import Array
from ruinlib.solvers.grid import iteration
from ruinlib.solvers.grid.convolution import Grid
from ruinlib.solvers.rounding import FFT_ROUNDING
from ruinlib.solvers.steps import Step

#: The solution is sought to this relative accuracy, and t to this one in each cell.
ACCURACY = 1e-11
CERTIFICATE_ACCURACY = 3e-3


def side_of(grid: Grid) -> int:
    """Return 1 if a grid's rounding bounds ψ from above, and -1 if from below."""
    return 1 if grid.rounding == "down" else -1


def noise(grid: Grid, values: Array) -> Array:
    """Return, at each node, what the two convolutions of a step can round these functions by."""
    return 2 * FFT_ROUNDING * abs(values * grid.weights).max() / grid.weights


def bounded_solutions(grid: Grid, step: Step, sources: list[Array]) -> list[Array] | None:
    """Solve for each source, and move the solution by its error to the grid's side.

    Return None if no t was found.
    """
    level = np.broadcast_to(1 / grid.weights, sources[0].shape)
    accuracy = CERTIFICATE_ACCURACY / math.sqrt(level.size)
    times, missing, _ = iteration.solve(grid, step, level, accuracy)
    margin = float(((level - missing) * grid.weights).min())
    if margin <= 0 or times.min() <= 0:
        return None
    bounds = []
    for source in sources:
        values, residual, _ = iteration.solve(grid, step, source, ACCURACY)
        worst = ((abs(residual) + noise(grid, values)) * grid.weights).max()
        bounds.append(values + side_of(grid) * worst / margin * times)
    return bounds
