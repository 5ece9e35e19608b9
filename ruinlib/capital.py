"""The capital that holds the ruin probability down to a target."""

from typing import Any

import numpy as np

from ruinlib._inputs import number
from ruinlib._numerics import TIE
from ruinlib.chains import safe_capital
from ruinlib.estimate import AccuracyError, Estimate
from ruinlib.models import Model, money_unit
from ruinlib.questions import pose, ruin_probability, shaped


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

    def answer(value: float, lower: float, upper: float, method: str) -> Estimate:
        value_, lower_, upper_, at = np.array([[value], [lower], [upper], [target]])
        labels = ("probability", "required capital")
        return shaped(
            Estimate(value_, lower_, upper_, "estimated", method, at, labels), np.array(target)
        )

    def psi(u: Any, error: float) -> Estimate:
        options = {"state": state, "horizon": horizon, "time": time}
        return ruin_probability(model, u, atol=error * target / 2, rtol=error / 2, **options)

    if target == 0:
        safe = safe_capital(model, problem.horizon)[problem.state]
        if safe == np.inf or problem.time is not None:
            raise ValueError(
                "no capital is known to make ruin impossible; give a positive probability"
            )
        return answer(safe, safe, safe, "exact")

    unit = money_unit(model.moves())
    low, high = 0.0, 4 * unit
    while (rough := psi(high, 1e-2)).upper > target and target < 1:
        low, high = (
            (high if rough.lower > target else low),
            3 * high if high < 1e4 * unit else 30 * high,
        )
        if high > 1e30 * unit:
            raise ValueError(
                f"no capital is enough: the ruin probability stays near {float(rough):.3g}, as it "
                "does without a net profit"
            )
    for error in [max(1e-3, rtol), *[rtol] * 12]:
        u = np.linspace(low, high, 33)
        try:
            found = psi(u, error)
        except AccuracyError as failure:
            raise AccuracyError(f"the search for the capital stopped, because {failure}") from None
        if found.value[0] <= target * (1 + TIE) and low == 0:
            return answer(0, 0, 0, found.method)
        previous = high - low
        low = u[found.lower > target].max(initial=low)
        high = u[found.upper <= target].min(initial=high)
        if error == rtol and (high - low > previous / 4 or high - low <= rtol * high / 10):
            break
    enough = min(int(np.argmax(np.append(found.value, 0) <= target * (1 + TIE))), len(u) - 1)
    ends = [enough, max(enough - 1, 0)]
    value = float(np.interp(target, found.value[ends], u[ends]))
    return answer(
        _roundest(value, low, high, found.value[ends], rtol * target), low, high, found.method
    )


def _roundest(value: float, low: float, high: float, sides: Any, allowed: float) -> float:
    """At a jump of ψ, which lattice laws put at round amounts, take the roundest one in range."""
    if sides[1] - sides[0] > 100 * allowed:
        for digits in range(17):
            if low < (candidate := float(f"{(low + high) / 2:.{digits}e}")) <= high:
                return candidate
    return float(np.clip(value, low, high))
