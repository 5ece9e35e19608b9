"""One step of the model, backwards, as a product of simple stages.

If f is what a surplus is worth after a step, then before it the surplus is worth E f(U'). That
expectation is taken in three stages, innermost first: pay the claim, collect the premium, grow
by interest. Each solver says how a stage acts on its own representation of f.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from ruinlib._inputs import Array
from ruinlib.laws import Law
from ruinlib.models import ZERO, Move, Moves
from ruinlib.solvers.problem import Problem


class Stage(NamedTuple):
    """A random amount, `factor` times a draw from `law`, and what is done with it."""

    kind: Literal["pay", "collect", "grow"]
    law: Law
    factor: float = 1.0


Chain = tuple[Stage, ...]
#: Applies a stage to functions, one to a row.
Action = Callable[[Stage, Array], Array]
#: Numbers the distinct pairs of a chain and a state.
Nodes = dict[tuple[Chain, int], int]
Map = Callable[[Array], Array]


def stages(move: Move, timing: str) -> Chain:
    """Return a move's stages, innermost first."""
    pay, collect = Stage("pay", move.claim), Stage("collect", move.wait, move.premium)
    if move.interest == ZERO:
        return pay, collect
    grow = Stage("grow", move.interest)
    return (pay, collect, grow) if timing == "end" else (pay, grow, collect)


class Step:
    """Maps functions by target state to functions by source state.

    The chain's mixing is put between whichever stages leave the least work, so s regimes with
    laws by state cost s stage actions, and not s².
    """

    def __init__(self, moves: Moves, timing: str) -> None:
        self.moves, self.timing = moves, timing
        self.chains = [stages(move, timing) for move in moves]
        self.sources = sorted({move.source for move in moves})
        self.targets = sorted({move.target for move in moves})
        inner, outer, links = min(map(self._cut, (1, 2, 3)), key=_cost)
        #: The number of stage actions in one application.
        self.work = _cost((inner, outer))
        # The inner chains read targets; the mixing feeds the outer ones, which add up by source.
        self._inner, self._outer = _batches(inner), _batches(outer)
        inner_order, outer_order = (
            np.concatenate([rows for _, rows in b]) for b in (self._inner, self._outer)
        )
        mix = np.zeros((len(outer), len(inner)))
        mix[tuple(np.transpose(links))] = [move.probability for move in moves]
        self._read = np.searchsorted(self.targets, [target for _, target in inner])
        self._mix = mix[:, inner_order]
        self._gather = (
            np.equal.outer(self.sources, [source for _, source in outer])[:, outer_order] * 1.0
        )

    def _cut(self, depth: int) -> tuple[Nodes, Nodes, list[tuple[int, int]]]:
        inner: Nodes = {}
        outer: Nodes = {}
        links = [
            (
                outer.setdefault((chain[depth:], move.source), len(outer)),
                inner.setdefault((chain[:depth], move.target), len(inner)),
            )
            for move, chain in zip(self.moves, self.chains, strict=True)
        ]
        return inner, outer, links

    def apply(self, values: Array, act: Action) -> Array:
        """Return the step's expectation of `values`, which has a row for each of `targets`."""
        if len(values) > len(self.targets):  # Then it has a row for every state.
            values = values[self.targets]
        mixed = self._mix @ _through(self._inner, values[self._read], act)
        ends = _through(self._outer, mixed, act)
        return ends if len(ends) == 1 else self._gather @ ends


def _cost(cut: tuple) -> int:
    return sum(len(chain) for nodes in cut[:2] for chain, _ in nodes)


def _batches(nodes: Nodes) -> list[tuple[Chain, Array]]:
    """Group the nodes that share a chain."""
    rows = defaultdict(list)
    for row, (chain, _) in enumerate(nodes):
        rows[chain].append(row)
    return [(chain, np.array(members)) for chain, members in rows.items()]


def _through(batches: list[tuple[Chain, Array]], rows: Array, act: Action) -> Array:
    """Pass each batch of rows through its chain, and stack the results in that order."""
    results = []
    for chain, members in batches:
        batch = rows[members] if len(batches) > 1 else rows
        for stage in chain:
            batch = act(stage, batch)
        results.append(batch)
    return np.concatenate(results) if len(results) > 1 else results[0]


def plan(problem: Problem) -> list[Step]:
    """Return the steps up to the horizon, with only the moves that can be reached.

    Without a horizon, return the one step that repeats.
    """
    model, horizon = problem.model, problem.horizon
    if horizon is None or problem.entry is not None:
        return [Step(model.moves(), model.timing)] * (horizon or 1)
    known: dict[tuple[frozenset[int], int], Step] = {}
    steps, active = [], frozenset([problem.state])
    for k in range(1, horizon + 1):
        key = (active, 0 if model.homogeneous else k)
        if key not in known:
            known[key] = Step(tuple(m for m in model.moves(k) if m.source in active), model.timing)
        steps.append(known[key])
        active = frozenset(known[key].targets)
    return steps


def distinct_moves(steps: list[Step]) -> list[Move]:
    """Return every move that occurs in the steps, once."""
    return list(dict.fromkeys(move for step in dict.fromkeys(steps) for move in step.moves))
