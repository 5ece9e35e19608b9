"""One step of the model, backwards, as a product of simple stages.

If f is what a surplus is worth after a step, then before it the surplus is worth E f(U'). That
expectation is taken in three stages, innermost first: pay the claim, collect the premium, grow
by interest. Each method says how a stage acts on its own representation of f.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import groupby
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from ruinlib._inputs import Array
from ruinlib.laws import Law
from ruinlib.models import ZERO, Move, Moves
from ruinlib.models.clocks import Compounding
from ruinlib.solvers import work
from ruinlib.solvers.problem import Problem

#: The work in preparing a step whose laws are its own: mostly that of building them.
WORK_TO_PREPARE = 3e5
#: The work for each move of a step, and the moves that are worth preparing to leave others out.
WORK_PER_MOVE = 2e4
MOST_PREPARED_MOVES = 1000
#: States are mixed by a sparse matrix if it has this many entries for each that is not zero.
SPARSE_ENOUGH = 12


class Stage(NamedTuple):
    """A random amount, `factor` times a draw from `law`, and what is done with it."""

    kind: Literal["pay", "collect", "grow"]
    law: Law
    factor: float = 1.0

    @property
    def perpetuity(self) -> float:
        """The sum that earns interest beside the surplus: y grows to y + (y + that) I."""
        return self.law.perpetuity if isinstance(self.law, Compounding) else 0.0


Stages = tuple[Stage, ...]
#: Applies a stage to functions, one to a row.
Action = Callable[[Stage, Array], Array]
Map = Callable[[Array], Array]


def stages(move: Move, timing: str) -> Stages:
    """Return a move's stages, innermost first."""
    pay, collect = Stage("pay", move.claim), Stage("collect", move.wait, move.premium)
    if move.interest == ZERO:
        return pay, collect
    grow = Stage("grow", move.interest)
    if isinstance(move.interest, Compounding):  # It brings the premium too.
        return pay, grow
    return (pay, collect, grow) if timing == "end" else (pay, grow, collect)


class _Row(NamedTuple):
    """A function that belongs to a state, and the stages that it is to pass through."""

    stages: Stages
    state: int


class _Cut(NamedTuple):
    """A place between the stages at which to mix the states."""

    #: The distinct rows on each side of it, with their positions.
    inner: dict[_Row, int]
    outer: dict[_Row, int]
    #: For each move, the positions of its outer and its inner row.
    links: list[tuple[int, int]]

    @property
    def actions(self) -> int:
        return sum(len(row.stages) for row in [*self.inner, *self.outer])


class _Batch(NamedTuple):
    """The rows that pass through the same stages."""

    stages: Stages
    rows: Array | slice


class Step:
    """Maps functions by target state to functions by source state.

    The chain's mixing is put between whichever stages leave the least work, so s regimes with
    laws by state cost s stage actions, and not s².
    """

    def __init__(self, moves: Moves, timing: str) -> None:
        work.spend(WORK_PER_MOVE * len(moves))
        self.moves, self.timing = moves, timing
        #: For each move, its stages.
        self.stages = [stages(move, timing) for move in moves]
        self.sources = sorted({move.source for move in moves})
        self.targets = sorted({move.target for move in moves})
        cut = min(map(self._cut, (1, 2, 3)), key=lambda cut: cut.actions)
        #: The number of stage actions in one application.
        self.actions = cut.actions
        # The inner rows read targets; the mixing feeds the outer ones, which add up by source.
        inner, outer = _grouped(cut.inner), _grouped(cut.outer)
        read = np.searchsorted(self.targets, [row.state for row in inner])
        self._inner, self._outer = _batches(inner, read), _batches(outer, np.arange(len(outer)))
        #: The number of those if all rows with the same stages are taken at once.
        self.passes = sum(len(batch.stages) for batch in [*self._inner, *self._outer])
        mix = np.zeros((len(outer), len(inner)))
        np.add.at(mix, tuple(np.transpose(cut.links)), [move.probability for move in moves])
        self._mix = _compact(mix[[cut.outer[r] for r in outer]][:, [cut.inner[r] for r in inner]])
        states = [row.state for row in outer]
        self._gather = None
        if states != self.sources:
            self._gather = _compact(np.equal.outer(self.sources, states).astype(float))

    def _cut(self, depth: int) -> _Cut:
        cut = _Cut({}, {}, [])
        for move, own in zip(self.moves, self.stages, strict=True):
            start = 1 if move.claim == ZERO else 0  # Paying nothing changes nothing.
            outer = cut.outer.setdefault(_Row(own[depth:], move.source), len(cut.outer))
            inner = cut.inner.setdefault(_Row(own[start:depth], move.target), len(cut.inner))
            cut.links.append((outer, inner))
        return cut

    @property
    def distinct_stages(self) -> set[Stage]:
        """The stages that occur in any move."""
        return {stage for own in self.stages for stage in own}

    def at_targets(self, values: Array) -> Array:
        """Return the rows for `targets`, from those or from a row for every state."""
        return values[self.targets] if len(values) > len(self.targets) else values

    def apply(self, values: Array, act: Action) -> Array:
        """Return the step's expectation of `values`, with a row for each of `sources`."""
        inner = _through(self._inner, self.at_targets(values), act)
        outer = _through(self._outer, self._mix @ inner, act)
        return outer if self._gather is None else self._gather @ outer


def _compact(matrix: Array) -> Array | sparse.csr_array:
    """Return a matrix in the form that is quickest to apply."""
    if matrix.size > SPARSE_ENOUGH * np.count_nonzero(matrix):
        return sparse.csr_array(matrix)
    return matrix


def _grouped(rows: Iterable[_Row]) -> list[_Row]:
    """Put the rows that have the same stages next to each other."""
    groups = defaultdict(list)
    for row in rows:
        groups[row.stages].append(row)
    return [row for group in groups.values() for row in group]


def _batches(rows: list[_Row], places: Array) -> list[_Batch]:
    """Return the batches of grouped rows, which are read from these places."""
    batches = []
    for own, group in groupby(range(len(rows)), lambda k: rows[k].stages):
        read = places[list(group)]
        in_a_run = (np.diff(read) == 1).all()  # Then they need not be copied.
        batches.append(_Batch(own, slice(read[0], read[-1] + 1) if in_a_run else read))
    return batches


def _through(batches: list[_Batch], rows: Array, act: Action) -> Array:
    """Pass each batch of rows through its stages, and stack the results in that order."""
    results = []
    for batch in batches:
        values = rows[batch.rows]
        for stage in batch.stages:
            values = act(stage, values)
        results.append(values)
    return np.concatenate(results) if len(results) > 1 else results[0]


def plan(problem: Problem) -> list[Step]:
    """Return the steps up to the horizon, with only the moves that can be reached.

    Without a horizon, return the one step that repeats.
    """
    model, horizon = problem.model, problem.horizon
    if horizon is None or problem.skipped is not None:
        return [Step(model.moves(), model.timing)] * (horizon or 1)
    known: dict[tuple[frozenset[int], Moves], Step] = {}
    steps, active, prepared = [], frozenset([problem.state]), 0
    for k in range(1, horizon + 1):
        key = (active, () if model.homogeneous else model.moves(k))
        if not model.homogeneous or key not in known:
            work.spend(WORK_TO_PREPARE)
        if key not in known:
            known[key] = Step(tuple(m for m in model.moves(k) if m.source in active), model.timing)
            prepared += len(known[key].moves)
        steps.append(known[key])
        before, active = active, frozenset(known[key].targets)
        if model.homogeneous and active == before:
            return steps + steps[-1:] * (horizon - k)
        # A chain that keeps returning to its states will soon be in most of them at each step.
        if model.homogeneous and prepared > MOST_PREPARED_MOVES and before <= active:
            return steps + [Step(model.moves(), model.timing)] * (horizon - k)
    return steps


def distinct_moves(steps: list[Step]) -> list[Move]:
    """Return every move that occurs in the steps, once."""
    return list(dict.fromkeys(move for step in dict.fromkeys(steps) for move in step.moves))


def one_of_each_kind(moves: list[Move]) -> list[Move]:
    """Return the likeliest move with each set of laws and premium, the likeliest of all first."""
    kinds: dict[tuple[Law, Law, float, Law], Move] = {}
    for move in sorted(moves, key=lambda move: -move.probability):
        kinds.setdefault((move.claim, move.wait, move.premium, move.interest), move)
    return list(kinds.values())
