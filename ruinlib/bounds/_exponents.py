"""The exponents of the switching bounds, and the best one for each surplus.

M^i(r) = E exp(r (X - cT)) from state i is row i of K(r) summed, and M*(r) is the largest of them.
Each bound has the form exp(f(r) - ru) with f convex, so its best r solves a convex problem.
"""

from collections.abc import Callable

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import log_mean_exp
from ruinlib.adjustment import log_mgfs, positive_root
from ruinlib.bounds._hypotheses import no_negative_interest, repeating_laws, require, root_exists
from ruinlib.chains import profit
from ruinlib.models import Model, money_unit


def log_row_sums(model: Model, r: float) -> Array:
    """Return log M^i(r) for each state i."""
    moves = model.moves()
    logs, result = log_mgfs(moves, r), np.full(model.states, np.inf)
    sources, weights = np.array([(move.source, move.probability) for move in moves]).T
    for state in range(model.states):
        if logs[row := sources == state].max() < np.inf:
            result[state] = log_mean_exp(logs[row], weights[row])
    return result


def mgf_limit(model: Model) -> float:
    """Return the r beyond which M*(r) is infinite."""
    return min(move.claim.mgf_limit() for move in model.moves())


def least_root(model: Model) -> float:
    """Check the hypotheses of the upper bounds, and return r_*, the positive root of M*(r) = 1.

    It is the least entry of the adjustment vector. A state that cannot lose money has no entry
    there, and is no obstacle here.
    """
    repeating_laws(model)
    no_negative_interest(model)
    moves, limit = model.moves(), mgf_limit(model)
    require(limit > 0, "claims with an exponential moment, but these are heavy-tailed")
    for state, alone in enumerate(np.eye(model.states)):
        gain = profit(moves, alone)
        require(gain > 0, f"a net profit in every state, but state {state} gains {gain:.6g} a step")
    with root_exists():
        return positive_root(lambda r: log_row_sums(model, r).max(), limit, 1 / money_unit(moves))


def least_bound(
    convex: Callable[[float], float], low: float, high: float, u: Array
) -> tuple[Array, Array]:
    """Return the least exp(convex(r) - ru) over low <= r <= high, and its r, for each u.

    All the u share one set of trial points, which is halved around each one's best point. The
    value is attained at the r returned, so an imperfect search errs upwards.
    """
    flat, known = u.ravel(), dict[float, float]()
    fresh = np.linspace(low, high, 5)
    while fresh.size:
        known |= {r: min(convex(r), 1e200) for r in fresh.tolist()}
        points, values = np.array(sorted(known.items())).T
        slopes = np.maximum.accumulate(np.diff(values) / np.diff(points))
        best = np.searchsorted(slopes, flat)
        sides = np.clip([best - 1, best + 1], 0, len(points) - 1)
        steps = points[sides] - points[best]
        rise = (values[sides] - values[best] - steps * flat).max(axis=0)
        open_ = (rise > 1e-9) & (abs(steps) > 1e-13 * points[best])
        fresh = np.unique((points[best] + steps / 2)[open_])
    with np.errstate(over="ignore"):
        value = np.exp(values[best] - points[best] * flat)
    return value.reshape(u.shape)[()], points[best].reshape(u.shape)[()]
