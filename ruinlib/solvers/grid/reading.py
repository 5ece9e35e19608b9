"""Read a grid's functions at the points where the paths stop.

With discrete waits and interest, each atom of the claims is a jump of those functions, by the
payoff at ruin less the value at zero after the step. These jumps, the kinks at the ends of a
density, and the jumps of the next few steps are known exactly. So they are taken out before
interpolating, and put back afterwards.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import snap
from ruinlib.solvers import work
from ruinlib.solvers.grid.convolution import Grid
from ruinlib.solvers.grid.jumps import Later
from ruinlib.solvers.grid.layout import Layout, Stop
from ruinlib.solvers.grid.unroll import funds, has_few_funds, unpayable
from ruinlib.solvers.rounding import interpolate
from ruinlib.solvers.steps import Step

#: The work in looking up a claim's tail at one amount.
WORK_PER_AMOUNT = 60.0
#: Steps whose jumps at zero differ by less than this share are taken together.
NOTABLE_CHANGE = 0.02


class Reading(NamedTuple):
    """The functions at each point."""

    value: Array
    #: Errors that may have one sign at all points, and so add up.
    steady_error: Array
    #: Errors that differ by chance from point to point, and so add in squares.
    scattered_error: Array
    #: How much of what is not known exactly falls over the point's cell.
    fall: Array


def read(
    layout: Layout, grid: Grid, stop: Stop, jumps: Sequence[Later], drops: Sequence[Array]
) -> Reading:
    """Return the functions before a step at the points that stop there.

    `drops` has the jump at zero in each state: after this step, after the next, and so on.
    """
    points, lattice = stop.points, layout.lattice
    rows = np.searchsorted(stop.step.sources, points.state)
    cell = snap(points.surplus / grid.spacing).astype(int).clip(max=grid.cells - 1)
    nothing = np.zeros(len(rows))
    if grid.spacing == lattice.exact:
        return Reading(stop.before[rows, cell], nothing, nothing, nothing)
    value, smooth = _known_and_rest(layout, grid, stop, jumps, drops)
    places, rough = lattice.centred(points.surplus) / grid.spacing - 0.5, nothing.copy()
    for row in np.flatnonzero(np.bincount(rows)):
        here = rows == row
        found = interpolate(smooth[row], places[here])
        value[here] += found.value
        rough[here] = found.error
    cell = cell.clip(max=grid.cells - 2)
    fall = abs(smooth[rows, cell + 1] - smooth[rows, cell])
    if lattice.keeps_phase or not (lattice.period or lattice.resonant):
        return Reading(value, nothing, rough, fall)
    if lattice.resonant:  # Steps finer than the grid can hide as much as a cell's whole fall.
        return Reading(value, rough + fall, nothing, fall)
    # The grid takes every phase to be equally likely, which can be half a period out.
    return Reading(value, fall * min((lattice.period or 0) / grid.spacing / 2, 1), rough, fall)


def _known_and_rest(
    layout: Layout, grid: Grid, stop: Stop, jumps: Sequence[Later], drops: Sequence[Array]
) -> tuple[Array, Array]:
    """Return the exact part at the points, and the functions less the grid's form of that part."""
    step, _, before, points, _ = stop
    known, rest = np.zeros(len(points.state), before.dtype), before.copy()
    for move in filter(has_few_funds, step.moves):
        here, drop = points.state == move.source, drops[0][move.target]
        amounts, chances = funds(move, step.timing, points.surplus[here])
        work.spend(WORK_PER_AMOUNT * amounts.size)
        known[here] += drop * move.probability * (unpayable(move.claim, amounts) @ chances)
        ruin = Step((move,), step.timing).apply(np.zeros((1, grid.cells)), grid.act)
        rest[step.sources.index(move.source)] -= drop * ruin[0]
    if stop.whole:
        for later, sizes in _sized(jumps, drops, layout.problem.horizon is None):
            known += later.heights(sizes, points, layout.scales.unit)
            rest -= np.tensordot(sizes, later.blurred, 1)[step.sources]
    return known, rest


def _sized(
    jumps: Sequence[Later], drops: Sequence[Array], endless: bool
) -> Iterator[tuple[Later, Array]]:
    """Yield multiples of the lists of jumps, whose sum gives each depth its own step's drop.

    Each list holds all the shallower ones, so it takes only what the deeper ones leave.
    """
    given = np.zeros_like(drops[0])
    own = [drops[0]] * len(jumps) if endless else drops[1:]
    for later, drop in reversed(list(zip(jumps, own, strict=False))):
        if (abs(drop - given) > NOTABLE_CHANGE * abs(drop)).any():
            yield later, drop - given
            given = drop
