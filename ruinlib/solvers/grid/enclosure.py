"""Proven bounds for any model, from a grid on which the surplus is rounded down, and up.

Three things separate the two ends, and each is bounded: the rounding, the end of the grid, and,
for an infinite horizon, the residual of the linear system. The proof takes the laws'
distribution functions and floating-point arithmetic as exact, with an allowance for the FFT.
For ever and without interest, the short grids of `continuation` are tried first.
The constants below steer the search for a good grid; any grid gives a valid interval.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import TIE, snap
from ruinlib.solvers import work
from ruinlib.solvers.ceilings import NO_CEILING, Ceiling, ceiling
from ruinlib.solvers.grid import certificate, continuation, one_period
from ruinlib.solvers.grid.convolution import Grid
from ruinlib.solvers.grid.layout import PATH_ROUNDING, Layout
from ruinlib.solvers.grid.unroll import Paths, funds, has_few_funds, unpayable
from ruinlib.solvers.narrowing import (
    LEAST_DIVISOR,
    SHARE_OF_WORK,
    cells_to_spend,
    finer,
    least_shortfalls,
    worth_closing,
)
from ruinlib.solvers.problem import Answer, Attempt, Problem
from ruinlib.solvers.rounding import aligned

#: The first grid has this many cells to a typical step, and reaches this many steps beyond u.
CELLS_PER_STEP = 16
FIRST_MARGIN = 8
#: It has at most this many cells, and each later one at most this many times more: early grids
#: only show how large ψ is and how far it reaches.
FIRST_CELLS = 2**12
MORE_CELLS = 8
#: A grid that may be the last can have this many times more again.
WORTH_A_LEAP = 4
#: A lattice of up to this many cells is used as it is.
CHEAP_CELLS = 2**16
#: Until a grid has shown better, ψ is taken to be this large, and at least this share of its bound.
FIRST_GUESS = 1e-3
SHARE_OF_UPPER_END = 0.01
#: The end of the grid may take this share of the tolerance. The first grid leaves unused this
#: share of that, and each later one the same share of the last, so that the range can shrink.
SHARE_OF_RANGE = 1 / 3
RESERVE = 0.7
#: Without a ceiling the range is doubled, or quadrupled if its end takes this many tolerances.
FAR_TOO_SHORT = 30
#: With one, the range grows by the first factor, or by the second if it is this far from enough.
SMALL_STRIDE, LARGE_STRIDE, FAR_FROM_ENOUGH = 1.1, 1.5, 100
LONGEST_RANGE = 1e15
#: The ceiling is averaged over a claim in this many pieces, each at its worst.
PIECES = 64
#: An attempt takes as much work as this many solutions: two ends, each with its certificate.
SOLUTIONS = 4
#: After this many grids the range is known well enough to tell whether there is any hope.
GRIDS_FOR_RANGE = 2
#: No more grids than this are tried.
MOST_GRIDS = 30


def obstacle(problem: Problem) -> str | None:
    """Say why the method does not apply, if so."""
    if not problem.guaranteed:
        return "it serves guaranteed=True"
    if problem.time is not None:
        return "a time is covered only for fixed periods and the classical Poisson model"
    return NO_CEILING if problem.ultimate and not ceiling(problem.model) else None


def solve(problem: Problem) -> Iterator[Attempt]:
    """Follow all paths if they are few. Otherwise enclose ψ on one grid after another."""
    yield from one_period.attempts(problem, "enclosure")
    layout = Layout(problem)
    if layout.may_enumerate:
        yield Attempt("every path", 0, partial(_by_enumeration, layout))
    search, tried = _Search(layout), set()
    reachable = layout.cells_for(work.MORE_EFFORT * work.left() / SOLUTIONS)
    for number in range(MOST_GRIDS):
        grid = search.next_grid(number)
        if not number and continuation.applies(problem) and grid.spacing != layout.lattice.exact:
            yield from continuation.attempts(layout, grid.end, search.floor)
        sizes = np.log([grid.cells, grid.spacing]).round(1)
        outline = (*sizes, round(grid.tilt * problem.u.max()))
        if outline in tried or search.is_in_vain(grid):
            break
        tried.add(outline)
        yield search.attempt(grid)
    if layout.cells_for(work.left() / SOLUTIONS) < search.demand <= reachable:
        yield search.attempt(grid.respaced(grid.end / search.demand))  # More effort would do.


def _by_enumeration(layout: Layout) -> Answer | None:
    if (value := layout.enumerate()) is None:
        return None
    rounding = PATH_ROUNDING * value
    return Answer(layout.problem.enclosure(value - rounding, value + rounding, "enclosure"))


def _ruin_at_once(layout: Layout) -> Array:
    """Return a lower bound from the first step, whose claim may be far smaller than any cell."""
    problem, first = layout.problem, layout.steps[0]
    ruin = np.zeros(len(problem.u))
    for move in filter(has_few_funds, first.moves):
        if move.source == problem.state:
            amounts, chances = funds(move, first.timing, problem.u)
            ruin += move.probability * unpayable(move.claim, amounts * (1 + TIE)) @ chances
    return ruin * (1 - PATH_ROUNDING)


class _Search:
    """The range, the spacing and the tilt for the next grid."""

    def __init__(self, layout: Layout) -> None:
        problem, unit = layout.problem, layout.scales.unit
        self._layout, self._allowed = layout, problem.tolerance(np.full(1, FIRST_GUESS))
        self._ceiling = ceiling(problem.model) if problem.ultimate else None
        self._span = float(problem.u.max()) + FIRST_MARGIN * unit
        self._spacing, self._tilt = unit / CELLS_PER_STEP, 0.0
        #: The cells that the last grid calls for: probably, and at least.
        self.demand, self._least_demand, self._last_spacing = 0.0, 0.0, math.inf
        self._is_cut_down = False
        self.floor = _ruin_at_once(layout)

    def next_grid(self, number: int) -> Grid:
        """Return the grid for the attempt with this number, counted from 0."""
        layout, exact = self._layout, self._layout.lattice.exact
        if self._ceiling:
            share = SHARE_OF_RANGE * (1 - RESERVE ** (number + 1))
            self._span = _long_enough(layout, self._ceiling, share * self._allowed.min())
        most = layout.cells_for(SHARE_OF_WORK * work.left() / SOLUTIONS)
        if number >= GRIDS_FOR_RANGE:
            most = cells_to_spend(self._least_demand, most)
        self._is_cut_down = self.demand > most
        cautious = FIRST_CELLS * MORE_CELLS**number
        if self.demand < WORTH_A_LEAP * cautious and number:
            cautious *= WORTH_A_LEAP
        least = self._span / min(most, cautious)
        self._spacing = aligned(max(self._spacing, least), layout.lattice.divisor)
        if exact and (self._span <= exact * min(most, CHEAP_CELLS) or self._spacing < exact):
            self._spacing = exact
        return layout.grid(self._spacing, self._span + 2 * self._spacing, "down", self._tilt)

    def is_in_vain(self, grid: Grid) -> bool:
        """Tell whether the limits keep a grid from being much finer than the last."""
        return self._is_cut_down and grid.spacing * LEAST_DIVISOR > self._last_spacing

    def attempt(self, grid: Grid) -> Attempt:
        """Describe the work on a grid."""
        forecast = SOLUTIONS * self._layout.forecast(grid.cells)
        return Attempt(f"{grid.cells:,} cells", forecast, partial(self.enclose, grid))

    def enclose(self, grid: Grid) -> Answer:
        """Return the interval that a grid proves, and learn from it."""
        layout, problem, paths = self._layout, self._layout.problem, self._layout.paths(grid)
        lower = _one_end(layout, replace(grid, rounding="up"), paths).value
        inside, functions = _one_end(layout, grid, paths)
        if self._ceiling:
            beyond = _ruin_after_leaving(layout, self._ceiling, self._span)
            upper = inside + beyond
            self._ceiling = _tighter(self._ceiling, functions.max(axis=0) + beyond, grid.spacing)
        else:
            upper = _one_end(layout, replace(grid, clamp=True), paths).value
        highest = np.minimum(upper, self._ceiling(problem.u)) if self._ceiling else upper
        estimate = problem.enclosure(np.maximum(lower, self.floor), highest, "enclosure")

        allowed = problem.tolerance(np.maximum(estimate.lower, SHARE_OF_UPPER_END * estimate.upper))
        self._allowed, self._tilt = allowed, layout.retilted(grid, functions, allowed)
        by_range = upper - inside
        if not self._ceiling and (by_range > allowed / 2).any():
            self._span *= 4 if (by_range > FAR_TOO_SHORT * allowed).any() else 2
        room = 2 * (allowed - np.minimum(by_range, SHARE_OF_RANGE * allowed))
        unsettled = estimate.error > problem.tolerance(estimate.value)
        ranges = self._span - (0 if problem.endless else problem.u.max() - problem.u)
        shortfalls = np.where(unsettled, (inside - lower) / room, 0)
        shortfall = worth_closing(shortfalls, np.broadcast_to(ranges, shortfalls.shape))
        least = least_shortfalls(
            problem, estimate.lower, inside.clip(estimate.lower, estimate.upper)
        )
        on_lattice = self._span / layout.lattice.exact if layout.lattice.exact else math.inf
        self.demand = min(shortfall * self._span / grid.spacing, on_lattice)
        self._least_demand = min((least * ranges).max() / grid.spacing, on_lattice)
        self._last_spacing = grid.spacing
        if shortfall > 1 and grid.spacing != layout.lattice.exact:
            self._spacing = finer(grid.spacing, shortfall)
        return Answer(estimate)


class _End(NamedTuple):
    """One end of an interval: at u, and at the nodes in every state."""

    value: Array
    functions: Array


def _one_end(layout: Layout, grid: Grid, paths: Paths) -> _End:
    """Return the bound that this grid's rounding gives, if a surplus that leaves it is safe."""
    problem, side = layout.problem, certificate.side_of(grid)
    values = np.zeros((len(layout.steps[-1].targets), grid.cells))
    if problem.horizon is None:
        (step,) = layout.steps
        source = step.apply(values, grid.act)
        solutions = certificate.bounded_solutions(grid, step, [source])
        values = solutions[0] if solutions else np.full(source.shape, max(side, 0.0))
    # Without interest the grid's model moves in whole cells, and a part of a cell is idle.
    to_node = np.ceil if side < 0 and problem.model.has_interest else np.floor
    total = paths.paid * (1 + side * PATH_ROUNDING)

    def bounding(functions: Array) -> Array:
        return functions + side * len(layout.steps) * certificate.noise(grid, functions)

    # A stop may take only a part of its step, so the whole functions are watched for.
    whole: deque[Array] = deque(maxlen=1)
    stops = layout.sweep(paths, values, grid.act, lambda _, after, before: whole.append(before))
    for step, _, before, points, _ in stops:
        values = bounding(before)
        cell = to_node(snap(np.minimum(points.surplus / grid.spacing, grid.cells))).astype(int)
        read = values[np.searchsorted(step.sources, points.state), cell.clip(max=grid.cells - 1)]
        total = total + points.total(
            np.where((cell < grid.cells) | grid.clamp, read, 0), len(total)
        )
    return _End(total, bounding(whole[0]))


def _ruin_after_leaving(layout: Layout, above: Ceiling, span: float) -> float:
    """Bound the ruin of a path that passes `span`. It still has its claim to pay."""
    shares = np.linspace(0, 1, PIECES + 1)
    later = above(span * (1 - shares))
    rises = np.diff(later, append=1.0)
    claims = {move.claim for move in layout.moves}
    return float(later[0] + max(claim.sf(span * shares) @ rises for claim in claims))


def _long_enough(layout: Layout, above: Ceiling, allowed: float) -> float:
    """Return a range whose end costs no more than is `allowed`, if there is one."""
    span = float(layout.problem.u.max()) + layout.scales.unit
    while span < LONGEST_RANGE * layout.scales.unit:
        if (beyond := _ruin_after_leaving(layout, above, span)) <= allowed:
            break
        span *= SMALL_STRIDE if beyond < FAR_FROM_ENOUGH * allowed else LARGE_STRIDE
    return span


def _tighter(above: Ceiling, values: Array, spacing: float) -> Ceiling:
    """Improve a ceiling with the one just proven, which can shorten the next grid."""
    values = np.minimum.accumulate(values)

    def tighter(u: Array) -> Array:
        return np.minimum(above(u), values[np.minimum(u / spacing, len(values) - 1).astype(int)])

    return tighter
