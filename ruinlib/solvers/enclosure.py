"""Proven bounds for any model, from a grid on which the surplus is rounded down, and up.

Three things separate the two ends, and each is bounded: the rounding, the end of the grid, and,
for an infinite horizon, the residual of the linear system. The proof takes the laws'
distribution functions and floating-point arithmetic as exact, with an allowance for the FFT.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import EPS, snap
from ruinlib.estimate import Estimate
from ruinlib.solvers.convolution import Grid
from ruinlib.solvers.far_end import NO_BOUND, Bound, ruin_bound
from ruinlib.solvers.grid import Layout
from ruinlib.solvers.problem import Problem
from ruinlib.solvers.rounding import aligned, finer

_NAME = "enclosure"


def obstacle(problem: Problem) -> str | None:
    if not problem.guaranteed:
        return "it serves guaranteed=True"
    if problem.time is not None:
        return "a time is covered only for fixed periods and the classical Poisson model"
    return NO_BOUND if problem.ultimate and not ruin_bound(problem.model) else None


def solve(problem: Problem) -> Iterator[Estimate]:
    layout = Layout(problem)
    if (value := layout.finished()) is not None:
        yield problem.enclosure(value * (1 - 1e3 * EPS), value * (1 + 1e3 * EPS), _NAME)
        return
    bound = ruin_bound(problem.model) if problem.ultimate else None
    reach = float(problem.u.max())
    span, step, tilt = reach + 8 * layout.unit, layout.unit / 16, 0.0
    allowed = problem.tolerance(np.full(1, 1e-3))
    tried = set()
    for attempt in range(30):
        far = 0.0
        if bound:
            span, far = _far_end(layout, bound, allowed.min() / 3 * (1 - 0.7 ** (attempt + 1)))
        coarsest = span / min(layout.most_cells, 2 ** (12 + 3 * attempt))
        step = aligned(max(step, coarsest), layout.quantum)
        if (
            layout.exact
            and layout.quantum
            and span / layout.quantum <= min(layout.most_cells, 2**16)
        ):
            step = layout.quantum
        cells = math.ceil(span / step) + 2
        if (
            (key := (cells, round(math.log(step), 2), round(tilt * reach))) in tried
            or (cells < 8
            and step > span)
        ):
            return
        tried.add(key)
        grid = Grid(step, cells, "down", min(tilt, 500 / (step * cells)))
        highs = _bracket(layout, grid, 1)
        lower = _at_u(
            layout,
            replace(grid, rounding="up"),
            _bracket(layout, replace(grid, rounding="up"), -1),
            0.0,
        )
        upper = unclamped = _at_u(layout, grid, highs, 0.0)
        if bound:
            upper, bound = upper + far, _tighter(bound, highs.max(axis=0) + far, step)
        else:
            clamped = _bracket(layout, replace(grid, clamp=True), 1)
            upper = _at_u(layout, grid, clamped, clamped[:, -1].max())
        estimate = problem.enclosure(lower, upper, _NAME)
        yield estimate
        allowed = problem.tolerance(np.maximum(estimate.lower, estimate.upper / 100))
        tilt = layout.retilted(grid, highs, allowed)
        ends = upper - unclamped
        if not bound and (ends > allowed / 2).any():
            span *= 2 if (ends < 30 * allowed).all() else 4
        gap = float(
            ((unclamped - lower) / (2 * allowed - np.minimum(2 * ends, allowed * 2 / 3))).max()
        )
        if gap > 1 and not (layout.exact and step == layout.quantum):
            step = finer(step, gap)


def _bracket(layout: Layout, grid: Grid, side: int) -> Array:
    """Return the grid model's ruin probabilities, moved by their error to the given side."""
    values = np.zeros((len(layout.steps[-1].targets), grid.cells))
    if layout.problem.horizon is not None:
        for step in reversed(layout.steps):
            values = step.apply(values, grid.act)
        noise = 32 * EPS * len(layout.steps) * abs(values * grid.weights).max()
        return values + side * noise / grid.weights
    # If t - ℓt >= m > 0 and a residual is within e, the solution is within (e / m) t.
    (step,) = layout.steps
    values, residual, _ = grid.solve(step, step.apply(values, grid.act), 1e-11)
    level = np.broadcast_to(1 / grid.weights, values.shape)
    times, missing, _ = grid.solve(step, level, 0.1 / math.sqrt(values.size) / 30)
    margin = float(((level - missing) * grid.weights).min())
    if margin <= 0 or times.min() <= 0:
        return np.full(values.shape, max(side, 0.0))
    error = abs(residual * grid.weights).max() + 32 * EPS * abs(values * grid.weights).max()
    return values + side * error / margin * times


def _at_u(layout: Layout, grid: Grid, values: Array, beyond: float) -> Array:
    """Read the bounds at the paths' ends, rounding the surplus as the grid does."""
    paths = layout.paths
    places = snap(np.minimum(paths.surplus / grid.step, grid.cells))
    # Without interest the grid's model moves in whole cells, and a part of a cell is idle.
    upwards = grid.rounding == "up" and layout.problem.model.has_interest
    cell = (np.ceil if upwards else np.floor)(places).astype(int)
    read = values[layout.rows(), cell.clip(max=grid.cells - 1)]
    return paths.ruined + paths.total(np.where(cell < grid.cells, read, beyond))


def _far_end(layout: Layout, bound: Bound, budget: float) -> tuple[float, float]:
    """Return a range, and a bound within `budget` on ruin for a path that leaves it.

    Such a path still has its claim to pay, so the bound on ψ is averaged over that claim.
    """
    claims = {move.claim for move in layout.steps[0].moves}
    shares = np.linspace(0, 1, 65)
    span = float(layout.problem.u.max()) + layout.unit
    while True:
        later = bound(span * (1 - shares))
        tails = [claim.sf(span * shares) for claim in claims]
        far = max(later[0] + tail @ np.diff(later, append=1.0) for tail in tails)
        if far <= budget or span > 1e15 * layout.unit:
            return span, float(far)
        span *= 1.1 if far < 100 * budget else 1.5


def _tighter(bound: Bound, values: Array, step: float) -> Bound:
    """Improve a bound with the one just proven, which can shorten the next grid."""
    values = np.minimum.accumulate(values)
    return lambda u: np.minimum(bound(u), values[np.minimum(u / step, len(values) - 1).astype(int)])
