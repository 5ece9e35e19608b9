"""The probability of ruin: checks, the cases with exact answers, and the way to the solvers."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlib import solvers
from ruinlib._inputs import Array, number, numbers, tolerances, whole
from ruinlib._numerics import TIE
from ruinlib.chains import closed_classes, destinies, escapes, safe_capital
from ruinlib.estimate import AccuracyError, Estimate, Kind
from ruinlib.models import Model, money_unit, require_model
from ruinlib.solvers import horizons
from ruinlib.solvers.doubling import by_doubling
from ruinlib.solvers.far_end import ruin_bound
from ruinlib.solvers.problem import Problem

MOST_POINTS = 10**6
Solve = Callable[[Problem, str], Estimate]


def ruin_probability(
    model: Model,
    u: ArrayLike,
    *,
    state: Any = None,
    horizon: int | None = None,
    time: float | None = None,
    atol: float = 1e-6,
    rtol: float = 0.0,
    guaranteed: bool = False,
    method: str = "auto",
) -> Estimate:
    """Return the probability that the surplus falls below zero, to a stated error.

    Parameters
    ----------
    model
        From any constructor.
    u
        The initial surplus: a number or an array.
    state
        The chain's initial state, counted from 0. It is required if there are several.
    horizon, time
        Count ruin within this many claims or periods, or within this much time. With neither,
        count ruin at any time.
    atol, rtol
        The value is within ``atol + rtol * value`` of both ends of its interval.
    guaranteed
        Ask for a proven interval instead of an estimated one. This is far slower, so loosen `atol`.
    method
        ``"auto"``, or one of ``"ladder"``, ``"pollaczek-khinchine"``, ``"seal"``, ``"panels"``,
        ``"grid"`` and ``"enclosure"``.

    Raises
    ------
    AccuracyError
        If the tolerance cannot be met within the limits on work.

    Examples
    --------
    >>> model = rl.cramer_lundberg(claims=stats.lomax(2), loading=0.1)
    >>> rl.ruin_probability(model, [10, 100]).value.round(5)
    array([0.62713, 0.16486])
    >>> rl.ruin_probability(model, 10, guaranteed=True, atol=1e-3).kind
    'proven'
    """
    problem, surplus = pose(model, u, state, horizon, time)
    atol, rtol = tolerances(atol, rtol)
    if method != "auto" and method not in solvers.METHODS:
        raise ValueError(f"method must be 'auto' or one of {list(solvers.METHODS)}, not {method!r}")
    problem = replace(
        problem, atol=atol, rtol=rtol, guaranteed=bool(guaranteed) or method == "enclosure"
    )
    if problem.time is not None:
        problem = horizons.in_steps(problem)
    if (problem.horizon or 0) > horizons.longest(model):
        raise ValueError(
            f"the horizon is {problem.horizon:,} steps, and the limit is "
            f"{horizons.longest(model):,}; leave it out for an infinite one"
        )
    estimate, failure = _by_destiny(problem, method)
    if failure and problem.shortfall(estimate) > 1:
        raise AccuracyError(str(failure), shaped(estimate, surplus))
    return shaped(estimate, surplus)


def pose(model: Model, u: ArrayLike, state: Any, horizon: Any, time: Any) -> tuple[Problem, Array]:
    """Check the arguments that all questions share; return the problem, and `u` as an array."""
    require_model(model)
    if (getattr(u, "size", None) or (len(u) if isinstance(u, range) else 0)) > MOST_POINTS:
        raise ValueError(f"u has more than {MOST_POINTS:,} points; ask for them in batches")
    surplus = numbers(u, "the surplus u", 0)
    horizon, time = (None if isinstance(x, float) and x == math.inf else x for x in (horizon, time))
    if horizon is not None and time is not None:
        raise ValueError("give horizon (a number of claims or periods) or time, not both")
    horizon = None if horizon is None else whole(horizon, "horizon")
    time = None if time is None else number(time, "time", 0)
    return Problem(model, model.index(state), surplus.ravel(), horizon, time), surplus


def shaped(estimate: Estimate, at: Array) -> Estimate:
    """Give a flat estimate the shape of `at`."""
    value, lower, upper = (end.reshape(at.shape)[()] for end in _ends(estimate))
    return replace(estimate, value=value, lower=lower, upper=upper, at=at[()])


def _ends(estimate: Estimate) -> Array:
    return np.array([estimate.value, estimate.lower, estimate.upper])


def _by_destiny(problem: Problem, method: str) -> tuple[Estimate, AccuracyError | None]:
    """Solve an infinite horizon separately for each class in which the chain can settle.

    Return the best estimate, and the error to raise if that misses the tolerance.
    """
    parts = [(1.0, problem.model, problem.state)]
    if problem.ultimate and problem.model.homogeneous:
        parts = destinies(problem.model, problem.state)
    total, solved, failure = np.zeros((3, len(problem.u))), [], None
    for chance, model, state in parts:
        part = replace(problem, model=model, state=state)
        solve, ends, wanted = _triage(part)
        if wanted.any():
            try:
                found = solve(replace(part, u=part.u[wanted]), method)
            except AccuracyError as error:
                if error.estimate is None:
                    raise
                found, failure = error.estimate, error
            if len(parts) == 1 and wanted.all():
                return found, failure
            ends[:, wanted] = _ends(found)
            solved.append(found)
        total += chance * ends
    value, lower, upper = total.clip(0, 1)
    kind: Kind = "estimated" if any(found.kind == "estimated" for found in solved) else "proven"
    methods = " and ".join(dict.fromkeys(found.method for found in solved)) or "exact"
    return Estimate(value, lower, upper, kind, methods, problem.u), failure


def _triage(problem: Problem) -> tuple[Solve, Array, Array]:
    """Answer where ruin is certain, impossible or provably negligible.

    Return the way to solve for the rest, the value and its two ends so far, and which u are left.
    """
    model, u = problem.model, problem.u
    solve: Solve = solvers.solve
    if problem.ultimate and not (model.homogeneous and escapes(model, closed_classes(model)[0])):
        if model.homogeneous and _doomed(model):
            return solve, np.ones((3, len(u))), np.zeros(len(u), bool)
        solve = by_doubling
    upper = np.ones(len(u))
    if problem.time is None or problem.horizon is None:  # Else the horizon is only almost sure.
        upper[u >= safe_capital(model, problem.horizon)[problem.state] * (1 - TIE / 100)] = 0
    distant = u > 1000 * money_unit(model.moves())
    if distant.any() and (bound := ruin_bound(model)):
        upper[distant] = np.minimum(upper[distant], bound(u[distant]))
    return solve, np.outer([0.5, 0, 1], upper), upper > np.clip(problem.atol, 1e-300, 1e-30)


def _doomed(model: Model) -> bool:
    """Tell whether a surplus with no upward trend meets, in the end, a run that ruins it."""
    ((_, settled, _),) = destinies(model, int(closed_classes(model)[0][0]))
    return bool(np.isinf(safe_capital(settled)).all())
