"""The capital that holds the ruin probability down to a target."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlib._inputs import number
from ruinlib._numerics import TIE
from ruinlib.chains import safe_capital
from ruinlib.estimate import AccuracyError, Estimate
from ruinlib.models import Model, money_unit
from ruinlib.questions import pose, ruin_probability
from ruinlib.solvers.horizons import in_steps

Psi = Callable[[ArrayLike, float], Estimate]
_POINTS = 65


def required_capital(
    model: Model,
    probability: float,
    *,
    state: Any = None,
    horizon: int | None = None,
    time: float | None = None,
    rtol: float = 1e-5,
) -> Estimate:
    """Return the least initial surplus whose ruin probability is at most `probability`.

    The interval runs from a surplus found to be too small to one found to be enough.

    Parameters
    ----------
    model, state, horizon, time
        As for `ruin_probability`.
    probability
        The target, from 0 to 1.
    rtol
        The relative error allowed in the ruin probabilities that the search compares with it.

    Raises
    ------
    ValueError
        If no capital is enough.

    Examples
    --------
    >>> model = rl.cramer_lundberg(claims=stats.expon(), loading=0.25)
    >>> round(float(rl.required_capital(model, 0.005)), 3)  # 5 log(0.8 / 0.005)
    25.376
    """
    problem, _ = pose(model, 0, state, horizon, time)
    target, rtol = number(probability, "probability", 0), number(rtol, "rtol", 1e-12)
    if target > 1:
        raise ValueError(f"probability must lie from 0 to 1, not {target:g}")

    def psi(u: ArrayLike, error: float) -> Estimate:
        options = {"state": state, "horizon": horizon, "time": time}
        return ruin_probability(model, u, atol=error * target / 2, rtol=error / 2, **options)

    if target == 0:
        problem = problem if problem.time is None else in_steps(problem)
        safe = safe_capital(model, problem.horizon)[problem.state]
        if safe == np.inf or problem.time is not None:
            raise ValueError(
                "no capital is known to make ruin impossible; give a positive probability"
            )
        value, low, high, method = safe, safe, safe, "exact"
    else:
        try:
            value, low, high, method = _search(psi, target, rtol, money_unit(model.moves()))
        except AccuracyError as failure:
            raise AccuracyError(f"the search for the capital stopped, because {failure}") from None
    value, low, high, at = np.array([value, low, high, target])
    return Estimate(value, low, high, "estimated", method, at, ("probability", "required capital"))


def _search(psi: Psi, target: float, rtol: float, unit: float) -> tuple[float, float, float, str]:
    """Narrow a bracket, many points at a time; return the capital, the bracket and the method."""
    low, high = _bracket(psi, target, unit)
    enough = target * (1 + TIE)
    for _ in range(20):
        found = psi(u := np.linspace(low, high, _POINTS), rtol)
        if low == 0 and found.value[0] <= enough:
            return 0, 0, u[found.upper <= enough].min(initial=high), found.method
        low = u[found.lower > enough].max(initial=low)
        high = u[found.upper <= enough].min(initial=high)
        if high - low > 1.5 * (u[1] - u[0]) or high - low <= rtol * high:
            break
    first = int(np.flatnonzero(found.value <= enough).min(initial=len(u) - 1))
    ends = [first, max(first - 1, 0)]
    if np.ptp(found.value[ends]) <= np.ptp(found.value) / 2 + rtol * target:
        value = np.interp(target, found.value[ends], u[ends]).clip(low, high)
        return float(value), low, high, found.method
    # ψ jumps here. Lattice laws put their jumps at round amounts, so try those.
    rounded = np.array([float(f"{u[first]:.{digits}e}") for digits in range(16)])
    tried = np.append(rounded[(rounded > low) & (rounded < high)], u[first])
    return tried[psi(tried, rtol).value <= enough].min(initial=high), low, high, found.method


def _bracket(psi: Psi, target: float, unit: float) -> tuple[float, float]:
    """Return 0 or a surplus that is too small, and one that is enough."""
    reach = 16 * unit
    while (rough := psi(u := np.linspace(0, reach, _POINTS), 1e-2)).upper[-1] > target:
        if (reach := reach * (6 if reach < 1e4 * unit else 36)) > 1e30 * unit:
            raise ValueError(
                f"no capital is enough: the ruin probability stays near {rough.value[-1]:.3g}, as "
                "it does without a net profit"
            )
    return u[rough.lower > target * (1 + TIE)].max(initial=0), u[rough.upper <= target].min()
