"""A problem on one grid with centred rounding: its values at u, and the errors that it can see."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ruinlib._inputs import Array
from ruinlib.laws import Law
from ruinlib.models import Move
from ruinlib.solvers.far_end import PROBED_STEPS, lost_at_end
from ruinlib.solvers.grid import iteration, reading
from ruinlib.solvers.grid.convolution import Grid
from ruinlib.solvers.grid.jumps import Later
from ruinlib.solvers.grid.lattice import Lattice
from ruinlib.solvers.grid.layout import Layout
from ruinlib.solvers.grid.resonance import hidden_ripples
from ruinlib.solvers.grid.unroll import Paths, Points, has_few_funds
from ruinlib.solvers.inversion import SMALL_PROBABILITY, invert
from ruinlib.solvers.problem import Problem
from ruinlib.solvers.rounding import FFT_ROUNDING, Approximation, interpolate, richardson
from ruinlib.solvers.second_opinion import (
    NOTHING,
    PATHS_FOR_TAILS,
    Curve,
    Examiner,
    examined_steps,
    is_long,
)
from ruinlib.solvers.steps import Action, Stage, Step

#: A linear system is solved to this share of the tolerance, since an inversion magnifies its
#: error, and within these relative limits, below which rounding would stop it.
SHARE_OF_ITERATION = 1e-6
BEST_ACCURACY, WORST_ACCURACY = 1e-12, 1e-10
#: Reading and interpolating round about as much as this many steps do.
STEPS_IN_A_READING = 20
#: Errors at scattered points add in squares, but only on average, and paths can cluster.
SCATTER_SAFETY = 3.0
#: The end's effect can oscillate, so it is probed this many typical steps beyond the largest u.
PROBE_OFFSETS = np.array([0, 0.3, 1])
#: The second opinion cuts its integrals into this many pieces.
PIECES = 24


class Level(NamedTuple):
    """What one grid gives. With a time t, the functions are discounted at the rate 1 / t."""

    value: Array
    #: The error, apart from those due to the grid's spacing and to its end.
    error: Array
    grid: Grid
    paths: Paths
    #: The functions before the first step, by state.
    functions: Array
    #: The solution near the largest u, in every state and at every step.
    probes: Array
    #: The functions after each step that the second opinion examines.
    after: dict[int, Array]
    #: The probability of ruin after leaving the grid, which `functions` leave out.
    lost: float
    #: Estimates what ripples finer than the grid add. It is costly, and left to the second opinion.
    ripples: Callable[[], Array | float] = lambda: 0.0


class FixedPoint(NamedTuple):
    """The solution for an infinite horizon, if a surplus beyond the grid is safe."""

    values: Array
    error: float
    #: The probability that a path which leaves the grid is ruined all the same.
    lost: float


def fixed_point(problem: Problem, grid: Grid, step: Step) -> FixedPoint:
    """Solve f = Lf for the problem's payoff."""
    wanted = SHARE_OF_ITERATION * (problem.atol or SMALL_PROBABILITY * problem.rtol)
    accuracy = float(np.clip(wanted, BEST_ACCURACY, WORST_ACCURACY))
    nothing = np.zeros((len(step.targets), grid.cells), type(grid.discount))
    source = step.apply(nothing, _action(problem, grid))
    values, _, error = iteration.solve(grid, step, source, accuracy)
    if problem.payoff.per_step:  # One more step from ψ + m gives m.
        counts, _, error = iteration.solve(grid, step, values, accuracy)
        values = values + counts

    def overlap(claim: Law, shares: Array) -> float:
        tail = grid.prepare(Stage("pay", claim)).tail
        return grid.spacing * float((shares @ values) @ tail[::-1])

    return FixedPoint(values, error, lost_at_end(problem, grid.end, overlap))


def _action(problem: Problem, grid: Grid) -> Action:
    """Return the stages' action on the grid, with what ruin pays."""
    if not (penalty := problem.payoff.penalty):
        return partial(grid.act, at_ruin=problem.payoff.at_ruin)

    def act(stage: Stage, values: Array) -> Array:
        values = grid.act(stage, values, at_ruin=0.0)
        if stage.kind != "pay":
            return values
        return values + penalty.tail_on_lattice(stage.law, grid.spacing, grid.cells)

    return act


def scout(layout: Layout, grid: Grid) -> Level:
    """Return a cheap level that shows the effect of the grid's end: no paths, and no inversion."""
    time = layout.problem.time
    level = _discounted(layout, grid.discounted(1 / time) if time else grid, layout.unroller.none)
    return level._replace(grid=grid)


def evaluate(layout: Layout, grid: Grid) -> Level:
    """Return the answer on a grid, with the likeliest paths followed exactly."""
    time, jumps = layout.problem.time, layout.later_jumps(grid)
    paths = layout.paths(grid, bool(jumps))
    if not time:
        return _discounted(layout, grid, paths, jumps)

    def transform(rates: Array) -> Iterator[Array]:
        for rate in rates:
            yield _discounted(layout, grid.discounted(rate), paths).value

    # Time is rounded along with the premium, and the series must not resolve those ticks.
    ticks = time * min(move.premium for move in layout.moves) / grid.spacing
    value, error = invert(transform, layout.problem, lambda _, terms: terms < ticks / 2)
    level = scout(layout, grid)  # Its discount counts ruin at the time t as 1 / e.
    return level._replace(value=value, error=error + math.e * level.error)


def _discounted(layout: Layout, grid: Grid, paths: Paths, jumps: Sequence[Later] = ()) -> Level:
    """Sweep back from the horizon or from the fixed point, and read where the paths stop."""
    problem, last, count = layout.problem, layout.steps[-1], len(layout.problem.u)
    values = np.zeros((len(last.targets), grid.cells), type(grid.discount))
    noise, lost = 0.0, 0.0
    if problem.horizon is None:
        values, noise, lost = fixed_point(problem, grid, last)
    elif problem.payoff.at_horizon:
        centres = grid.spacing * (np.arange(grid.cells) + 0.5)
        values = values + [problem.payoff.at_horizon(centres, j) for j in last.targets]

    probes: deque[Array] = deque(maxlen=PROBED_STEPS)
    drops: deque[Array] = deque(maxlen=1 + len(jumps))
    probed = ((problem.u.max() + layout.scales.unit * PROBE_OFFSETS) / grid.spacing).astype(int)
    examined, kept = examined_steps(layout.steps), {}

    def watch(index: int, after: Array, before: Array) -> None:
        drops.appendleft(np.zeros(problem.model.states, after.dtype))
        drops[0][layout.steps[index].targets] = problem.payoff.at_ruin - after[:, 0]
        probes.append(before[:, probed].ravel())
        if index in examined:
            kept[index] = after

    value, largest, falls = paths.paid, 0.0, list[Points]()
    steady, scattered, untilted = np.zeros((3, count))
    act = _action(problem, grid)
    for stop in layout.sweep(paths, values, act, watch):
        points = stop.points.where(stop.points.surplus < grid.end)
        found = reading.read(layout, grid, stop._replace(points=points), jumps, list(drops))
        value = value + points.total(found.value, count)
        steady += points.total(found.steady_error, count)
        scattered += points.total(points.weight * found.scattered_error**2, count)
        if stop.whole:  # What paths leave of a step has few atoms.
            falls.append(points._replace(weight=points.weight * found.fall))
        untilted += points.total(np.exp(-grid.tilt * points.surplus), count)
        values, largest = stop.before, max(largest, abs(stop.before * grid.weights).max())
    noise += FFT_ROUNDING * (len(layout.steps) + STEPS_IN_A_READING) * largest
    error = steady + SCATTER_SAFETY * np.sqrt(scattered) + noise * untilted
    value, probed = (f + (1 - f) * lost for f in (value, np.concatenate(probes)))
    ripples = partial(hidden_ripples, layout, grid, falls, 1 + len(jumps))
    return Level(value, error, grid, paths, values, probed, kept, lost, ripples)


def doubt(
    layout: Layout, lattice: Lattice, coarse: Level, fine: Level, found: Approximation
) -> Array:
    """Check the payment of claims, extrapolated from two levels, against the laws.

    The ripples that neither level could show are added.
    """
    problem, grids = layout.problem, (coarse.grid, fine.grid)
    edges = np.append(0, np.geomspace(layout.scales.fine, fine.grid.end, PIECES))

    def read(functions: list[Array], origin: float, x: Array) -> Array:
        x = origin + lattice.centred(x.clip(max=fine.grid.end) - origin)
        pairs = zip(grids, functions, strict=True)
        return richardson(*(interpolate(f[0], x / grid.spacing - 0.5).value for grid, f in pairs))

    def witness(index: int | None, move: Move) -> list[Curve]:
        """Give the functions after a step, or else 0, and what paying the claim makes of them."""
        if index is None or is_long(move.claim):
            after, curve = [np.zeros((1, grid.cells)) for grid in grids], NOTHING
        else:
            row = layout.steps[index].targets.index(move.target)
            after = [level.after[index][[row]].real for level in (coarse, fine)]
            curve = Curve(partial(read, after, 0.0), edges)
        pay, at_ruin = Stage("pay", move.claim), problem.payoff.at_ruin
        paid = [grid.act(pay, f, at_ruin) for grid, f in zip(grids, after, strict=True)]
        # Before the claim, the lattice's cells start where the claim's atoms lie.
        origin = move.claim.support()[0] % (lattice.period or 1)
        return [curve, Curve(partial(read, paid, origin), edges)]

    examiner, first = Examiner(problem, *found), layout.steps[0]
    if not any(map(has_few_funds, first.moves)):  # Otherwise a reading has used the exact tails.
        examiner.from_points(first, partial(witness, 0))
    stops = [points for parts in fine.paths.stops.values() for _, points in parts]
    if stops:
        surplus = np.concatenate([points.surplus for points in stops])
        weights = np.cumsum(np.concatenate([points.weight for points in stops]))
        shares = np.random.default_rng(0).random(PATHS_FOR_TAILS)
        origins = surplus[np.searchsorted(weights, shares * weights[-1])]
        if problem.model.has_interest and not lattice.resonant:
            # Paths that stop together do not stay on one lattice, and must not count as many.
            origins = origins + layout.scales.unit * np.random.default_rng(1).random(len(origins))
        exposure = abs(found.value - fine.paths.paid)
        for index in fine.after:
            step = layout.steps[index]
            examiner.from_low(step, partial(witness, index), origins, exposure)
            examiner.from_low(step, partial(witness, None), origins, exposure, PATHS_FOR_TAILS)
    return examiner.opinion().doubt + fine.ripples()
