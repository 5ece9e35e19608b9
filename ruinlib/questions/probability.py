"""The probability of ruin: checks, the cases with exact answers, and the way to the solvers."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ruinlib import solvers
from ruinlib._inputs import Array, is_sequence, tolerances
from ruinlib._numerics import TINY
from ruinlib.estimate import AccuracyError, Estimate, Kind
from ruinlib.models import Model, money_unit
from ruinlib.models.chains import Destiny, closed_classes, destinies, escapes, is_safe, safe_capital
from ruinlib.questions.curves import traced
from ruinlib.questions.posing import limited, pose, pose_curve, shaped
from ruinlib.questions.restating import restated
from ruinlib.solvers.ceilings import ceiling
from ruinlib.solvers.classical.chernoff import ceiling_in_time
from ruinlib.solvers.doubling import by_doubling
from ruinlib.solvers.problem import Problem

#: Beyond this many typical steps, a surplus is first tried against a proven ceiling on ψ.
DISTANT = 1000
#: The ceiling is the answer if it is below this and within the tolerance. A larger ψ is computed,
#: since people plot small probabilities without asking for relative accuracy.
NEGLIGIBLE = 1e-30
#: Within a time, most methods round by more than this anyway.
NEGLIGIBLE_IN_TIME = 1e-13


class _Triage(NamedTuple):
    """What is known without solving anything."""

    #: The ends of a proven interval.
    lower: float
    upper: Array
    #: Which of the points are still to be solved for, and how.
    wanted: Array
    solve: Callable[[Problem, str], Estimate]


def ruin_probability(
    model: Model,
    u: ArrayLike,
    *,
    state: Any = None,
    horizon: ArrayLike | None = None,
    time: ArrayLike | None = None,
    ruin_at_zero: bool = False,
    atol: float = 1e-6,
    rtol: float = 0.0,
    guaranteed: bool = False,
    method: str = "auto",
    effort: float = 1.0,
    progress: bool = True,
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
        count ruin at any time. With one `u`, a list gives a curve, in the order of the list.
    ruin_at_zero
        Whether a surplus of exactly zero, after the start, is ruin too. This matters only if the
        claims have atoms. Amounts that agree to about ten digits count as equal.
    atol, rtol
        The value is within ``atol + rtol * value`` of both ends of its interval.
    guaranteed
        Ask for a proven interval instead of an estimated one. This is far slower, so loosen `atol`.
    method
        ``"auto"``, or one of ``"ladder"``, ``"pollaczek-khinchine"``, ``"seal"``, ``"march"``,
        ``"panels"``, ``"grid"`` and ``"enclosure"``.
    effort
        The limit on work, as a multiple of the default, which ends a call within about half a
        minute. Work is counted and not timed, so the answer is the same on every machine.
    progress
        Whether a call that lasts over five seconds reports on standard error.

    Raises
    ------
    AccuracyError
        If the tolerance cannot be met within the limits on work. It carries the best estimate.

    Examples
    --------
    >>> model = rl.cramer_lundberg(claims=stats.lomax(2), loading=0.1)
    >>> rl.ruin_probability(model, [10, 100]).value.round(5)
    array([0.62713, 0.16486])
    >>> rl.ruin_probability(model, 10, guaranteed=True, atol=1e-3).kind
    'proven'
    """
    atol, rtol = tolerances(atol, rtol)
    if method != "auto" and method not in solvers.METHODS:
        raise ValueError(f"method must be 'auto' or one of {list(solvers.METHODS)}, not {method!r}")
    guaranteed = bool(guaranteed) or method == "enclosure"

    def solve(problem: Problem) -> Estimate:
        problem = replace(problem, atol=atol, rtol=rtol, guaranteed=guaranteed)
        return answered(restated(problem, ruin_at_zero=bool(ruin_at_zero)), method)

    if is_sequence(horizon) or is_sequence(time):
        curve = pose_curve(model, u, state, horizon, time)
        with limited(effort, progress):
            return traced(curve, solve, sweeping=not guaranteed)
    problem, surplus = pose(model, u, state, horizon, time)
    try:
        with limited(effort, progress):
            found = solve(problem)
    except AccuracyError as failure:
        best = failure.estimate and shaped(failure.estimate, surplus)
        raise AccuracyError(str(failure), best) from None
    return shaped(found, surplus)


def answered(problem: Problem, method: str = "auto") -> Estimate:
    """Return the probability of ruin in a problem that has been restated for the solvers."""
    estimate, failure = _by_destiny(problem, method)
    if failure and problem.shortfall(estimate) > 1:
        raise AccuracyError(str(failure), estimate)
    return estimate


def _by_destiny(problem: Problem, method: str) -> tuple[Estimate, AccuracyError | None]:
    """Solve an infinite horizon separately for each class in which the chain can settle.

    Return the best estimate, and the error to raise if that misses the tolerance.
    """
    parts = [Destiny(1.0, problem.model, problem.state)]
    if problem.ultimate and problem.model.homogeneous:
        parts = destinies(problem.model, problem.state)
    weighted, solved, failure = [], [], None
    for chance, model, state in parts:
        part = problem if model is problem.model else replace(problem, model=model, state=state)
        least, most, wanted, solve = _triage(part)
        found, count = None, np.count_nonzero(wanted)
        if count:
            try:
                found = solve(part if count == len(wanted) else part.only(wanted), method)
            except AccuracyError as error:
                if error.estimate is None:
                    raise
                found, failure = error.estimate, error
            if len(parts) == 1 and count == len(wanted):
                return found, failure
        ends = np.array([(least + most) / 2, np.full(len(most), least), most])
        if found is not None:
            ends[:, wanted] = found.value, found.lower, found.upper
            solved.append(found)
        weighted.append(chance * ends)
    value, lower, upper = np.sum(weighted, axis=0).clip(0, 1)
    kind: Kind = "estimated" if any(found.kind == "estimated" for found in solved) else "proven"
    methods = " and ".join(dict.fromkeys(found.method for found in solved)) or "exact"
    return Estimate(value, lower, upper, kind, methods, problem.u), failure


def _triage(problem: Problem) -> _Triage:
    """Answer where ruin is certain, impossible or provably negligible."""
    model, u = problem.model, problem.u
    solve: Callable[[Problem, str], Estimate] = solvers.solve
    if problem.ultimate and not (model.homogeneous and escapes(model, closed_classes(model)[0])):
        if model.homogeneous and _doomed(model):
            return _Triage(1.0, np.ones(len(u)), np.zeros(len(u), bool), solve)
        solve = by_doubling
    upper = np.ones(len(u))
    if problem.time is None or problem.horizon is None:  # Else the horizon is only almost sure.
        upper[is_safe(u, safe_capital(model, problem.horizon)[problem.state])] = 0
    distant = u > DISTANT * money_unit(model.moves())
    if distant.any() and (above := ceiling(model)):
        upper[distant] = np.minimum(upper[distant], above(u[distant]))
    wanted = upper > max(min(problem.atol, NEGLIGIBLE), TINY)
    if problem.time is not None and not problem.timekeeper and wanted.any():
        negligible = max(min(problem.atol, NEGLIGIBLE_IN_TIME), TINY)
        upper = np.minimum(upper, ceiling_in_time(model, u, problem.time, negligible))
        wanted &= upper > negligible
    return _Triage(0.0, upper, wanted, solve)


def _doomed(model: Model) -> bool:
    """Tell whether a surplus with no upward trend meets, in the end, a run that ruins it."""
    ((_, settled, _),) = destinies(model, int(closed_classes(model)[0][0]))
    return bool(np.isinf(safe_capital(settled)).all())
