"""An infinite horizon with no equation to solve: double a finite one until it no longer matters.

This serves laws that are a function of k. A large surplus is ruined late, so smaller ones are
watched too, and steps that lose money are looked for in the far future. Neither can rule out a
surprise, so the error is an estimate.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ruinlib._inputs import Array
from ruinlib.chains import profit
from ruinlib.estimate import AccuracyError, Estimate
from ruinlib.laws.base import is_atomic
from ruinlib.models import Model, Moves
from ruinlib.solvers import solve
from ruinlib.solvers.problem import Problem, Terminal

MOST_STEPS = 2**13
#: So many steps are taken to show the laws' pattern; it covers periods of 1, 2, 3, 4, 6 and 12.
_WINDOW = 12


def by_doubling(problem: Problem, method: str) -> Estimate:
    """Return the ultimate ruin probability."""
    if problem.guaranteed:
        raise ValueError(
            "guaranteed=True is not available: the laws are a function of k, or the surplus has no "
            "upward trend, so nothing bounds the far future. Give a horizon"
        )
    count, best = len(problem.u), None
    watched = replace(
        problem, u=np.append(problem.u, problem.u.max() * np.array([0, 0.05, 0.2, 0.5]))
    )
    losing, exposed = _look_ahead(problem.model)
    values = [np.zeros(len(watched.u))] * 2
    for horizon, found in _horizons(watched, method, repeat=not losing):
        values = [*values[-2:], found.value]
        before, change = abs(np.diff(values, axis=0))
        # The changes still to come are taken to fall as the last two did.
        ratio = np.divide(change, before, out=np.ones(len(change)), where=before > 0).clip(
            0.5, 0.99
        )
        rest = np.where(change > 2 * found.error, change * ratio / (1 - ratio), 0)
        error = rest + 3 * found.error
        if (
            horizon < max(64, 2 * losing, 2 * exposed)
            or (error > problem.tolerance(found.value))[count:].any()
        ):
            error = np.maximum(error, 1 - found.lower)
        best = problem.estimate(found.value[:count], error[:count], found.method)
        if problem.shortfall(best) <= 1:
            return best
    raise AccuracyError(
        "the ruin probability was still changing at the longest horizon that could be solved; give "
        "a horizon, loosen atol, or give laws that repeat as lists",
        best,
    )


def _look_ahead(model: Model) -> tuple[int, int]:
    """Sample a few steps after 32, 64, …, 2^18. Return the last such step at which they lose
    money, and the last at which they have changed while the profits so far are still slight."""
    losing = exposed = 0
    before: Moves = ()
    gain = wealth = 0.0
    # A function may overflow that far out, as 2**k does; then nothing more can be learnt.
    with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
        for start in [] if model.homogeneous else [1, *(2**j for j in range(5, 19))]:
            moves = tuple(model.moves(start + k)[0] for k in range(6))
            earlier, gain = gain, profit(moves, np.ones(1)) / 6
            wealth += min(earlier, gain) * start / 2
            losing = start if gain < 0 and start > 1 else losing
            if set(moves) != set(before) and wealth < 10 * max(m.claim._size() for m in moves):
                exposed = start
            before = moves
    return losing, exposed


def _horizons(problem: Problem, method: str, repeat: bool) -> Iterator[tuple[int, Estimate]]:
    """Yield solutions at doubling horizons. Later ones may `repeat` the next laws for ever."""
    finite = replace(problem, atol=problem.atol / 8, rtol=problem.rtol / 8)
    with suppress(AccuracyError):
        for horizon in (2**j for j in range(4, MOST_STEPS.bit_length())):
            terminal = _afterwards(finite, horizon) if repeat and horizon > 64 else None
            found = solve(replace(finite, horizon=horizon, terminal=terminal), method)
            yield horizon, found


def _afterwards(problem: Problem, horizon: int) -> Terminal | None:
    """Return ψ for the model that repeats the steps after the horizon, if it is smooth."""
    model = problem.model
    moves = [model.moves(horizon + 1 + k)[0] for k in range(_WINDOW)]
    if model.homogeneous or any(is_atomic(m.claim) and is_atomic(m.wait) for m in moves):
        return None
    period = next(p for p in range(1, _WINDOW + 1) if moves[:p] * (_WINDOW // p) == moves)
    cycle = tuple(
        m._replace(source=k, target=(k + 1) % period) for k, m in enumerate(moves[:period])
    )
    if profit(cycle, np.ones(period)) <= 0:
        return None
    later = Problem(
        Model(model.name, cycle, (period,)),
        0,
        problem.u,
        atol=problem.atol / 8,
        rtol=problem.rtol / 8,
    )

    def terminal(u: Array, _: int) -> Array:
        return solve(replace(later, u=u)).value

    return terminal
