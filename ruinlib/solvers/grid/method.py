"""Atoms, lattices and large samples: a uniform grid.

If all amounts lie on one lattice and there is no interest, the grid is the model and the answer
is exact. Otherwise the laws are rounded about their means, and the spacing is halved and
extrapolated. The range is doubled beforehand, until doubling changes nothing.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import takewhile
from typing import NamedTuple

from ruinlib._inputs import Array
from ruinlib.models import Move
from ruinlib.solvers import work
from ruinlib.solvers.grid import one_period, phases
from ruinlib.solvers.grid.convolution import Grid
from ruinlib.solvers.grid.lattice import Lattice
from ruinlib.solvers.grid.layout import PATH_ROUNDING, Layout
from ruinlib.solvers.grid.level import Level, doubt, evaluate
from ruinlib.solvers.grid.ranges import (
    CHEAP_CELLS,
    CHEAP_WORK,
    RangeSearch,
    fine_enough_for_end,
    first_grid,
)
from ruinlib.solvers.problem import Answer, Attempt, Problem
from ruinlib.solvers.rounding import LEVELS, Approximation, added_variance, extrapolate
from ruinlib.solvers.steps import one_of_each_kind

#: Coarse grids take the work of about this many of the first before they give an answer.
COARSE_GRIDS = 2 * LEVELS
#: Iterating on a lattice that holds up to this many phases takes less work than following them.
FEW_PHASES = 10
#: Rounding is examined for this many of the likeliest kinds of move. If it adds less variance than
#: this, in squared cells, then the grid errs mostly for other reasons.
MOST_KINDS, LEAST_VARIANCE = 8, 1 / 6


class _Route(NamedTuple):
    """A way to solve on a grid."""

    evaluate: Callable[[Grid], Level]
    forecast: Callable[[Grid], float]
    #: How its functions are to be read.
    lattice: Lattice
    #: The share of an extrapolation to this grid that may be wrong, as in `_unevenness`.
    unevenness: Callable[[Grid], float] = lambda _: 0.0


def obstacle(problem: Problem) -> str | None:
    """Say why the method does not apply, if so."""
    if problem.guaranteed:
        return "it gives no proof"
    if problem.payoff.timed or problem.payoff.counted_state is not None:
        return "it counts every step alike"
    if problem.payoff.penalty and not Layout(problem).lattice.exact:
        return "it takes a penalty only on the model's own lattice"
    if problem.time and not all(move.premium for move in problem.model.moves()):
        return "it needs a positive premium to keep time"
    return None


def solve(problem: Problem) -> Iterator[Attempt]:
    """Follow all paths if they are few. Otherwise find a long enough range, and refine on it."""
    yield from one_period.attempts(problem, "grid")
    layout = Layout(problem)
    if layout.may_enumerate:
        yield Attempt("every path", 0, partial(_by_enumeration, layout))
    first = first_grid(layout)
    search = RangeSearch(layout, fine_enough_for_end(layout, first))
    yield from search.attempts()
    if search.done and search.shorter and first.spacing != layout.lattice.exact:
        coarsest = search.shorter.grid.respaced(first.spacing)
        yield from _refinements(layout, coarsest, search.error, search.needed)


def _by_enumeration(layout: Layout) -> Answer | None:
    if (value := layout.enumerate()) is None:
        return None
    return Answer(layout.problem.estimate(value, PATH_ROUNDING * abs(value), "grid"))


def _refinements(layout: Layout, grid: Grid, end_error: Array, needed: float) -> Iterator[Attempt]:
    """Solve on the model's own lattice, phase by phase, or on finer and finer grids."""

    def reaching(end: float) -> Grid:
        return layout.grid(grid.spacing, min(end, needed), "centre", grid.tilt)

    lattice, inverted = layout.lattice, bool(layout.problem.time)
    grid = reaching(grid.end) if needed < grid.end else grid
    exact = grid.respaced(lattice.exact) if lattice.exact else None
    if exact and exact.cells > layout.most_cells:
        exact = None
    plain = _Route(
        partial(evaluate, layout),
        lambda on: layout.forecast(on.cells, inverted),
        lattice,
        partial(_unevenness, layout),
    )
    if not (exact and _is_cheap(plain, grid, exact)):
        if lattice.period and phases.applies(layout):
            yield from _by_phases(layout, lattice.period, grid, end_error)
        if layout.unroller.useful and not layout.problem.model.has_interest:
            # Paths are followed half way to the end, and ψ should be negligible by then.
            grid = reaching(2 * grid.end)
        yield from _halvings(layout, plain, grid, exact, end_error)
    if exact and lattice.filled and lattice.keeps_phase:
        yield _exactly(layout, plain, exact, end_error)
    elif exact:
        # Paths on any other lattice remember from afar where they will cross its end, which a
        # coarser grid does not show. So the range is tested again.
        span = (layout.problem.u.max() + exact.end) / 2
        first = layout.grid(exact.spacing, span, "centre", exact.tilt)
        yield from RangeSearch(layout, first).attempts()


def _unevenness(layout: Layout, grid: Grid) -> float:
    """Return the share of an extrapolation that is wrong because of where in their cells atoms lie.

    It assumes that halving the spacing quarters the variance that rounding adds. For atoms that is
    so only on average, and the changes between limits can miss the difference by chance.
    """

    def added(move: Move, spacing: float) -> float:
        by_wait = added_variance(move.wait, spacing / move.premium) if move.premium else 0.0
        return added_variance(move.claim, spacing) + by_wait

    shares = [0.0]
    for move in one_of_each_kind(layout.moves)[:MOST_KINDS]:
        fine, coarse = added(move, grid.spacing), added(move, 2 * grid.spacing)
        shares.append(4 * abs(fine - coarse) / max(4 * coarse - fine, LEAST_VARIANCE))
    return max(shares)


def _is_cheap(route: _Route, coarse: Grid, exact: Grid) -> bool:
    """Tell whether to solve on a lattice at once.

    Counts have a better way: coarser grids or, if the premium is off their lattice, its phases.
    """
    lattice = route.lattice
    if exact.cells > CHEAP_CELLS:
        return False
    if not (lattice.filled and lattice.period):
        return True
    if not lattice.keeps_phase:
        return lattice.period / exact.spacing <= FEW_PHASES
    return route.forecast(exact) < max(CHEAP_WORK, COARSE_GRIDS * route.forecast(coarse))


def _by_phases(layout: Layout, period: float, grid: Grid, end_error: Array) -> Iterator[Attempt]:
    """Follow the phases on the lattice itself or, if that is costly, on coarser grids first.

    Those follow no paths, so they serve only claims that fill their lattice, as a count does.
    """
    lattice = layout.lattice
    saves_paths = lattice.filled and layout.unroller.useful
    if lattice.keeps_phase and grid.end > period * CHEAP_CELLS and not saves_paths:
        return
    listing = phases.Phases(layout, period)
    # Cells that hold unequal numbers of atoms would add noise, which no extrapolation removes.
    coarse = grid.respaced(period * 2.0 ** max(round(math.log2(grid.spacing / period)), 0))
    yield Attempt(
        "listing the phases", layout.forecast(coarse.cells), partial(listing.prepare, coarse)
    )
    if listing.grid is None:
        return
    route = _Route(listing.evaluate, listing.forecast, lattice._replace(keeps_phase=True))
    exact = listing.grid.respaced(period)
    last = exact if listing.affords(exact) else None
    if lattice.filled and not (last and _is_cheap(route, listing.grid, last)):
        halvings = _halvings(layout, route, listing.grid, last, end_error)
        yield from takewhile(lambda attempt: attempt.work < work.left(), halvings)
    if last and (lattice.filled or not (lattice.keeps_phase and lattice.exact)):
        yield _exactly(layout, route, last, end_error)


def _halvings(
    layout: Layout, route: _Route, grid: Grid, exact: Grid | None, end_error: Array
) -> Iterator[Attempt]:
    """Halve the spacing and extrapolate, until the `exact` grid, if any, costs little more."""
    levels: list[Level] = []

    def refined(on: Grid) -> Answer | None:
        if levels:  # Only the finest is asked for its ripples, and they hold on to many points.
            levels[-1] = levels[-1]._replace(ripples=lambda: 0.0)
        levels.append(route.evaluate(on))
        del levels[:-LEVELS]
        limit = extrapolate([Approximation(each.value, each.error + end_error) for each in levels])
        if limit is None:
            return None
        # The limit is for a spacing of 0, but a model on a lattice is the grid of its own period.
        beyond_model = ((route.lattice.period or 0) / on.spacing) ** 2
        doubtful = max(beyond_model, route.unevenness(on))
        limit = limit._replace(error=limit.error + doubtful * abs(limit.value - levels[-1].value))
        second_opinion = partial(doubt, layout, route.lattice, levels[-2], levels[-1], limit)
        return Answer(layout.problem.estimate(*limit, "grid"), second_opinion)

    refinement = 2 ** (LEVELS - 1)  # From the first level to the first that gives an answer.
    most = exact.cells / refinement if exact else layout.most_cells
    while grid.cells <= (most if levels else most / refinement):
        # The first levels are of no use alone, so they are forecast with those that must follow.
        ahead = range(max(LEVELS - len(levels), 1))
        forecast = sum(route.forecast(grid.respaced(grid.spacing / 2**k)) for k in ahead)
        yield Attempt(f"{grid.cells:,} cells", forecast, partial(refined, grid))
        grid = grid.respaced(grid.spacing / 2)


def _exactly(layout: Layout, route: _Route, grid: Grid, end_error: Array) -> Attempt:
    """Solve on a lattice. Its end was judged on a coarser grid, so that error is an opinion."""

    def run() -> Answer:
        level = route.evaluate(grid)
        return Answer(layout.problem.estimate(level.value, level.error, "grid"), end_error.copy)

    return Attempt(f"{grid.cells:,} cells, exactly", route.forecast(grid), run)
