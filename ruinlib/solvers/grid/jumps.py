"""The largest jumps of a staircase, found backwards from zero.

What a surplus is worth drops at zero, from the payoff at ruin to the value there. Each atom of a
step carries that jump to the surplus from which it leads to zero, and the step before carries it
on. A grid blurs all these jumps. Those of the next few steps are listed here exactly, and are also
put through the grid, so a reading can exchange the blurred ones for the sharp ones.

The exchange is sound whatever size the jumps are given, since it tends to nothing as the grid is
refined. Their true size only makes it most useful.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import TIE
from ruinlib.laws.base import is_atomic
from ruinlib.models import Move
from ruinlib.solvers import work
from ruinlib.solvers.grid.convolution import Grid
from ruinlib.solvers.grid.unroll import (
    POINTS_PER_MOVE,
    WORK_PER_POINT,
    Points,
    has_few_funds,
    joined,
    merged,
)
from ruinlib.solvers.problem import Problem
from ruinlib.solvers.steps import Stage, Step

#: Jumps are carried back while a step makes no more than this many: about the paths' work.
MOST_JUMPS = 2e5
#: Each step takes a pass over the grid for each state. This many are about half a linear system.
MOST_PASSES = 24
#: The work in finding a point's place among the jumps.
WORK_TO_LOOK_UP = 50.0


class Staircase(NamedTuple):
    """A function that falls only by jumps, and ends at 0."""

    #: The places of the jumps in rising order, and the height before each and after the last.
    places: Array
    heights: Array


class Later(NamedTuple):
    """What a jump of 1 at zero makes of the functions between two and some more steps before it.

    Both forms go by the state in which it lay at zero, and then by the state that is read. The
    jumps of one step before are left out, since a reading takes them from the claims' own tails.
    """

    sharp: list[list[Staircase]]
    blurred: Array

    def heights(self, drops: Array, points: Points, unit: float) -> Array:
        """Return the sum of the sharp staircases at the points, given the jumps at zero."""
        total = np.zeros(len(points.state))
        surplus = points.surplus + TIE * (points.surplus + unit)  # A tie with a jump is safe.
        for drop, row in zip(drops, self.sharp, strict=True):
            for state, stairs in enumerate(row):
                here = points.state == state
                work.spend(4 * work.CALL + WORK_TO_LOOK_UP * np.count_nonzero(here))
                passed = np.searchsorted(stairs.places, surplus[here], "right")
                total[here] += drop * stairs.heights[passed]
        return total


class Jumps:
    """Carries jumps back through a step of atoms that repeats, on a range that has an end.

    A jump is kept as a point. Its `query` is the state in which it lay at zero, its `surplus` is
    its place, and its `weight` is its size.
    """

    def __init__(self, problem: Problem, moves: list[Move], end: float, unit: float) -> None:
        self._states, self._end, self._unit = problem.model.states, end, unit
        #: For a depth of 2, 3 and so on.
        self._sharp: list[list[list[Staircase]]] = []
        depth = min(MOST_PASSES // self._states, problem.horizon or MOST_PASSES)
        if depth < 2 or not problem.model.homogeneous:
            return
        atomic = tuple(move for move in moves if has_few_funds(move) and is_atomic(move.claim))
        if not 0 < sum(map(_outcomes, atomic)) <= MOST_JUMPS:
            return
        self._step, every = Step(atomic, problem.model.timing), np.arange(self._states)
        at_zero = Points(every, every, np.zeros(self._states), np.ones(self._states))
        first = known = self._carried(at_zero)
        self._first = self._staircases(first)
        for _ in range(depth - 1):
            if not 0 < self._offspring(known) <= MOST_JUMPS:
                break
            later = self._carried(known)
            self._sharp.append(self._staircases(later))
            known = joined([first, later])

    def on(self, grid: Grid) -> list[Later]:
        """Return the jumps for a depth of 2, 3 and so on, with what this grid makes of them."""
        if not self._sharp:
            return []
        step, shape = self._step, (self._states, self._states, grid.cells)
        first = np.zeros(shape)
        for state in step.targets:
            into = Step(tuple(move for move in step.moves if move.target == state), step.timing)
            first[state, into.sources] = into.apply(np.zeros((1, grid.cells)), grid.act)
        found, known, at_zero = [], first, _at_zero(self._first)
        for sharp in self._sharp:
            # Below zero a staircase stays level, so that it makes no new jump there.
            blurred = np.tensordot(at_zero, first, 1)
            for row, functions in zip(blurred, known, strict=True):
                row[step.sources] += step.apply(functions, partial(grid.act, at_ruin=0.0))
            found.append(Later(sharp, blurred))
            known, at_zero = first + blurred, _at_zero(self._first) + _at_zero(sharp)
        return found

    def _offspring(self, jumps: Points) -> float:
        """Count the jumps that one more step would make, before any are dropped or merged."""
        by_state = np.bincount(jumps.state, minlength=self._states)
        return sum(by_state[move.target] * _outcomes(move) for move in self._step.moves)

    def _carried(self, jumps: Points) -> Points:
        """Return the jumps before a step, given those after it."""
        work.spend(WORK_PER_POINT * (self._offspring(jumps) + POINTS_PER_MOVE))
        parts = []
        for move, own in zip(self._step.moves, self._step.stages, strict=True):
            part = jumps.where(jumps.state == move.target)
            part = part._replace(
                state=np.full(len(part.state), move.source), weight=move.probability * part.weight
            )
            for stage in own:
                part = self._before(stage, part)
            parts.append(part.where(part.surplus > TIE * self._unit))
        return merged(joined(parts), self._unit)

    def _before(self, stage: Stage, jumps: Points) -> Points:
        """Undo a stage. A grid's functions are 0 beyond its end, which gathers the jumps there."""
        if not stage.factor:
            return jumps
        amounts, chances = stage.law.atoms()
        places = jumps.surplus[:, None]
        if stage.kind == "grow":
            places = places / (1 + amounts)
        else:
            places = places + (amounts if stage.kind == "pay" else -stage.factor * amounts)
        query, state = (np.repeat(column, len(amounts)) for column in (jumps.query, jumps.state))
        sizes = np.outer(jumps.weight, chances).ravel()
        return Points(query, state, places.ravel().clip(max=self._end), sizes)

    def _staircases(self, jumps: Points) -> list[list[Staircase]]:
        def staircase(origin: int, state: int) -> Staircase:
            own = jumps.where((jumps.query == origin) & (jumps.state == state))
            return Staircase(own.surplus, np.append(own.weight[::-1].cumsum()[::-1], 0))

        states = range(self._states)
        return [[staircase(origin, state) for state in states] for origin in states]


def _outcomes(move: Move) -> int:
    laws = (move.claim, move.interest, move.wait) if move.premium else (move.claim, move.interest)
    return math.prod(len(law.atoms().values) for law in laws)


def _at_zero(staircases: list[list[Staircase]]) -> Array:
    return np.array([[stairs.heights[0] for stairs in row] for row in staircases])
