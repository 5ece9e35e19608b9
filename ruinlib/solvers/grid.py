"""Atoms, lattices and large samples: a uniform grid.

If all amounts lie on one lattice and there is no interest, the grid is the model and the answer
is exact. Otherwise the laws are rounded about their means, and the step is halved and
extrapolated. The range is doubled beforehand, until doubling changes nothing.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import EPS, TIE, snap
from ruinlib.estimate import Estimate
from ruinlib.laws.base import is_atomic
from ruinlib.models import mgf_limit
from ruinlib.solvers.convolution import Grid
from ruinlib.solvers.far_end import PROBED_STEPS, end_effect, flux_weights
from ruinlib.solvers.inversion import invert
from ruinlib.solvers.layout import Layout
from ruinlib.solvers.problem import Problem
from ruinlib.solvers.rounding import aligned, extrapolate, interpolate, rounded_tail
from ruinlib.solvers.steps import Stage, Step
from ruinlib.solvers.unroll import Paths, Points, funds, has_few_funds


def obstacle(problem: Problem) -> str | None:
    if problem.guaranteed:
        return "it gives no proof"
    if problem.time and not all(move.premium for move in problem.model.moves()):
        return "it needs a positive premium to keep time"
    return None


class _Answer(NamedTuple):
    """What one grid gives."""

    value: Array
    #: The error, apart from those due to the grid's step and to its end.
    error: Array
    functions: Array
    #: The solution at the largest u, in every state and at every step.
    probes: Array


def solve(problem: Problem) -> Iterator[Estimate | None]:
    layout = Layout(problem)
    if (value := layout.exact_answer()) is not None:
        yield problem.estimate(value, 1e3 * EPS * abs(value), "grid")
        return
    for grid, found, far in _ranges(layout):
        if grid.step == layout.lattice:
            yield problem.estimate(found.value, found.error + far, "grid")
        elif (far <= problem.tolerance(found.value) / 5).all():
            yield from _refinements(layout, grid, far)
        elif grid.cells > 2**13:
            yield None


def _refinements(layout: Layout, grid: Grid, far: Array) -> Iterator[Estimate | None]:
    """Halve the step, until the model's own lattice, if it has one, costs little more."""
    span, lattice = grid.step * grid.cells, layout.lattice or 0.0
    affordable = span <= lattice * layout.most_cells

    def levels(grid: Grid) -> Iterator[tuple[Array, Array]]:
        while grid.cells <= layout.most_cells:
            if affordable and lattice >= min(grid.step / 8, span / 2**15):
                return
            found = _answer(layout, grid, layout.paths(grid))
            yield found.value, found.error + far
            grid = replace(grid, step=grid.step / 2, cells=2 * grid.cells)

    for level, (value, error) in enumerate(extrapolate(levels(grid))):
        yield layout.problem.estimate(value, error, "grid")
        if grid.cells * 2**level > layout.most_cells / 64 and not layout.has_sample:
            yield None
    if affordable:
        grid = replace(grid, step=lattice, cells=math.ceil(span / lattice))
        found = _answer(layout, grid, layout.unroller.none)
        yield layout.problem.estimate(found.value, found.error + far, "grid")


def _ranges(layout: Layout) -> Iterator[tuple[Grid, _Answer, Array]]:
    """Yield longer and longer coarse grids, until the end does not matter.

    With each come the answer on one twice as long, and the error due to its own end.
    """
    problem, reach = layout.problem, float(layout.problem.u.max())
    roomy = layout.unroller.useful and not problem.model.has_interest
    margin = max(layout.unit * (64 if roomy else 16), 3 * layout.long) + reach / 8
    step, most = (
        aligned(min(layout.unit / 8, 2 * layout.fine), layout.quantum),
        layout.most_cells / 4,
    )
    if layout.lattice and layout.lattice > max(layout.unit / 1500, 8 * reach / layout.most_cells):
        step, most = layout.lattice, layout.most_cells
    if problem.time:
        step = min(step, problem.time * min(move.premium for move in layout.moves) / 64)
    tilt, retilts, shorter, earlier = 0.0, 0, None, np.inf
    while (grid := layout.grid(step, reach + margin, "centre", tilt)).cells <= most:
        # With a time t, discounting at the rate 1 / t shows the end's effect, to a factor e.
        trial = grid.discounted(1 / problem.time) if problem.time else grid
        found = _discounted_answer(layout, trial, layout.unroller.none)
        allowed = problem.tolerance(found.value)
        better = layout.retilted(grid, found.functions, allowed)
        if abs(better - tilt) * reach > 3 and retilts < 8:
            tilt, retilts, shorter = better, retilts + 1, None
            continue
        if shorter:
            change = abs(found.value - shorter[1].value)
            if problem.model.has_interest and problem.ultimate:  # ψ must be small at the end.
                change += (1 - found.value) * abs(found.functions[:, shorter[0].cells]).max()
            far = (9 if problem.time else 3) * np.maximum(
                change, end_effect(problem, found.probes, shorter[1].probes)
            )
            yield shorter[0], found, far
            excess = float((5 * far / allowed).max())
            # Give up on a power tail that will not come down within the cells that are left.
            at_best = excess * min(excess / earlier, 1) ** math.log2(most / grid.cells)
            if excess <= 1 or (grid.cells > 2**14 and step != layout.lattice and at_best > 30):
                return
            earlier = excess
        shorter, margin = (grid, found), 2 * margin


def _answer(layout: Layout, grid: Grid, paths: Paths) -> _Answer:
    time = layout.problem.time
    found = _discounted_answer(layout, grid.discounted(1 / time) if time else grid, paths)
    if not time:
        return found

    def transform(rates: Array) -> Iterator[Array]:
        for rate in rates:
            yield _discounted_answer(layout, grid.discounted(rate), paths).value

    # Time is rounded along with the premium, and the series must not resolve those ticks.
    ticks = time * min(move.premium for move in layout.moves) / grid.step
    value, error = invert(transform, layout.problem, lambda _, terms: terms < ticks / 2)
    return found._replace(value=value, error=error + 3 * found.error)


def _discounted_answer(layout: Layout, grid: Grid, paths: Paths) -> _Answer:
    problem, last, count = layout.problem, layout.steps[-1], len(layout.problem.u)
    act = partial(grid.act, penalty=problem.penalty)
    values = np.zeros((len(last.targets), grid.cells), type(grid.discount))
    noise, factor = 0.0, 1.0
    if problem.horizon is None:
        accuracy = float(np.clip(1e-6 * (problem.atol or 1e-4 * problem.rtol), 1e-12, 1e-10))
        values, _, gauge = grid.solve(last, last.apply(values, act), accuracy)
        if problem.counted:  # One more step from ψ + m gives m.
            counts, _, gauge = grid.solve(last, values, accuracy)
            values = values + counts
        factor, leverage = _flux_factor(problem, grid, values)
        noise = 3 * gauge * (1 + leverage)
    elif problem.terminal:
        centres = grid.step * (np.arange(grid.cells) + 0.5)
        values = values + [problem.terminal(centres, j) for j in last.targets]
    total, roughness, scale, largest = paths.paid, np.zeros(count), np.zeros(count), 0.0
    probes: deque[Array] = deque(maxlen=PROBED_STEPS)
    top = int(problem.u.max() / grid.step)
    stops = layout.sweep(paths, values, act, lambda before: probes.append(before[:, top].copy()))
    for step, after, before, points in stops:
        points = points.where(points.surplus < grid.step * grid.cells)
        read, rough = _read(layout, grid, step, after, before, points)
        total = total + points.total(read, count)
        roughness += points.total(rough if layout.resonant else points.weight * rough**2, count)
        scale += points.total(np.exp(-grid.tilt * points.surplus), count)
        values, largest = before, max(largest, abs(before * grid.weights).max())
    noise += 16 * EPS * (len(layout.steps) + 20) * largest
    if not layout.resonant:  # Errors at scattered points add in squares.
        roughness = np.sqrt(roughness)
    value, probed = (f + (1 - f) * (1 - factor) for f in (total, np.concatenate(probes)))
    return _Answer(value, factor * (roughness + noise * scale), values, probed)


def _read(
    layout: Layout, grid: Grid, step: Step, after: Array, before: Array, points: Points
) -> tuple[Array, Array]:
    """Return the functions `before` a step at the points, and their roughness there.

    With discrete waits and interest, each atom of the claims is a jump of those functions, by the
    penalty less the value at zero `after` the step. These jumps, and the kinks at the ends of a
    density, are known exactly, so they are taken out before interpolating.
    """
    rows, rough = np.searchsorted(step.sources, points.state), np.zeros(len(points.state))
    if grid.step == layout.lattice:
        cell = snap(points.surplus / grid.step).astype(int).clip(max=grid.cells - 1)
        return before[rows, cell], rough
    read, before = np.zeros(len(rows), before.dtype), before.copy()
    for move in step.moves:
        smooth_claim = all(
            part.support() == (0, math.inf) and not is_atomic(part)
            for _, part in move.claim._parts()
        )
        if has_few_funds(move) and not smooth_claim:
            drop = layout.problem.penalty - after[step.targets.index(move.target), 0]
            here = points.state == move.source
            amounts, chances = funds(move, step.timing, points.surplus[here])
            read[here] += drop * move.probability * (move.claim.sf(amounts * (1 + TIE)) @ chances)
            ruin = Step((move,), step.timing).apply(np.zeros((1, grid.cells)), grid.act)
            before[step.sources.index(move.source)] -= drop * ruin[0]
    for row in np.unique(rows):
        here = rows == row
        smooth, rough[here] = interpolate(before[row], points.surplus[here] / grid.step - 0.5)
        read[here] += smooth
        if layout.resonant:  # Steps finer than the grid can hide as much as a cell's whole fall.
            cell = (points.surplus[here] / grid.step).astype(int).clip(max=grid.cells - 2)
            rough[here] += abs(before[row, cell + 1] - before[row, cell])
    return read, rough


def _flux_factor(problem: Problem, grid: Grid, functions: Array) -> tuple[float, float]:
    """Return the factor that corrects survival for the grid's end, unless it would drown ψ; and
    by how much it magnifies an error in the functions."""
    heavy = mgf_limit(problem.model.moves()) == 0
    if not ((heavy or problem.atol > 1e-11) and (flux := flux_weights(problem))):
        return 1.0, 0.0
    gain, weights = flux
    through = 0.0
    for (claim, wait, premium), shares in weights.items():
        waiting = grid.step * rounded_tail(wait, grid.step / premium, grid.cells, "centre")
        ruined = grid.act(Stage("pay", claim), (shares @ functions)[None] / shares.sum())[0]
        through += shares.sum() * (premium * wait.mean() - ruined @ waiting)
    return gain / through, max(move.income for move in problem.model.moves()) / abs(through)
