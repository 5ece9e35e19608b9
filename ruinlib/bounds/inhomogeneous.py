"""Bounds from the cumulants of independent steps (Kuras, Sprindys and Šiaulys, 2020).

With S_n the sum of the first n losses ξ_k, exp(h S_n) / E exp(h S_n) is a martingale, and so

    ψ(u) ≤ exp(-hu + Λ(h)),        Λ(h) = sup over n ≥ 1 of Σ_{k ≤ n} log E exp(h ξ_k).

This is Lemma 1. Theorem 6 and Corollary 4 put any larger function in the place of Λ.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from ruinlib._inputs import Array, positive
from ruinlib.bounds._hypotheses import require, surplus
from ruinlib.bounds._walk import Walk, lowest_line
from ruinlib.bounds.result import Bound
from ruinlib.models import Model

#: The best h is sought for this many surpluses; the others choose among those answers.
_MOST_SEARCHES = 48
#: A trend below this share of a step's size is rounding.
_ROUNDING = 1e-14


def inhomogeneous_mgf(
    model: Model, u: ArrayLike, *, state: Any = None, h: float | None = None, steps: int = 128
) -> Bound:
    """Bound ψ(u) by exp(-hu) sup E exp(h S_n), at the best h for each u (Lemma 1).

    It is the sharpest of the bounds for independent steps: the others are derived from it, or
    from something weaker.

    Parameters
    ----------
    model, u, state
        A model without interest whose steps are independent: it has one state, or lists that
        repeat, or laws that are a function of k.
    h
        Fix the exponent.
    steps
        How many steps to try, where the laws are a function of k. An h is then admitted only if
        E exp(h S_n) has stopped rising, and `caveat` says that later steps were not seen.

    Returns
    -------
    Bound
        Its constants, in the shape of `u`, are ``h`` and ``Lambda``, the supremum's logarithm.

    Examples
    --------
    >>> model = rl.inhomogeneous(claims=stats.poisson(1), waits=lambda k: k, premium=1)
    >>> bound = rl.bounds.inhomogeneous_mgf(model, 5)
    >>> round(float(bound), 5), bound.caveat
    (0.00616, 'suprema over n were tried only up to n = 128')
    """
    walk, at = _profitable(model, state, steps), surplus(u)
    least = cache(partial(_supremum, walk))
    rates = _best_rates(least, at, _last_rate(walk)) if h is None else np.array([positive(h, "h")])
    logs = np.array([least(rate) for rate in rates])
    require(logs.min() < math.inf, f"E exp(h S_n) bounded in n, which fails at h = {rates[0]:g}")
    value, best = lowest_line(at, rates, logs)
    constants = {"h": rates[best], "Lambda": logs[best]}
    return Bound("Mgf bound (kss2020, Lemma 1)", at[()], value, constants, caveat=walk.caveat)


def inhomogeneous_envelope(
    model: Model,
    u: ArrayLike,
    *,
    state: Any = None,
    envelope: Callable[[float], float] | None = None,
    h: float | None = None,
    h_max: float | None = None,
    steps: int = 128,
) -> Bound:
    """Bound ψ(u) by exp(-hu + Λ(h)), for a Λ above every sum of cumulants (Theorem 6, Corollary 4).

    Parameters
    ----------
    model, u, state, h, steps
        As for `inhomogeneous_mgf`.
    envelope
        The function Λ. It is tested against the sums of cumulants at each h that is used. The
        default is the least such function, which gives `inhomogeneous_mgf`.
    h_max
        The paper's h*: the envelope is claimed only up to here.

    Returns
    -------
    Bound
        Its constants, in the shape of `u`, are ``h`` and ``Lambda``.

    Examples
    --------
    >>> model = rl.cramer_lundberg(claims=stats.expon(), loading=0.25)
    >>> bound = rl.bounds.inhomogeneous_envelope(model, 10, envelope=lambda h: 0)
    >>> round(float(bound.constants["h"]), 9), round(float(bound), 6)
    (0.2, 0.135335)
    """
    if envelope is not None and not callable(envelope):
        raise TypeError("envelope must be a function of h, such as lambda h: 0")
    walk, at = _profitable(model, state, steps), surplus(u)
    least = cache(partial(_supremum, walk))
    claimed = envelope or least
    top = math.inf if h_max is None else positive(h_max, "h_max")
    if h is None:
        rates = _best_rates(claimed, at, min(top, _last_rate(walk)))
    else:
        rates = np.array([positive(h, "h")])
        require(rates[0] <= top, f"h of at most h_max = {top:g}")
    logs = np.array([_finite_or_inf(claimed, rate) for rate in rates])
    require(logs.min() < math.inf, "an envelope that is finite at some h")
    value, best = lowest_line(at, rates, logs)
    for k in np.unique(best).tolist():
        require(
            least(rates[k]) <= logs[k] + 1e-12 * (1 + abs(logs[k])),
            f"an envelope above every sum of cumulants, but at h = {rates[k]:g} it is "
            f"{logs[k]:g} and the sums reach {least(rates[k]):g}",
        )
    name = "Cumulant envelope (kss2020, Theorem 6 and Corollary 4)"
    return Bound(name, at[()], value, {"h": rates[best], "Lambda": logs[best]}, caveat=walk.caveat)


def _profitable(model: Model, state: Any, steps: int) -> Walk:
    """Return the walk, unless the supremum is infinite for every h > 0."""
    walk = Walk(model, state, steps)
    worst = (m.claim.support()[1] - m.premium * m.wait.support()[0] for m in walk.moves)
    noise = _ROUNDING * walk.unit
    walk.require_profit(
        walk.trend(walk.means()) < -noise or walk.trend(walk.greatest(worst)) <= noise
    )
    return walk


def _supremum(walk: Walk, h: float) -> float:
    """Return Λ(h)."""
    cumulants = walk.cumulants(h)
    if walk.trend(cumulants) > _ROUNDING * h * walk.unit:
        return math.inf
    return float(np.cumsum(cumulants).max())


def _last_rate(walk: Walk) -> float:
    """Return the greatest h with a finite Λ(h), or a very large one if there is no greatest."""
    low = high = min(walk.limit * (1 - 1e-9), 4096 / walk.unit)
    while _supremum(walk, low) == math.inf:
        low, high = low / 4, low
        require(low * walk.unit > 1e-15, "E exp(h S_n) bounded in n for some h > 0")
    while high - low > 1e-12 * low:
        middle = (low + high) / 2
        low, high = (middle, high) if _supremum(walk, middle) < math.inf else (low, middle)
    return low


def _finite_or_inf(envelope: Callable[[float], float], h: float) -> float:
    """Evaluate an envelope; where it overflows or is undefined, it bounds nothing."""
    try:
        with np.errstate(all="ignore"):
            value = float(envelope(h))
    except ArithmeticError:
        return math.inf
    return math.inf if math.isnan(value) else value


def _best_rates(envelope: Callable[[float], float], u: Array, top: float) -> Array:
    """Return values of h up to `top`, among them the minimisers of envelope(h) - hu."""
    grid = top * np.append(2.0 ** np.arange(-30, 0), [1 - 1e-7, 1])
    logs = np.array([_finite_or_inf(envelope, h) for h in grid])
    levels, rates = np.unique(u), list(grid)
    picks = np.linspace(0, len(levels) - 1, min(len(levels), _MOST_SEARCHES)).round().astype(int)
    for level in levels[picks]:
        k = int(np.argmin(logs - grid * level))
        if 0 < k < len(grid) - 1:
            found = optimize.minimize_scalar(
                lambda t, x=level: min(_finite_or_inf(envelope, t * top), 1e100) - t * top * x,
                bounds=(grid[k - 1] / top, grid[k + 1] / top),
                method="bounded",
                options={"xatol": 1e-7 * grid[k] / top},
            )
            rates.append(found.x * top)
    return np.array(rates)
