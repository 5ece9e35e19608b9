"""Atoms, lattices and large samples: a uniform grid.

If all amounts lie on one lattice and there is no interest, the grid is the model and the answer
is exact. Otherwise the laws are rounded about their means, and the step is halved and
extrapolated. The range is doubled beforehand, until doubling changes nothing.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import EPS, TIE, snap
from ruinlib.estimate import Estimate
from ruinlib.models import Move, money_unit
from ruinlib.solvers import unroll
from ruinlib.solvers.convolution import Grid
from ruinlib.solvers.far_end import flux_weights
from ruinlib.solvers.inversion import invert
from ruinlib.solvers.problem import Problem
from ruinlib.solvers.rounding import aligned, common_step, extrapolate, interpolate, rounded_tail
from ruinlib.solvers.steps import Stage, Step, distinct_moves, plan

#: The limits on cells times states, and on cells times stages applied.
MOST_CELLS = 2**21
MOST_WORK = 1e9


def obstacle(problem: Problem) -> str | None:
    if problem.guaranteed:
        return "it gives no proof"
    if problem.time and not all(move.premium for move in problem.model.moves()):
        return "it needs a positive premium to keep time"
    return None


class Layout:
    """A problem prepared for grids: its first steps taken exactly, and the rest planned."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        first = plan(problem.model, [problem.state], 1, problem.horizon)
        moves = distinct_moves(first)
        self.unit = money_unit(moves[:200])
        self.quantum, self.exact = _lattice(moves, self.unit)
        self.exact &= not (problem.model.has_interest or problem.terminal or problem.time)
        coarse = self.exact and self.quantum > self.unit / 256  # type: ignore[operator]
        self.paths = unroll.start(problem) if coarse else unroll.unroll(problem)
        states = np.unique(self.paths.state).tolist()
        self.steps = (
            plan(problem.model, states, self.paths.steps + 1, problem.horizon) if states else []
        )
        work = sum(step.work for step in self.steps) * (40 if problem.horizon is None else 1)
        width = max((len(step.targets) for step in self.steps), default=1)
        self.most_cells = min(
            MOST_CELLS / width, MOST_WORK / max(work, 1) / (30 if problem.time else 1)
        )

    def finished(self) -> Array | None:
        """Return the answer if the exact steps have reached the horizon or left no path."""
        if self.steps:
            return None
        paths, values = self.paths, np.zeros(len(self.paths.state))
        if self.problem.terminal:
            for state in np.unique(paths.state).tolist():
                values[paths.state == state] = self.problem.terminal(
                    paths.surplus[paths.state == state], state
                )
        return self.problem.penalty * paths.ruined + paths.total(values)

    def rows(self) -> Array:
        """Return the row of the solution that each path reads."""
        return np.searchsorted(self.steps[0].sources, self.paths.state)

    def retilted(self, grid: Grid, values: Array, allowed: Array) -> float:
        """Return a tilt that lifts ψ at the largest u out of the FFT's noise, if one is needed."""
        moves = distinct_moves(self.steps)
        if allowed.min() > 1e-11 or self.problem.time:
            return 0.0
        if any(len(move.interest._rule()[0]) > 16 for move in moves):
            return 0.0
        psi = abs(values).max(axis=0)[: int(self.problem.u.max() / grid.step) + 1]
        tilted = psi * grid.weights[: len(psi)]
        last = np.flatnonzero(tilted >= 1e-11 * tilted.max())[-1]
        slope = math.log(psi[0] / psi[last]) / (last * grid.step) if last and psi[last] else 0.0
        return max(0.0, min(slope, *(move.claim.mgf_limit() for move in moves)))


def _lattice(moves: list[Move], unit: float) -> tuple[float | None, bool]:
    """Return a step on which the atoms lie, or at least the premiums, and whether all mass does."""
    incomes = np.concatenate([m.premium * m.wait._atoms()[0] for m in moves])
    claims = {move.claim for move in moves}
    quantum = common_step(np.concatenate([incomes, *(c._atoms()[0] for c in claims)]), 1e-6 * unit)
    if quantum is None:
        return common_step(incomes, 1e-3 * unit), False
    # A discrete tail too long to list goes on as a density, of a size below all tolerances.
    tails = [(w, p) for c in claims for w, p in c._parts() if not unroll.is_atomic(p)]
    listed = all(
        weight * quantum < 1e-10 * part.support()[0] and part.support()[0] > 6e4 * quantum
        for weight, part in tails
    )
    return quantum, listed and all(unroll.is_atomic(m.wait) or not m.premium for m in moves)


def solve(problem: Problem) -> Iterator[Estimate]:
    layout = Layout(problem)
    if (value := layout.finished()) is not None:
        yield problem.estimate(value, 1e3 * EPS * abs(value), "grid")
        return
    found = _find_range(layout)
    if found is None:
        return
    grid, far = found
    span = grid.step * grid.cells

    def levels(grid: Grid) -> Iterator[tuple[Array, Array]]:
        while grid.cells <= layout.most_cells and not _near_lattice(layout, grid.step, span):
            value, error, _ = _answer(layout, grid)
            yield value, error + far
            grid = replace(grid, step=grid.step / 2, cells=2 * grid.cells)

    for value, error in extrapolate(levels(grid)):
        yield problem.estimate(value, error, "grid")
    if layout.exact and layout.quantum and span / layout.quantum <= layout.most_cells:
        grid = replace(grid, step=layout.quantum, cells=math.ceil(span / layout.quantum))
        value, error, _ = _answer(layout, grid)
        yield problem.estimate(value, error + far, "grid")


def _near_lattice(layout: Layout, step: float, span: float) -> bool:
    """Tell whether the exact lattice would cost little more than a grid of this step."""
    quantum = layout.quantum or 0.0
    return (
        layout.exact
        and quantum >= min(step / 8, span / 2**15)
        and span <= quantum * layout.most_cells
    )


def _find_range(layout: Layout) -> tuple[Grid, Array] | None:
    """Return a coarse grid that is long enough, and the error due to its end."""
    problem, reach = layout.problem, float(layout.problem.u.max())
    step = aligned(layout.unit / 8, layout.quantum)
    if layout.exact and layout.quantum and layout.quantum > layout.unit / 1500:
        step = layout.quantum
    margin, tilt, retilts = 16 * layout.unit + reach / 8, 0.0, 0
    shorter = None
    while (cells := max(math.ceil((reach + margin) / step), 16)) <= layout.most_cells:
        grid = Grid(step, cells, "centre", min(tilt, 500 / (step * cells)))
        value, _, functions = _answer(layout, grid)
        allowed = problem.tolerance(value)
        better = layout.retilted(grid, functions, allowed)
        if abs(better - tilt) * reach > 3 and retilts < 8:
            tilt, retilts, shorter = better, retilts + 1, None
            continue
        if shorter:
            beyond = layout.paths.total(layout.paths.surplus > step * (shorter[0].cells - 4))
            far = (
                3 * abs(value - shorter[1])
                + beyond * abs(functions[:, shorter[0].cells - 4 :]).max()
            )
            if (far <= allowed / 5).all():
                return shorter[0], far
        shorter, margin = (grid, value), 2 * margin
    return None


def _answer(layout: Layout, grid: Grid) -> tuple[Array, Array, Array]:
    """Return the values at u on one grid, their error bar the grid's step, and the functions."""
    if layout.problem.time is None:
        return _discounted_answer(layout, grid)
    count = len(layout.problem.u)

    def transform(rates: Array) -> Iterator[Array]:
        for rate in rates:
            yield _discounted_answer(layout, replace(grid, discount=rate))[0]

    value, error = invert(transform, layout.problem)
    _, rough, functions = _discounted_answer(
        layout, replace(grid, discount=1 / layout.problem.time + 0j)
    )
    return value[:count], error + 3 * rough, functions


def _discounted_answer(layout: Layout, grid: Grid) -> tuple[Array, Array, Array]:
    problem, paths, first = layout.problem, layout.paths, layout.steps[0]

    def act(stage: Stage, values: Array) -> Array:
        return grid.act(stage, values, problem.penalty)

    after = np.zeros((len(layout.steps[-1].targets), grid.cells), type(grid.discount))
    if problem.horizon is None:
        accuracy = float(np.clip(1e-6 * (problem.atol or 1e-5 * problem.rtol), 1e-14, 1e-10))
        functions, _, gauge = grid.solve(first, first.apply(after, act), accuracy)
        functions = _normalised(problem, grid, functions)
        after, noise = functions[first.targets], 100 * gauge
    else:
        if problem.terminal:
            centres = grid.step * (np.arange(grid.cells) + 0.5)
            after = after + [problem.terminal(centres, j) for j in layout.steps[-1].targets]
        for step in reversed(layout.steps[1:]):
            after = step.apply(after, act)
        functions, noise = first.apply(after, act), 0.0
    noise += 8 * EPS * math.sqrt(len(layout.steps) + 100) * abs(functions * grid.weights).max()
    if layout.exact and grid.step == layout.quantum:
        cell = snap(np.minimum(paths.surplus / grid.step, grid.cells)).astype(int)
        read, rough = functions[layout.rows(), cell.clip(max=grid.cells - 1)], np.zeros(len(cell))
    else:
        read, rough = _read(layout, grid, functions, after[:, 0])
    inside = paths.surplus < grid.step * grid.cells
    # The roughness at different points is as good as independent, so it adds in squares.
    rough = np.sqrt(paths.total(paths.weight * (rough * inside) ** 2))
    error = rough + noise * paths.total(np.exp(-grid.tilt * paths.surplus))
    return problem.penalty * paths.ruined + paths.total(read * inside), error, functions


def _read(layout: Layout, grid: Grid, functions: Array, at_zero: Array) -> tuple[Array, Array]:
    """Interpolate the solution at the paths' ends.

    With discrete waits and interest, each atom of the claims is a jump of the solution, by the
    penalty less the next function's value `at_zero`. Those jumps are known exactly, so they are
    taken out first.
    """
    problem, paths, step = layout.problem, layout.paths, layout.steps[0]
    read = np.zeros(len(paths.state), functions.dtype)
    if all(_is_few(move) for move in step.moves):
        jumps = np.zeros(functions.shape)
        for move in step.moves:
            drop = move.probability * (problem.penalty - at_zero[step.targets.index(move.target)])
            here = paths.state == move.source
            amounts, chances = unroll.funds(move, problem.model.timing, paths.surplus[here])
            read[here] += drop * (move.claim.sf(amounts * (1 + TIE)) @ chances)
            alone = Step((move._replace(probability=1.0),), problem.model.timing)
            jumps[step.sources.index(move.source)] += (
                drop * alone.apply(np.zeros((1, grid.cells)), grid.act)[0]
            )
        functions = functions - jumps
    rough, rows = np.zeros(len(read)), layout.rows()
    for row in np.unique(rows):
        here = rows == row
        places = np.minimum(paths.surplus[here] / grid.step, grid.cells) - 0.5
        smooth, rough[here] = interpolate(functions[row], places)
        read[here] += smooth
    return read, rough


def _is_few(move: Move) -> bool:
    laws = move.wait, move.interest
    return (
        all(map(unroll.is_atomic, laws)) and math.prod(len(law._atoms()[0]) for law in laws) <= 64
    )


def _normalised(problem: Problem, grid: Grid, functions: Array) -> Array:
    """Fix the far end by the flux identity, unless tiny probabilities are wanted."""
    heavy = any(move.claim.mgf_limit() == 0 for move in problem.model.moves())
    if not ((heavy or problem.atol > 1e-11) and (flux := flux_weights(problem))):
        return functions
    gain, weights = flux
    through = 0.0
    for (claim, wait, premium), shares in weights.items():
        waiting = grid.step * rounded_tail(wait, grid.step / premium, grid.cells, "centre")
        ruined = grid.act(Stage("pay", claim), (shares @ functions)[None] / shares.sum())[0]
        through += shares.sum() * (premium * wait.mean() - ruined @ waiting)
    return functions + (1 - functions) * (1 - gain / through)
