"""The first steps of a model made of atoms, taken exactly.

When claims, waits and interest are all discrete, ψ is a staircase with infinitely many steps, and
no grid can tell on which side of a large one a given u lies. But following every path for a few
steps settles the large ones, and leaves the grid an average over many points, where its errors
cancel.
"""

from dataclasses import dataclass, replace

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import TIE
from ruinlib.laws import Law
from ruinlib.models import Move, money_unit
from ruinlib.solvers.problem import Problem

_MOST_POINTS = 3e6
_MOST_STEPS = 100


@dataclass(frozen=True)
class Paths:
    """After `steps` steps: each surviving path's query, state, surplus and probability."""

    steps: int
    query: Array
    state: Array
    surplus: Array
    weight: Array
    #: For each query, the probability of ruin so far.
    ruined: Array

    def total(self, values: Array) -> Array:
        """Return, for each query, the mean of `values` over its surviving paths."""
        if np.iscomplexobj(values):
            return self.total(values.real) + 1j * self.total(values.imag)
        return np.bincount(self.query, self.weight * values, len(self.ruined))


def is_atomic(law: Law) -> bool:
    """Tell whether a law has no density."""
    return all(part._atoms()[0].size for _, part in law._parts())


def funds(move: Move, timing: str, surplus: Array) -> tuple[Array, Array]:
    """Return what each surplus can become before the claim is paid, and the probabilities."""
    (rates, by_rate), (waits, by_wait) = move.interest._atoms(), move.wait._atoms()
    growth, income, x = 1 + rates[:, None], move.premium * waits, surplus[:, None, None]
    amounts = x * growth + income if timing == "end" else (x + income) * growth
    return amounts.reshape(len(surplus), len(rates) * len(waits)), np.outer(
        by_rate, by_wait
    ).ravel()


def start(problem: Problem) -> Paths:
    """Return the paths before any step."""
    count = len(problem.u)
    states = np.full(count, problem.state)
    return Paths(0, np.arange(count), states, problem.u, np.ones(count), np.zeros(count))


def unroll(problem: Problem, budget: float = _MOST_POINTS) -> Paths:
    """Follow every path for as long as the laws are atomic and the budget of points lasts."""
    model, paths = problem.model, start(problem)
    last = 0 if problem.time else min(problem.horizon or _MOST_STEPS, _MOST_STEPS)
    while paths.steps < last and len(paths.query):
        occupancy = np.bincount(paths.state, minlength=model.states)
        moves = [move for move in model.moves(paths.steps + 1) if occupancy[move.source]]
        laws = [(move.claim, move.wait, move.interest) for move in moves]
        if not all(is_atomic(law) for three in laws for law in three):
            break
        branches = [np.prod([float(len(law._atoms()[0])) for law in three]) for three in laws]
        budget -= occupancy[[move.source for move in moves]] @ branches + 100 * len(moves)
        if budget < 0:
            break
        paths = _advance(paths, moves, model.timing)
    return paths


def _advance(paths: Paths, moves: list[Move], timing: str) -> Paths:
    columns = []
    for move in moves:
        here = paths.state == move.source
        amounts, chances = funds(move, timing, paths.surplus[here])
        claims, masses = move.claim._atoms()
        surplus = amounts[:, :, None] - claims
        surplus[abs(surplus) <= TIE * amounts[:, :, None]] = 0
        weight = np.multiply.outer(paths.weight[here], move.probability * np.outer(chances, masses))
        query = np.repeat(paths.query[here], len(chances) * len(claims))
        columns.append((query, np.full(len(query), move.target), surplus.ravel(), weight.ravel()))
    query, state, surplus, weight = (
        np.concatenate(column) for column in zip(*columns, strict=True)
    )
    ruined = paths.ruined + np.bincount(query, weight * (surplus < 0), len(paths.ruined))
    alive = np.flatnonzero((surplus >= 0) & (weight > 1e-40))
    group = (query * (state.max() + 1) + state)[alive]
    order = np.lexsort((surplus[alive], group))
    alive, group = alive[order], group[order]
    apart = np.diff(surplus[alive], prepend=-np.inf) > TIE / 100 * (
        money_unit(moves) + surplus[alive]
    )
    firsts = np.flatnonzero(apart | (np.diff(group, prepend=-1) != 0))
    merged = np.add.reduceat(weight[alive], firsts) if len(alive) else weight[alive]
    kept = alive[firsts]
    return replace(
        paths,
        steps=paths.steps + 1,
        query=query[kept],
        state=state[kept],
        surplus=surplus[kept],
        weight=merged,
        ruined=ruined,
    )
