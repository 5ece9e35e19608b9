"""The likeliest paths through a model's atoms, followed exactly.

When claims, waits and interest all have atoms, ψ is a staircase with infinitely many steps, and
no grid can tell on which side of a large one a given u lies. Following paths through the atoms,
for as long as they carry weight, settles the large steps. What is left for the grid is an
average over many light points, in which its errors cancel.
"""

import math
from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import TIE, ranges
from ruinlib.laws import Empirical, Mixture
from ruinlib.laws.base import is_atomic
from ruinlib.models import Move
from ruinlib.solvers.problem import Problem
from ruinlib.solvers.steps import Step

_FEW = 256
_MOST_STEPS = 20_000
_MOST_HELD = 5e6
#: What the overhead of one move costs, counted in points.
_OVERHEAD = 300


class Points(NamedTuple):
    """Ends of paths: the query that each belongs to, its state, surplus and probability."""

    query: Array
    state: Array
    surplus: Array
    weight: Array

    def where(self, chosen: Array | slice) -> "Points":
        """Return the chosen points."""
        return Points(*(column[chosen] for column in self))

    def total(self, values: Array, queries: int) -> Array:
        """Return, for each query, the weighted sum of `values` over its points."""
        if np.iscomplexobj(values):
            return self.total(values.real, queries) + 1j * self.total(values.imag, queries)
        return np.bincount(self.query, self.weight * values, queries)


class Paths(NamedTuple):
    """What following the paths found, and where it handed them over."""

    #: For each query, the mean of what was paid at ruin or at the horizon.
    paid: Array
    #: By the index of a step: the points that stop before it, and the part of it that they take.
    stops: dict[int, list[tuple[Step, Points]]]
    #: Whether a lower threshold would have followed more paths.
    pruned: bool


def has_few_funds(move: Move) -> bool:
    """Tell whether a surplus can become only a few amounts before the claim is paid."""
    laws = (move.wait, move.interest) if move.premium else (move.interest,)
    return all(map(is_atomic, laws)) and math.prod(len(law._atoms()[0]) for law in laws) <= _FEW


def funds(move: Move, timing: str, surplus: Array) -> tuple[Array, Array]:
    """Return those amounts, for each surplus, and their probabilities."""
    rates, by_rate = move.interest._atoms()
    waits, by_wait = move.wait._atoms() if move.premium else (np.zeros(1), np.ones(1))
    growth, income, x = 1 + rates[:, None], move.premium * waits, surplus[:, None, None]
    amounts = x * growth + income if timing == "end" else (x + income) * growth
    chances = np.outer(by_rate, by_wait).ravel()
    return amounts.reshape(len(surplus), len(chances)), chances


def _divide(step: Step) -> tuple[list[Move], Step | None]:
    """Divide a step into the moves to follow, with their claims' heavy atoms, and the rest."""
    followed, rest = [], []
    for move in step.moves:
        atoms, masses = move.claim._atoms()
        heavy = (masses > 1e-7) | (len(atoms) <= _FEW)  # All but the far tail of a long list.
        if not (heavy.any() and has_few_funds(move)):
            rest.append(move)
            continue
        share, claim = masses[heavy].sum(), Empirical(atoms[heavy], masses[heavy])
        followed.append(move._replace(probability=move.probability * share, claim=claim))
        others = [pair for pair in move.claim._parts() if not is_atomic(pair[1])]
        if not heavy.all():
            others.append((masses[~heavy].sum(), Empirical(atoms[~heavy], masses[~heavy])))
        if others:
            shares, laws = np.array([pair[0] for pair in others]), [pair[1] for pair in others]
            other = Mixture(laws, shares / shares.sum())
            rest.append(move._replace(probability=move.probability * shares.sum(), claim=other))
    return followed, Step(tuple(rest), step.timing) if rest else None


class Unroller:
    """Follows a problem's paths as far as a budget of points allows."""

    def __init__(self, problem: Problem, steps: list[Step], unit: float) -> None:
        self.problem, self.steps, self.unit = problem, steps, unit
        count = len(problem.u)
        start = Points(np.arange(count), np.full(count, problem.state), problem.u, np.ones(count))
        entry = np.zeros(count, int) if problem.entry is None else problem.entry
        self._starts = {k: start.where(entry == k) for k in np.unique(entry).tolist()}
        at_once = {k: [(steps[k], points)] for k, points in self._starts.items()}
        self.none = Paths(np.zeros(count), at_once, True)
        self._divide = cache(_divide)
        # The deepest paths so far, their threshold and cost; the factor by which to lower that
        # threshold next; and a budget too tight for it.
        self._best, self._least, self._spent = self.none, 1.0, 0.0
        self._stride, self._tight = 2.0, 0.0

    @property
    def useful(self) -> bool:
        """Whether the first step has any atoms to follow."""
        followed, _ = self._divide(self.steps[0])
        return bool(followed) and not (self.problem.time or self.problem.counted)

    def whole(self, budget: float) -> Paths | None:
        """Return all the paths, if they fit the budget."""
        return self._follow(0.0, budget, math.inf)[0]

    def within(self, budget: float, ceiling: float) -> Paths:
        """Return the deepest paths that fit the budget, leaving any surplus above `ceiling`."""
        lightest = max(self.problem.atol / 300, 1e-13)
        while self.useful and self._best.pruned and self._least > lightest and budget > self._tight:
            least = max(self._least / self._stride, lightest)
            paths, spent = self._follow(least, budget, ceiling)
            # Next time use the room that is left, and go further if the cost has stopped growing.
            room = budget / spent / 2 if spent > 1.5 * self._spent or not paths else 1e4
            self._stride = float(np.clip(room, 2, 1e4 if least < 1e-2 else 100))
            if paths:
                self._best, self._least, self._spent = paths, least, spent
            if room < 2 or not paths:
                self._tight = 2 * budget
        return self._best

    def _follow(self, least: float, budget: float, ceiling: float) -> tuple[Paths | None, float]:
        """Follow every path that weighs at least `least`; return None if that costs too much."""
        problem, queries = self.problem, len(self.problem.u)
        points = nothing = next(iter(self._starts.values())).where(slice(0))
        paid, spent, held, pruned = np.zeros(queries), 0.0, 0, False
        stops: dict[tuple[int, Step], list[Points]] = defaultdict(list)
        for depth in range(problem.horizon or _MOST_STEPS + 1):
            index = depth if problem.horizon else 0
            followed, rest = self._divide(self.steps[index])
            points = _joined([points, self._starts.get(depth, nothing)])
            onward = (points.surplus <= ceiling) & (bool(followed) and depth < _MOST_STEPS)
            pruned |= bool((onward & (points.weight < least)).any())
            onward &= points.weight >= least
            held += int(np.sum(~onward))
            stops[index, self.steps[index]].append(points.where(~onward))
            points = points.where(onward)
            if not onward.any() and problem.entry is None:
                break
            if rest:
                stops[index, rest].append(points.where(np.isin(points.state, rest.sources)))
            children = [nothing]
            for move in followed:
                here = points.where(points.state == move.source)
                amounts, chances = funds(move, problem.model.timing, here.surplus)
                amounts, (claims, masses) = amounts.ravel(), move.claim._atoms()
                payable = np.searchsorted(claims, amounts * (1 + TIE), "right")
                spent += payable.sum() + len(amounts) + _OVERHEAD
                if spent > budget or held + payable.sum() > _MOST_HELD:
                    return None, spent
                query = np.repeat(here.query, len(chances))
                weight = np.outer(here.weight, move.probability * chances).ravel()
                ruin = weight * move.claim.sf(amounts * (1 + TIE))
                paid += problem.penalty * np.bincount(query, ruin, queries)
                k, atom = ranges(np.zeros(len(amounts), int), payable)
                left = (amounts[k] - claims[atom]).clip(0)
                children.append(
                    Points(query[k], np.full(len(k), move.target), left, weight[k] * masses[atom])
                )
            points = _merged(_joined(children), self.unit)
        for state in np.unique(points.state).tolist() if problem.terminal else []:
            here = points.where(points.state == state)
            paid += here.total(problem.terminal(here.surplus, state), queries)  # type: ignore[misc]
        by_step = defaultdict(list)
        for (index, step), parts in stops.items():
            if len((joined := _joined(parts)).query):
                by_step[index].append((step, joined))
        return Paths(paid, by_step, pruned), spent


def _joined(parts: list[Points]) -> Points:
    return Points(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _merged(points: Points, unit: float) -> Points:
    """Add up the weights of points that coincide."""
    if not len(points.query):
        return points
    group = points.query * (points.state.max() + 1) + points.state
    order = np.lexsort((points.surplus, group))
    points = points.where(order)
    apart = np.diff(points.surplus, prepend=-np.inf) > TIE / 100 * (unit + points.surplus)
    firsts = np.flatnonzero(apart | (np.diff(group[order], prepend=-1) != 0))
    return points.where(firsts)._replace(weight=np.add.reduceat(points.weight, firsts))
