"""Choose the grids of a proof, whose interval narrows in proportion to the spacing.

All this only steers: any grid gives a valid interval.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import TINY
from ruinlib.estimate import Estimate
from ruinlib.solvers import work
from ruinlib.solvers.problem import Answer, Attempt, Problem
from ruinlib.solvers.rounding import aligned

#: To close a first-order gap, aim this far past it, but divide the spacing by no less and no more
#: than these: less would repeat the work, and more would trust a coarse grid too far.
OVERSHOOT = 1.1
LEAST_DIVISOR, GREATEST_DIVISOR = 1.2, 32.0
#: A grid that cannot be the last stays this much coarser than that, and so costs little beside it.
LAST_DIVISOR = 8.0
#: A grid may take this share of the work that is left, since forecasts are rough.
SHARE_OF_WORK = 0.9
#: A proof is hopeless if it needs at least this many times the cells that the limits allow. It then
#: goes on only to this share of them, so that the refusal is early and still has a fair interval.
HOPELESS, CONSOLATION = 2.0, 1 / 12


class Prover(NamedTuple):
    """A way to enclose ψ on a grid that goes from 0 to a little beyond the largest u."""

    #: Gives the interval for some of the points, and a spacing.
    enclose: Callable[[Problem, float], Estimate]
    #: How far beyond u the grid goes, the most cells that it may have, and the work for each.
    margin: float
    most_cells: float
    work_per_cell: float
    #: A spacing of which the atoms are multiples.
    divisor: float | None = None


def attempts(problem: Problem, prover: Prover, spacing: float) -> Iterator[Attempt]:
    """Yield ever finer grids from this spacing on, each for the points that are left."""
    lower, upper = np.zeros(len(problem.u)), np.ones(len(problem.u))
    ranges, left = problem.u + prover.margin, np.ones(len(problem.u), bool)
    reachable = min(prover.most_cells, work.MORE_EFFORT * work.left() / prover.work_per_cell)

    def enclose(spacing: float) -> Answer:
        found = prover.enclose(problem.only(left), spacing)
        lower[left], upper[left] = found.lower, found.upper
        return Answer(problem.enclosure(lower, upper, found.method))

    def attempt(spacing: float) -> Attempt:
        cells = ranges[left].max() / spacing
        work = cells * prover.work_per_cell
        return Attempt(f"{np.ceil(cells):,.0f} cells", work, partial(enclose, spacing))

    while True:
        yield attempt(spacing)
        found = problem.enclosure(lower, upper, "")
        shortfalls = found.error / problem.tolerance(found.value)
        left = shortfalls > 1
        if not (reach := ranges[left].max(initial=0)):
            return
        most = min(prover.most_cells, SHARE_OF_WORK * work.left() / prover.work_per_cell)
        least = (least_shortfalls(problem, lower, upper) * ranges).max() / spacing
        most = cells_to_spend(least, most)
        if reach / most > spacing / LEAST_DIVISOR:
            break
        wanted = finer(spacing, worth_closing(shortfalls, ranges))
        spacing = aligned(max(wanted, reach / most), prover.divisor)
    if reach * shortfalls.max() / spacing < reachable:  # This shows if more effort would do.
        yield attempt(aligned(spacing / shortfalls.max() / OVERSHOOT, prover.divisor))


def cells_to_spend(least: float, most: float) -> float:
    """Return the most cells worth trying, given the least that are needed and the most allowed."""
    return CONSOLATION * most if least > HOPELESS * most else most


def least_shortfalls(problem: Problem, lower: Array, upper: Array) -> Array:
    """Return by how much the spacing must shrink at least, even if an interval is very wide.

    Its ends may then close in faster than in proportion, but their logarithms do not.
    """
    middle = np.sqrt(lower * upper)
    return middle * np.log((upper + TINY) / (lower + TINY)) / 2 / problem.tolerance(middle)


def finer(spacing: float, shortfall: float) -> float:
    """Return the spacing at which a first-order gap should meet its tolerance."""
    divisor = max(OVERSHOOT * shortfall, LEAST_DIVISOR)
    if divisor > GREATEST_DIVISOR:
        divisor = min(divisor / LAST_DIVISOR, GREATEST_DIVISOR)
    return spacing / divisor


def worth_closing(shortfalls: Array, ranges: Array) -> float:
    """Return the shortfall at which to aim the next grid, which must serve the longest range.

    A point's own grid costs its range times its shortfall. A larger shortfall is left for a later,
    shorter grid, unless the points up to it would cost as much one by one.
    """
    order = np.flatnonzero(shortfalls > 1)
    order = order[np.argsort(shortfalls[order])]
    shortfalls, ranges = shortfalls[order], ranges[order]
    worthwhile = ranges.max(initial=0) * shortfalls <= np.cumsum(ranges * shortfalls)
    return float(shortfalls[worthwhile].max(initial=1))
