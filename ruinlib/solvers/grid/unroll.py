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
from ruinlib.budgets import MOST_PATH_POINTS
from ruinlib.laws import Empirical, Law, Mixture
from ruinlib.laws.base import is_atomic
from ruinlib.models import Move
from ruinlib.solvers import work
from ruinlib.solvers.problem import Problem
from ruinlib.solvers.steps import Step

#: Up to this many amounts are all followed. Of a longer list, those with this mass are.
FEW_AMOUNTS = 256
LIGHTEST_ATOM = 1e-7
#: Paths are followed for at most this many steps, and down to this share of the tolerance, or to
#: the last number if that is more: lighter ones are many enough for the grid's errors to cancel.
LONGEST_PATH = 20_000
SHARE_OF_TOLERANCE = 1 / 300
LIGHTEST_PATH = 1e-13
#: The threshold falls by as much as half the unused budget allows, but by no more than this.
LONGEST_STRIDE = 1e3
#: If that takes too many points, a shorter stride is tried, unless it was no longer than this.
SHORT_STRIDE = 8.0
#: The work for each point, which is mostly sorting; and a move's overhead, counted in points.
WORK_PER_POINT = 200.0
POINTS_PER_MOVE = 1000
#: Points are merged if they agree a hundred times better than ties do, so that merging at step
#: after step cannot carry one across a jump.
COINCIDENT = TIE / 100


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
    #: The number of points that were visited.
    cost: float


def has_few_funds(move: Move) -> bool:
    """Tell whether a surplus can become only a few amounts before the claim is paid."""
    laws = (move.wait, move.interest) if move.premium else (move.interest,)
    return (
        all(map(is_atomic, laws))
        and math.prod(len(law.atoms().values) for law in laws) <= FEW_AMOUNTS
    )


def funds(move: Move, timing: str, surplus: Array) -> tuple[Array, Array]:
    """Return those amounts, for each surplus, and their probabilities."""
    rates, by_rate = move.interest.atoms()
    waits, by_wait = move.wait.atoms() if move.premium else (np.zeros(1), np.ones(1))
    growth, income, x = 1 + rates[:, None], move.premium * waits, surplus[:, None, None]
    amounts = x * growth + income if timing == "end" else (x + income) * growth
    chances = np.outer(by_rate, by_wait).ravel()
    return amounts.reshape(len(surplus), len(chances)), chances


def unpayable(claim: Law, amounts: Array) -> Array:
    """Return the chance that a claim exceeds each amount. An atom that ties with it is paid."""
    tail = np.zeros(amounts.shape)
    for weight, part in claim.parts():
        tail += weight * part.sf(amounts * (1 + TIE) if is_atomic(part) else amounts)
    return tail


def _divide(step: Step) -> tuple[list[Move], Step | None]:
    """Divide a step into the moves to follow, with their claims' heavy atoms, and the rest."""
    followed, rest = [], []
    for move in step.moves:
        atoms, masses = move.claim.atoms()
        heavy = (masses > LIGHTEST_ATOM) | (len(atoms) <= FEW_AMOUNTS)
        if not (heavy.any() and has_few_funds(move)):
            rest.append(move)
            continue
        share, claim = masses[heavy].sum(), Empirical(atoms[heavy], masses[heavy])
        followed.append(move._replace(probability=move.probability * share, claim=claim))
        others = [pair for pair in move.claim.parts() if not is_atomic(pair[1])]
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
        skipped = np.zeros(count, int) if problem.skipped is None else problem.skipped
        self._starts = {k: start.where(skipped == k) for k in np.unique(skipped).tolist()}
        at_once = {k: [(steps[k], points)] for k, points in self._starts.items()}
        #: The paths that stop where they start.
        self.none = Paths(np.zeros(count), at_once, pruned=True, cost=0.0)
        self._nothing, self._divide = start.where(slice(0)), cache(_divide)
        #: The deepest paths so far, their threshold, and the factor by which to lower that next.
        self._best, self._threshold, self._stride = self.none, 1.0, 2.0
        #: A budget up to this is too tight for another try.
        self._too_tight = 0.0

    @property
    def useful(self) -> bool:
        """Whether the first step has any atoms to follow."""
        followed, _ = self._divide(self.steps[0])
        return bool(followed) and not (self.problem.time or self.problem.payoff.per_step)

    def whole(self, budget: float) -> Paths | None:
        """Return all the paths, if they fit the budget."""
        return self._follow(0.0, budget, np.full(len(self.problem.u), np.inf))

    def within(self, budget: float, highest: Array) -> Paths:
        """Return the deepest paths that fit the budget. Each query's stop above its `highest`."""
        lightest = max(SHARE_OF_TOLERANCE * self.problem.atol, LIGHTEST_PATH)
        while self.useful and self._best.pruned and self._threshold > lightest:
            if budget <= self._too_tight:
                break
            threshold = max(self._threshold / self._stride, lightest)
            if (paths := self._follow(threshold, budget, highest)) is None:
                if self._stride <= SHORT_STRIDE:
                    self._too_tight = 2 * budget
                self._stride = max(math.sqrt(self._stride), 2.0)
                continue
            room = budget / paths.cost / 2
            self._best, self._threshold = paths, threshold
            self._stride = float(np.clip(room, 2, LONGEST_STRIDE))
            if room < 2:
                self._too_tight = 2 * budget
        return self._best

    def _follow(self, threshold: float, budget: float, highest: Array) -> Paths | None:
        """Follow every path that weighs at least `threshold`, unless that exceeds the budget."""
        problem, points = self.problem, self._nothing
        paid, cost, held, pruned = np.zeros(len(problem.u)), 0.0, 0, False
        stops: dict[tuple[int, Step], list[Points]] = defaultdict(list)
        for depth in range(problem.horizon or LONGEST_PATH + 1):
            index = depth if problem.horizon else 0
            followed, rest = self._divide(self.steps[index])
            points = joined([points, self._starts.get(depth, self._nothing)])
            onward = points.surplus <= highest[points.query]
            onward &= bool(followed) and depth < LONGEST_PATH
            pruned |= bool((onward & (points.weight < threshold)).any())
            onward &= points.weight >= threshold
            held += int(np.count_nonzero(~onward))
            stops[index, self.steps[index]].append(points.where(~onward))
            points = points.where(onward)
            if not onward.any() and problem.skipped is None:
                break
            if rest:
                stops[index, rest].append(points.where(np.isin(points.state, rest.sources)))
            children = [self._nothing]
            for move in followed:
                funded = _funded(move, problem.model.timing, points)
                payable = np.searchsorted(
                    move.claim.atoms().values, funded.surplus * (1 + TIE), "right"
                )
                count = payable.sum() + len(payable) + POINTS_PER_MOVE
                cost += count
                if cost > budget or held + count > MOST_PATH_POINTS:
                    return None
                work.spend(WORK_PER_POINT * count)
                ruin = funded.total(move.claim.sf(funded.surplus * (1 + TIE)), len(paid))
                paid += problem.payoff.at_ruin * ruin
                children.append(_survivors(move, funded, payable))
            points = merged(joined(children), self.unit)
        if at_horizon := problem.payoff.at_horizon:
            for state in np.unique(points.state).tolist():
                here = points.where(points.state == state)
                paid += here.total(at_horizon(here.surplus, state), len(paid))
        by_step = defaultdict(list)
        for (index, step), parts in stops.items():
            if len((stopped := joined(parts)).query):
                by_step[index].append((step, stopped))
        return Paths(paid, by_step, pruned, cost + 1)


def _funded(move: Move, timing: str, points: Points) -> Points:
    """Return the points that take a move, just before its claim."""
    here = points.where(points.state == move.source)
    amounts, chances = funds(move, timing, here.surplus)
    query, weight = np.repeat(here.query, len(chances)), np.outer(here.weight, chances).ravel()
    return Points(
        query, np.full(len(query), move.target), amounts.ravel(), move.probability * weight
    )


def _survivors(move: Move, funded: Points, payable: Array) -> Points:
    """Return the points after the claim, given how many of its amounts each can pay."""
    claims, masses = move.claim.atoms()
    parent, atom = ranges(np.zeros(len(payable), int), payable)
    query, state, surplus, weight = funded.where(parent)
    return Points(query, state, (surplus - claims[atom]).clip(0), weight * masses[atom])


def joined(parts: list[Points]) -> Points:
    """Return the points of all the parts."""
    return Points(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def merged(points: Points, unit: float) -> Points:
    """Sort the points, and add up the weights of those that coincide."""
    if not len(points.query):
        return points
    group = points.query * (points.state.max() + 1) + points.state
    order = np.lexsort((points.surplus, group))
    points = points.where(order)
    apart = np.diff(points.surplus, prepend=-np.inf) > COINCIDENT * (unit + points.surplus)
    firsts = np.flatnonzero(apart | (np.diff(group[order], prepend=-1) != 0))
    return points.where(firsts)._replace(weight=np.add.reduceat(points.weight, firsts))
