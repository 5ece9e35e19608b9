"""An infinite horizon with no equation to solve: double a finite one until it no longer matters.

This serves laws that are a function of k. A large surplus is ruined late, so smaller ones are
watched too, and steps that lose money are looked for in the far future. Neither can rule out a
surprise, so the error is an estimate.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ruinlib._inputs import Array
from ruinlib.budgets import LONGEST_UNREPEATED_HORIZON
from ruinlib.estimate import AccuracyError, Estimate
from ruinlib.laws.base import is_atomic
from ruinlib.models import Model, Moves
from ruinlib.models.chains import profit
from ruinlib.models.far_steps import SEASON, probes
from ruinlib.solvers.choice import solve
from ruinlib.solvers.problem import ByState, Payoff, Problem

#: The first horizon, and the first that is believed: it has two changes behind it.
FIRST_HORIZON, FIRST_BELIEVED = 16, 64
#: These shares of the largest u are watched beside the points that were asked for.
WATCHED_SHARES = np.array([0, 0.05, 0.2, 0.5])
#: Each finite horizon may take this share of the tolerance.
SHARE_OF_HORIZON = 1 / 8
#: The changes still to come are taken to fall as the last two did, within these limits.
FASTEST_FALL, SLOWEST_FALL = 0.5, 0.99
#: The far future is probed after these steps, for a season each.
PROBED_AFTER = (1, *(2**j for j in range(5, 19)))
#: A surplus of this many claims is taken to outlast a change of the laws that loses no money.
SAFE_WEALTH = 10


class _Outlook(NamedTuple):
    """The last sampled steps that call for a longer horizon, or 0."""

    #: Where the steps lose money.
    losing: int
    #: Where the laws have changed while the profits so far are still slight.
    exposed: int


def by_doubling(problem: Problem, method: str) -> Estimate:
    """Return the ultimate ruin probability."""
    if problem.guaranteed:
        raise ValueError(
            "guaranteed=True is not available: the laws are a function of k, or the surplus has no "
            "upward trend, so nothing bounds the far future. Give a horizon"
        )
    problem = replace(problem, model=_sharing_laws(problem.model))
    count, best, outlook = len(problem.u), None, _look_ahead(problem.model)
    watched = replace(problem, u=np.append(problem.u, WATCHED_SHARES * problem.u.max()))
    values = [np.zeros(len(watched.u))] * 2
    for horizon, found in _horizons(watched, method, repeat=not outlook.losing):
        values = [*values[-2:], found.value]
        error = found.error + _still_to_come(values, found.error)
        too_early = horizon < max(FIRST_BELIEVED, 2 * outlook.losing, 2 * outlook.exposed)
        if too_early or (error > problem.tolerance(found.value))[count:].any():
            error = np.maximum(error, 1 - found.lower)
        best = problem.estimate(found.value[:count], error[:count], found.method)
        if problem.shortfall(best) <= 1:
            return best
    raise AccuracyError(
        "the ruin probability was still changing at the longest horizon that could be solved; give "
        "a horizon, loosen atol, or give laws that repeat as lists",
        best,
    )


def _sharing_laws(model: Model) -> Model:
    """Return the model with one object for equal laws, so that each is tabulated only once."""
    if model.homogeneous:
        return model
    first = cache(lambda law: law)
    return model.with_moves(
        lambda k: tuple(
            m._replace(claim=first(m.claim), wait=first(m.wait)) for m in model.moves(k)
        )
    )


def _still_to_come(values: list[Array], error: Array) -> Array:
    """Estimate the sum of the later changes from the last two. One may hide in the `error`."""
    before, change = abs(np.diff(values, axis=0))
    fall = np.divide(change, before, out=np.ones(len(change)), where=before > 0)
    fall = fall.clip(FASTEST_FALL, SLOWEST_FALL)
    hidden = 2 * error
    return hidden + np.where(change > hidden, change * fall / (1 - fall), 0)


def _look_ahead(model: Model) -> _Outlook:
    losing = exposed = 0
    if model.homogeneous:
        return _Outlook(losing, exposed)
    before: Moves = ()
    gain = wealth = 0.0
    with suppress(ValueError):  # Claims and waits with infinite means have no profit to judge by.
        for start, steps in probes(model, PROBED_AFTER, SEASON):
            moves = tuple(move for (move,) in steps)
            earlier, gain = gain, profit(moves, np.ones(1)) / SEASON
            wealth += min(earlier, gain) * start / 2
            if gain < 0 and start > 1:
                losing = start
            safe = SAFE_WEALTH * max(move.claim.magnitude() for move in moves)
            if set(moves) != set(before) and wealth < safe:
                exposed = start
            before = moves
    return _Outlook(losing, exposed)


def _tighter(problem: Problem) -> Problem:
    return replace(
        problem, atol=SHARE_OF_HORIZON * problem.atol, rtol=SHARE_OF_HORIZON * problem.rtol
    )


def _horizons(problem: Problem, method: str, repeat: bool) -> Iterator[tuple[int, Estimate]]:
    """Yield solutions at doubling horizons. Later ones may `repeat` the next laws for ever."""
    finite, horizon = _tighter(problem), FIRST_HORIZON
    solved = cache(partial(_in_a_cycle, _tighter(finite)))  # Most horizons ask the same again.
    with suppress(AccuracyError):
        while horizon < LONGEST_UNREPEATED_HORIZON:
            later: ByState | None = None
            if repeat and horizon > FIRST_BELIEVED and (cycle := _cycle(problem.model, horizon)):
                later = partial(lambda cycle, u, _: solved(cycle, tuple(u)), cycle)
            yield (
                horizon,
                solve(replace(finite, horizon=horizon, payoff=Payoff(1.0, later)), method),
            )
            horizon *= 2


def _cycle(model: Model, horizon: int) -> Moves | None:
    """Return the steps after the horizon as a cycle, if that has a profit and a smooth ψ."""
    moves = [model.moves(horizon + 1 + k)[0] for k in range(SEASON)]
    if model.homogeneous or any(is_atomic(m.claim) and is_atomic(m.wait) for m in moves):
        return None
    period = next(p for p in range(1, len(moves) + 1) if moves[:p] * (len(moves) // p) == moves)
    cycle = tuple(
        m._replace(source=k, target=(k + 1) % period) for k, m in enumerate(moves[:period])
    )
    return cycle if profit(cycle, np.ones(period)) > 0 else None


def _in_a_cycle(problem: Problem, cycle: Moves, u: tuple[float, ...]) -> Array:
    """Return ψ for the model that repeats these steps for ever."""
    model = Model(problem.model.name, cycle, (len(cycle),))
    return solve(replace(problem, model=model, u=np.array(u))).value
