"""The probability of ruin: checks, the cases with exact answers, and the way to the solvers."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlib import solvers
from ruinlib._inputs import Array, number, numbers, whole
from ruinlib._numerics import TIE
from ruinlib.chains import closed_classes, destinies, escapes, safe_capital
from ruinlib.estimate import AccuracyError, Estimate
from ruinlib.models import Model, money_unit, require_model
from ruinlib.solvers import horizons
from ruinlib.solvers.far_end import ruin_bound
from ruinlib.solvers.problem import Problem

MOST_POINTS = 10**6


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
    atol, rtol = number(atol, "atol", 0), number(rtol, "rtol", 0)
    if not (atol or rtol):
        raise ValueError("atol and rtol are both zero; make one of them positive")
    if method != "auto" and method not in solvers.METHODS:
        raise ValueError(f"method must be 'auto' or one of {list(solvers.METHODS)}, not {method!r}")
    problem = replace(
        problem, atol=atol, rtol=rtol, guaranteed=bool(guaranteed) or method == "enclosure"
    )
    if problem.time is not None:
        problem = horizons.in_steps(problem)
    if (problem.horizon or 0) > horizons.longest(model):
        raise ValueError(
            f"the horizon is {problem.horizon:,} steps, and the limit is {horizons.longest(model):,}; "
            "leave it out for an infinite one"
        )
    try:
        return shaped(_by_destiny(problem, method), surplus)
    except AccuracyError as error:
        error.estimate = error.estimate and shaped(error.estimate, surplus)
        raise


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
    ends = (end.reshape(at.shape)[()] for end in (estimate.value, estimate.lower, estimate.upper))
    return Estimate(*ends, estimate.kind, estimate.method, at[()], estimate.labels)  # type: ignore[call-arg]


def _by_destiny(problem: Problem, method: str) -> Estimate:
    """Solve an infinite horizon separately for each class in which the chain can settle."""
    model = problem.model
    if not (problem.ultimate and model.homogeneous):
        return _with_exact_points(problem, method)
    parts = destinies(model, problem.state)
    if len(parts) == 1:
        return _with_exact_points(replace(problem, model=parts[0][1], state=parts[0][2]), method)
    total, kinds, methods, failure = np.zeros((3, len(problem.u))), set(), {}, None
    for chance, part, state in parts:
        try:
            estimate = _with_exact_points(replace(problem, model=part, state=state), method)
        except AccuracyError as error:
            failure = error
            estimate = error.estimate or problem.enclosure(
                0 * problem.u, 0 * problem.u + 1, "exact"
            )
        total += chance * np.array([estimate.value, estimate.lower, estimate.upper])
        kinds.add(estimate.kind)
        methods[estimate.method] = None
    value, lower, upper = total.clip(0, 1)
    result = Estimate(value, lower, upper, min(kinds), " and ".join(methods), problem.u)
    if problem.shortfall(result) > 1 and failure:
        raise AccuracyError(str(failure), result)
    return result


def _with_exact_points(problem: Problem, method: str) -> Estimate:
    """Answer where ruin is certain, impossible or provably negligible; solve for the rest."""
    model, u = problem.model, problem.u
    lower, upper, solve = np.zeros(len(u)), np.ones(len(u)), solvers.solve
    safe = safe_capital(model, problem.horizon)[problem.state]
    if problem.ultimate and not (model.homogeneous and escapes(model, closed_classes(model)[0])):
        if model.homogeneous and _doomed(model):
            return problem.enclosure(upper, upper, "exact")
        solve = horizons.by_doubling
    upper[u >= safe * (1 - TIE / 100)] = 0
    distant = u > 1000 * money_unit(model.moves())
    if problem.atol and distant.any() and (bound := ruin_bound(model)):
        upper[distant] = np.minimum(upper[distant], bound(u[distant]))
    wanted = upper > min(problem.atol, 1e-30)
    known = problem.enclosure(lower, upper, "exact")
    if not wanted.any():
        return known
    if wanted.all():
        return solve(problem, method)

    def merged(part: Estimate) -> Estimate:
        known.value[wanted], known.lower[wanted], known.upper[wanted] = (
            part.value,
            part.lower,
            part.upper,
        )
        return replace(known, kind=part.kind, method=part.method)

    try:
        return merged(solve(replace(problem, u=u[wanted]), method))
    except AccuracyError as error:
        error.estimate = error.estimate and merged(error.estimate)
        raise


def _doomed(model: Model) -> bool:
    """Tell whether a surplus with no upward trend meets, in the end, a run that ruins it."""
    ((_, settled, _),) = destinies(model, int(closed_classes(model)[0][0]))
    return bool(np.isinf(safe_capital(settled)).all())
