"""Find how long a grid has to be: double its range until that changes nothing."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ruinlib._inputs import Array
from ruinlib.solvers.far_end import end_effect, ruin_from_beyond
from ruinlib.solvers.grid.convolution import Grid
from ruinlib.solvers.grid.lattice import deviation
from ruinlib.solvers.grid.layout import Layout
from ruinlib.solvers.grid.level import Level, scout
from ruinlib.solvers.problem import Answer, Attempt
from ruinlib.solvers.rounding import LEVELS, aligned

#: The first grid has this many cells to a typical step, and at least this many to the premium
#: that is collected in the whole time. Its cells are no wider than two of the narrowest features.
CELLS_PER_STEP = 8
CELLS_IN_TIME = 64
#: For counts it has this many to their standard deviation, within the second limit. A coarser grid
#: would blur them, and misjudge the tilt that a tiny ψ needs.
CELLS_PER_SPREAD, MOST_CELLS_PER_STEP = 3, 64
#: It reaches this many typical steps or long features beyond the largest u, and this share of it.
FIRST_MARGIN, LONG_FEATURES = 8, 3
MARGIN_SHARE = 1 / 8
#: The end of the grid may take this share of the tolerance.
SHARE_OF_RANGE = 0.2
#: The change from one range to twice that is only a part of the change to an infinite one.
RANGE_SAFETY = 3.0
#: A lattice with up to this many cells to a typical step, and this many in all, is used from the
#: start, since a coarser grid misjudges the effect of its end.
CHEAP_CELLS_PER_STEP = 1500
CHEAP_CELLS = 2**17
#: For claims that fill their lattice, coarser grids go first if it would take more work than this.
CHEAP_WORK = 2e8
#: The ranges that are tried add up to about this many times the first.
TYPICAL_LENGTHENING = 4
#: Finer grids are cut where ψ has fallen to this share of the tolerance, but this many typical
#: steps beyond u or more. That costs ψ at the cut, which a coarse grid may understate this much.
NEGLIGIBLE_SHARE, LEAST_MARGIN = 3e-3, 2
CUT_SAFETY = 3.0
#: A lattice is never refined, and this many cells of it cost no more than the fewest.
FREE_CELLS = 256
#: The tilt is revised, at most this often, while that changes it by exp of this at the largest u.
MOST_RETILTS = 8
NOTABLE_LOG_TILT = 3.0


def first_grid(layout: Layout) -> Grid:
    """Return the model's own lattice if that is cheap, and otherwise a coarse grid."""
    problem, sizes, lattice = layout.problem, layout.scales, layout.lattice
    reach = float(problem.u.max())
    margin = max(FIRST_MARGIN * sizes.unit, LONG_FEATURES * sizes.long) + MARGIN_SHARE * reach
    spacing = min(sizes.unit / CELLS_PER_STEP, 2 * sizes.fine)
    if lattice.filled:
        spread = max(deviation(claim) for claim in {move.claim for move in layout.moves})
        spacing = min(spacing, max(spread / CELLS_PER_SPREAD, sizes.unit / MOST_CELLS_PER_STEP))
    spacing = aligned(spacing, lattice.divisor)
    if (exact := lattice.exact) and (exact > spacing / 2 or _suits(layout, exact, reach + margin)):
        spacing, margin = exact, max(margin, exact * FREE_CELLS / problem.model.states)
    if problem.time:
        income = problem.time * min(move.premium for move in layout.moves)
        spacing = min(spacing, income / CELLS_IN_TIME)
    return layout.grid(spacing, reach + margin, "centre", 0.0)


def fine_enough_for_end(layout: Layout, grid: Grid) -> Grid:
    """Return a grid on which to judge the end: this one, or one of half its spacing.

    With steps of nearly one length, what is lost at the end depends on where in a step it lies.
    Cells that are wider than the steps' spread would blur that, and finer grids would not.
    """
    off_lattice = layout.lattice.period is None
    if off_lattice and layout.problem.ultimate and grid.spacing > layout.scales.fine:
        return grid.respaced(grid.spacing / 2)
    return grid


def _suits(layout: Layout, exact: float, span: float) -> bool:
    """Tell whether to seek the range on a lattice that is finer than the first grid need be."""
    if layout.problem.payoff.penalty:
        return True
    if layout.lattice.filled and layout.forecast(TYPICAL_LENGTHENING * span / exact) > CHEAP_WORK:
        return False
    finest = max(layout.scales.unit / CHEAP_CELLS_PER_STEP, layout.problem.u.max() / CHEAP_CELLS)
    return bool(exact > finest)


class RangeSearch:
    """Solves on longer and longer grids of one spacing, until the end does not matter."""

    def __init__(self, layout: Layout, first: Grid) -> None:
        self.done = False
        #: The last level but one, and the error that is due to its end.
        self.shorter: Level | None = None
        self.error = np.full(len(layout.problem.u), np.inf)
        #: A surplus from which ruin is negligible, if one was seen. The error allows for it.
        self.needed = math.inf
        self._layout, self._reach = layout, float(layout.problem.u.max())
        self._next, self._retilts = first, 0

    def attempts(self) -> Iterator[Attempt]:
        """Yield the grids. They give an answer only if they are the model's own lattice."""
        layout, timed = self._layout, bool(self._layout.problem.time)
        while not self.done and (grid := self._next).cells <= layout.most_cells:
            # With a time, the range is of no use without the inversions that must follow.
            forecast = layout.forecast(grid.cells * 2**LEVELS if timed else grid.cells, timed)
            yield Attempt(f"{grid.cells:,} cells", forecast, partial(self._solve, grid))

    def _solve(self, grid: Grid) -> Answer | None:
        layout, level = self._layout, scout(self._layout, grid)
        allowed = layout.problem.tolerance(level.value)
        tilt = layout.retilted(grid, level.functions, allowed)
        if abs(tilt - grid.tilt) * self._reach > NOTABLE_LOG_TILT and self._retilts < MOST_RETILTS:
            self._next = layout.grid(grid.spacing, grid.end, "centre", tilt)
            self._retilts, self.shorter = self._retilts + 1, None
            return None
        if self.shorter:
            self.error = self._end_error(self.shorter, level)
            self.done = bool((self.error <= SHARE_OF_RANGE * allowed).all())
        if not self.done:
            self.shorter = level
            self._next = layout.grid(grid.spacing, 2 * grid.end - self._reach, "centre", grid.tilt)
        if grid.spacing == layout.lattice.exact and np.isfinite(self.error).all():
            self.done |= bool((self.error <= level.error).all())  # The rest is rounding.
            return Answer(layout.problem.estimate(level.value, level.error + self.error, "grid"))
        if self.done and self.shorter and layout.problem.ultimate:
            self._trim(level, self.shorter.grid.cells, NEGLIGIBLE_SHARE * allowed.min())
        return None

    def _trim(self, level: Level, cells: int, negligible: float) -> None:
        """Look among the first cells for a surplus beyond which finer grids need not go."""
        psi = abs(level.functions).max(axis=0) + level.lost
        if (first := np.flatnonzero(psi > negligible).max(initial=0) + 1) < cells:
            least = self._reach + LEAST_MARGIN * self._layout.scales.unit
            # The grid must also hold the surplus before the claim, which is higher.
            highest = max(
                (first * level.grid.spacing + move.premium * move.wait.magnitude())
                * (1 + move.interest.magnitude())
                for move in self._layout.moves
            )
            self.needed = max(highest, least)
            self.error = self.error + CUT_SAFETY * psi[first]

    def _end_error(self, shorter: Level, longer: Level) -> Array:
        problem = self._layout.problem
        change = abs(longer.value - shorter.value)
        if problem.model.has_interest and problem.ultimate:  # ψ must be small at the end.
            change += (1 - longer.value) * abs(longer.functions[:, shorter.grid.cells]).max()
        change = np.maximum(change, end_effect(problem, longer.probes, shorter.probes))
        if problem.time:
            change *= math.e  # The discount counts ruin at the time t as 1 / e.
        return RANGE_SAFETY * change + ruin_from_beyond(
            problem, self._layout.moves, shorter.grid.end
        )
