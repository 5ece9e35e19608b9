"""Ruin by a given time, for any claims and for waits with a density: march, halve, extrapolate.

Kinks in time, which atoms and the ends of densities cause, cost this method nothing. But its work
grows with the square of the time or faster, so a Laplace inversion overtakes it in the end.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import TIE
from ruinlib.budgets import MOST_MATRIX_ENTRIES
from ruinlib.laws.base import is_atomic
from ruinlib.models import ZERO
from ruinlib.solvers.horizons import steps_within
from ruinlib.solvers.marching import doubts, march, reading
from ruinlib.solvers.marching.chain import Chain, force_of, joined, pruned
from ruinlib.solvers.marching.mesh import Mesh, first_mesh, reached_funds
from ruinlib.solvers.problem import RUIN, Answer, Attempt, Problem
from ruinlib.solvers.rounding import FFT_ROUNDING, LEVELS, Approximation, extrapolate

#: Each rate of interest is a pass of its own, so there may be no more than this many.
MOST_RATES = 16
#: A force of interest may multiply a sum by up to exp of this. The cells grow as much in number.
GREATEST_LOG_GROWTH = 5.0
#: Over fewer waits than this, even smooth laws are marched faster than they are inverted.
FEW_WAITS = 10
#: Under a force of interest, the kinks of a sample larger than this are too slight to matter.
SMOOTH_SAMPLE = 400
#: A density whose spread is below this share of its size acts almost as an atom does.
NARROW = 0.1
#: The steps that are left out, and the top of the grid, may each take this share of the tolerance.
SHARE_OF_STEPS = 0.01
SHARE_OF_RANGE = 0.1
#: With no absolute tolerance, enough steps are counted to resolve a probability of this size.
SMALLEST_RESOLVED = 1e-6
#: With interest the grid is lengthened by this factor at a time.
LONGER_RANGE = 1.5
#: The reachable funds are used if they cost at most this many times as much as a grid: they need no
#: further halving, and no kink is blurred.
EXACT_ALLOWANCE = 4
#: The stated error may be widened by this share of what the tolerance has to spare.
SHARE_OF_SPARE = 0.9
#: The rounding of the FFTs, for each tick of the first grid: that is several for each claim.
ROUNDING_PER_TICK = 4 * FFT_ROUNDING


def obstacle(problem: Problem) -> str | None:
    """Say why the method does not apply, if so."""
    if problem.guaranteed:
        return "it gives no proof"
    if not problem.time or problem.payoff != RUIN:
        return "it needs a time, and waits that have a density"
    model = problem.model
    count = 1 if model.homogeneous else problem.horizon or 1
    moves = [move for step in range(1, count + 1) for move in model.moves(step)]
    force = force_of(tuple(moves))
    if problem.timekeeper and not force:
        return "it cannot keep this model's time"
    if force and not all(is_atomic(move.claim) for move in moves):
        return "it takes a force of interest only with claims of separate values"
    if force * problem.time > GREATEST_LOG_GROWTH:
        return "its grid cannot span what interest makes of a claim"
    if not all(move.premium > 0 for move in moves):
        return "it needs a positive premium"
    if min(wait.spread() for wait in {move.wait for move in moves}) < TIE * problem.time:
        return "its ticks cannot resolve the waits"
    if force:
        return None
    if model.timing == "start" and model.has_interest:
        return "it needs the premium to earn no interest in its own step"
    if any(len(law.rule().nodes) > MOST_RATES for law in {move.interest for move in moves}):
        return f"it needs at most {MOST_RATES} rates of interest in a step"
    return None


def beats_inversion(problem: Problem) -> bool:
    """Tell whether the time is short, or ψ has kinks in it, which an inversion resolves slowly."""
    if not problem.time:
        return False
    if problem.time < FEW_WAITS * min(move.wait.magnitude() for move in problem.model.moves()):
        return True
    laws = {law for move in problem.model.moves() for law in (move.claim, move.wait)} - {ZERO}
    if problem.timekeeper and all(
        len(law.atoms().values) > SMOOTH_SAMPLE for law in laws if is_atomic(law)
    ):
        return False
    return any(
        law.atoms().values.any()
        or any(part.support() != (0, math.inf) for _, part in law.parts() if not is_atomic(part))
        or law.spread() < NARROW * law.magnitude()
        for law in laws
    )


def solve(problem: Problem) -> Iterator[Attempt]:
    """Find a long enough range, if there is interest. Then halve the grid."""
    refinement = _Refinement(problem)
    while not refinement.has_range and refinement.fits(refinement.first):
        # This is of no use alone, so it is forecast with the levels that must follow.
        forecast = refinement.forecast(refinement.meshes())
        yield Attempt(_size(refinement.first), forecast, refinement.try_range)
    while refinement.may_improve and refinement.fits((meshes := refinement.meshes())[-1]):
        run = partial(refinement.refine, meshes)
        yield Attempt(_size(meshes[-1]), refinement.forecast(meshes), run)


def _size(mesh: Mesh) -> str:
    return f"{mesh.ticks:,} ticks of {mesh.cells:,} cells"


def _chain(problem: Problem) -> tuple[Chain, float]:
    """Return the chain of the steps that may well come in time, and the chance of any others."""
    model, time, left_out = problem.model, problem.time or 0.0, 0.0
    moves = model.moves()
    if not model.homogeneous:
        left_out = SHARE_OF_STEPS * (problem.atol or SMALLEST_RESOLVED * problem.rtol)
        count = steps_within(model, time, left_out) or 1
        moves = joined([model.moves(step) for step in range(1, count + 1)], model.states)
    return Chain(pruned(moves, problem.state), problem.state, time), left_out


class _Refinement:
    """Finer and finer grids, each for the points that the earlier ones left unsettled."""

    def __init__(self, problem: Problem) -> None:
        self._problem, (self._chain, left_out) = problem, _chain(problem)
        first = first_mesh(problem, self._chain)
        growth = 1 + max(0, *(move.interest.support()[1] for move in self._chain.moves))
        #: The coarsest grid. Without interest no fund ever rises, so its range is certain.
        self.first, self.has_range = replace(first, top=growth * first.top), growth == 1
        self._halvings, self._levels = LEVELS - 1, dict[tuple[int, bool], Array]()
        self._value, self._error, self._doubt = np.zeros((3, len(problem.u)))
        #: The error that no refinement removes, and the points that are not yet settled.
        self._floor = np.full(len(problem.u), left_out + ROUNDING_PER_TICK * first.ticks)
        self._open = np.ones(len(problem.u), bool)
        self._shrinks = self.has_range
        self._has_atoms = any(move.claim.atoms().values.any() for move in self._chain.moves)
        #: The funds that paths can reach, by the number of points that were open.
        self._reached = dict[int, Array | None]()

    @property
    def may_improve(self) -> bool:
        """Whether a finer grid could settle the points that are left."""
        reachable = self._floor < self._problem.tolerance(self._value)
        return not self._levels or bool((reachable & self._open).any())

    def fits(self, mesh: Mesh) -> bool:
        """Tell whether there is memory for a grid."""
        return march.entries(self._chain, mesh) <= MOST_MATRIX_ENTRIES

    def meshes(self) -> list[Mesh]:
        """Return the grids on which the next answer needs a solution, the finest last."""
        first, u = self.first, self._problem.u[self._open]
        starts = first.fund(u, first.premium)
        if self._shrinks:
            first = replace(first, top=float(starts.max()))
        if len(u) not in self._reached:
            self._reached[len(u)] = reached_funds(self._chain, starts)
        if (reached := self._reached[len(u)]) is not None:
            exact = replace(first, reached=reached)
            finest = [mesh.refined(self._halvings) for mesh in (exact, first)]
            costs = [self.forecast([mesh]) for mesh in finest]
            if costs[0] <= EXACT_ALLOWANCE * costs[1] and self.fits(finest[0]):
                first = exact
        wanted = [first.refined(self._halvings - k) for k in reversed(range(LEVELS))]
        return [mesh for mesh in wanted if _key(mesh) not in self._levels]

    def forecast(self, meshes: list[Mesh]) -> float:
        """Return the work on these grids."""
        chain, points = self._chain, int(self._open.sum())
        return sum(
            march.forecast(chain, mesh) + reading.forecast(chain.first, mesh, points)
            for mesh in meshes
        )

    def _solve(self, mesh: Mesh, u: Array) -> Array:
        return reading.read(self._chain, mesh, march.solve(self._chain, mesh), u)

    def try_range(self) -> None:
        """Bracket the effect of the grid's top, and raise the top by much or by little."""
        first, u = self.first, self._problem.u
        upper = self._solve(first, u)
        gap = abs(upper - self._solve(replace(first, safe_beyond=True), u))
        allowed = np.maximum(SHARE_OF_RANGE * self._problem.tolerance(upper), self._floor)
        if (gap <= allowed).all():
            self._floor += gap
            # Finer grids have narrower margins, and must reach at least as far.
            self.first, self.has_range = replace(first, top=first.funds.max()), True
        else:
            self.first = replace(first, top=LONGER_RANGE * first.top)

    def refine(self, meshes: list[Mesh]) -> Answer:
        """Solve on the next grids, and extrapolate."""
        problem, chosen, finest = self._problem, self._open.copy(), meshes[-1]
        for mesh in meshes:
            self._levels[_key(mesh)] = values = np.zeros(len(problem.u))
            values[chosen] = self._solve(mesh, problem.u[chosen])
        ticks, exact = _key(finest)
        keys = [(ticks // 2**k, exact) for k in reversed(range(LEVELS + 1))]
        last = [self._levels[key][chosen] for key in keys if key in self._levels]
        levels = [Approximation(level, self._floor[chosen]) for level in last]
        # A kink between nodes, or just beside a point, looks different on each grid.
        limit = extrapolate(levels, wandering=self._has_atoms)
        assert limit is not None
        self._value[chosen], self._error[chosen] = limit
        estimate = problem.estimate(self._value.copy(), self._error, "march")
        spare = problem.tolerance(estimate.value) - estimate.error
        if (hopeful := chosen & (spare >= 0)).any():
            self._doubt[hopeful] = self._doubted(finest, hopeful, spare[hopeful])
        self._open &= ~(self._doubt <= spare)
        self._halvings += 1
        known, rest = self._doubt.copy(), chosen & ~hopeful

        def second_opinion() -> Array:
            if rest.any():  # These matter only if the call fails, so they were put off.
                known[rest] = self._doubted(finest, rest, spare[rest])
            return known

        return Answer(estimate, second_opinion, narrows=self._shrinks)

    def _doubted(self, mesh: Mesh, chosen: Array, spare: Array) -> Array:
        """Return the error at some points that no grid up to this one could have shown.

        What any kink could hide is seldom so much that it is worth a finer grid, but it is stated
        as far as the tolerance has room to `spare`.
        """
        found = doubts.of_bursts(self._chain, mesh, self._problem.u[chosen])
        found += doubts.of_spikes(self._chain.moves, mesh)
        possible = doubts.of_kinks(self._chain, mesh) * abs(self._value[chosen])
        return np.maximum(found, np.minimum(possible, SHARE_OF_SPARE * spare))


def _key(mesh: Mesh) -> tuple[int, bool]:
    return mesh.ticks, mesh.reached is not None
