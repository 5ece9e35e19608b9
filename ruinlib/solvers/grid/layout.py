"""A problem prepared for uniform grids: what the estimating and the proving methods share."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import EPS
from ruinlib.budgets import MOST_CELLS, MOST_PATH_POINTS
from ruinlib.models import mgf_limit
from ruinlib.models.clocks import Compounding
from ruinlib.solvers.grid.convolution import (
    FEW_RATES,
    FEWEST_CELLS,
    WORK_PER_ACTION,
    Grid,
    work_for,
)
from ruinlib.solvers.grid.iteration import TYPICAL_PASSES
from ruinlib.solvers.grid.jumps import Jumps, Later
from ruinlib.solvers.grid.lattice import find_lattice
from ruinlib.solvers.grid.unroll import Paths, Points, Unroller
from ruinlib.solvers.inversion import FIRST_TERMS
from ruinlib.solvers.netting import netted
from ruinlib.solvers.problem import Problem
from ruinlib.solvers.rounding import Rounding
from ruinlib.solvers.scales import scales
from ruinlib.solvers.steps import Action, Step, distinct_moves, plan

#: The grid in log surplus, for many rates of interest, is about this many times as long. It is as
#: fine as the plain one at a surplus of at most this many typical steps.
LOG_GRID_LENGTH = 4
FARTHEST_PIVOT = 16.0
#: Summing the weights of exact paths rounds by at most this share.
PATH_ROUNDING = 1e3 * EPS
#: Below this share of the largest value, the FFT's noise shows, and the grid has to be tilted.
NOISE_LEVEL = 1e-11
#: The tilt may grow by no more than exp of this over the grid, or it would overflow.
GREATEST_LOG_TILT = 500.0
#: Following all paths is tried up to this horizon, with this many points and some for each u.
LONGEST_ENUMERATION = 30
POINTS_TO_ENUMERATE, MORE_FOR_EACH_U = 2e5, 100
#: Beside a grid, paths may take this many points, and more for each cell and each u: about as much
#: work as the grid itself.
POINTS_TO_FOLLOW, POINTS_PER_CELL, POINTS_PER_U = 1e6, 20, 1e3
#: Where the largest jumps are read exactly, each point errs far less, and this many will do.
POINTS_BESIDE_JUMPS = 4e5
#: Paths stop half way from the largest u to the grid's end. Those of a smaller u rise as far as
#: that above it or, if there is room, this many typical steps.
LEAST_RISE = 8
#: Paths near a lattice merge, so they take time but no memory, and may take this many times more.
RESONANT_ALLOWANCE = 6

#: Is shown a step's index, and the functions after and before it.
Watcher = Callable[[int, Array, Array], None]


class Stop(NamedTuple):
    """Where followed paths are handed over to a grid."""

    #: The step that they take there, and the functions after and before it.
    step: Step
    after: Array
    before: Array
    points: Points
    #: Whether that is the whole step, and not the part of it that paths cannot follow.
    whole: bool


class Layout:
    """A problem with its steps, its scales, its lattice and the paths worth following."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem = netted(problem)
        self.steps = plan(problem)
        self.moves = distinct_moves(self.steps)
        self.scales = scales(problem, self.steps)
        self.lattice = find_lattice(problem, self.moves, self.scales.unit)
        self.unroller = Unroller(problem, self.steps, self.scales.fine)
        self._jumps: dict[float, Jumps] = {}
        self._has_log_grid = any(
            not isinstance(law, Compounding) and len(law.rule().nodes) > FEW_RATES
            for law in {move.interest for move in self.moves}
        )
        length = LOG_GRID_LENGTH if self._has_log_grid else 1
        self.most_cells = MOST_CELLS / length / max(len(step.targets) for step in self.steps)
        self._actions = length * sum(step.actions for step in self.steps)
        if problem.horizon is None:
            self._actions *= TYPICAL_PASSES

    def forecast(self, cells: float, inverted: bool = False) -> float:
        """Forecast the work on a grid of this size, with or without a Laplace inversion."""
        once = self._actions * (WORK_PER_ACTION + work_for(cells)) / 2
        return 2 * FIRST_TERMS * once if inverted else once

    def cells_for(self, work: float) -> float:
        """Return the most cells that this much work, and the limit on memory, allow."""
        cells = self.most_cells
        while cells > FEWEST_CELLS and self.forecast(cells) > work:
            cells /= 2**0.5
        return cells

    def grid(self, spacing: float, span: float, rounding: Rounding, tilt: float) -> Grid:
        """Return a grid that covers `span`, tilted as far as floating point allows."""
        cells, unit = max(math.ceil(span / spacing), FEWEST_CELLS), self.scales.unit
        pivot = min(unit + self.problem.u.max() / 4, FARTHEST_PIVOT * unit)
        tilt = min(tilt, GREATEST_LOG_TILT / (spacing * cells))
        return Grid(spacing, cells, rounding, tilt, pivot=pivot)

    @property
    def may_enumerate(self) -> bool:
        """Whether following every path to the horizon is worth a try."""
        return 0 < (self.problem.horizon or 0) <= LONGEST_ENUMERATION and self.unroller.useful

    def enumerate(self) -> Array | None:
        """Return the answer if all paths can be followed to the horizon."""
        u = self.problem.u
        paths = self.unroller.whole(POINTS_TO_ENUMERATE + MORE_FOR_EACH_U * len(u))
        if paths is None and 1 < len(u) <= MOST_PATH_POINTS / POINTS_TO_ENUMERATE:
            # The largest u has the most paths. If it would manage alone, so would each of them.
            farthest = self.problem.only(np.array([u.argmax()]))
            if Unroller(farthest, self.steps, self.scales.fine).whole(POINTS_TO_ENUMERATE):
                paths = self.unroller.whole(POINTS_TO_ENUMERATE * len(u))
        return paths.paid if paths and not paths.stops else None

    def paths(self, grid: Grid, beside_jumps: bool = False) -> Paths:
        """Return the paths that are worth following beside a grid of this size."""
        if grid.spacing == self.lattice.exact:
            return self.unroller.none
        u, resonant = self.problem.u, self.lattice.resonant
        points = POINTS_BESIDE_JUMPS if beside_jumps and not resonant else POINTS_TO_FOLLOW
        points += POINTS_PER_CELL * grid.cells + POINTS_PER_U * len(u)
        points = min(points, MOST_PATH_POINTS) * (RESONANT_ALLOWANCE if resonant else 1)
        halfway = (grid.end - u.max()) / 2
        rise = max(halfway, LEAST_RISE * self.scales.unit)
        return self.unroller.within(points, highest=np.minimum(u + rise, u.max() + halfway))

    def later_jumps(self, grid: Grid) -> list[Later]:
        """Return the jumps that a reading of this grid can take exactly, by their depth."""
        if not self.unroller.useful or grid.spacing == self.lattice.exact:
            return []
        if grid.end not in self._jumps:
            self._jumps = {grid.end: Jumps(self.problem, self.moves, grid.end, self.scales.unit)}
        return self._jumps[grid.end].on(grid)

    def sweep(
        self, paths: Paths, values: Array, act: Action, watch: Watcher | None = None
    ) -> Iterator[Stop]:
        """Go back from `values` at the horizon, and yield each stop of the paths."""
        for index, step in reversed(list(enumerate(self.steps))):
            values = step.at_targets(values)
            before = step.apply(values, act)
            if watch:
                watch(index, values, before)
            for part, points in paths.stops.get(index, []):
                after = values[np.searchsorted(step.targets, part.targets)]
                whole = part is step
                yield Stop(part, after, before if whole else part.apply(after, act), points, whole)
            values = before

    def retilted(self, grid: Grid, values: Array, allowed: Array) -> float:
        """Return a tilt that lifts ψ at the largest u out of the FFT's noise, if one is needed."""
        if allowed.min() > NOISE_LEVEL or self.problem.time or self._has_log_grid:
            return 0.0
        psi = abs(values).max(axis=0)[: int(self.problem.u.max() / grid.spacing) + 1]
        tilted = psi * grid.weights[: len(psi)]
        last = np.flatnonzero(tilted >= NOISE_LEVEL * tilted.max())[-1]
        if not (last and psi[last]):
            return 0.0
        slope = math.log(psi[0] / psi[last]) / (last * grid.spacing)
        return max(0.0, min(slope, mgf_limit(self.moves)))
