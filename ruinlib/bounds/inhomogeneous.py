"""Bounds from the cumulants of independent steps (Kuras, Sprindys and Šiaulys, 2020).

With S_n the sum of the first n losses ξ_k, exp(h S_n) / E exp(h S_n) is a martingale, and so

    ψ(u) <= exp(-hu + Λ(h)),        Λ(h) = sup over n >= 1 of Σ_{k <= n} log E exp(h ξ_k).

This is Lemma 1. Theorem 6 and Corollary 4 put any larger function in the place of Λ.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlib._inputs import positive
from ruinlib.bounds._exponents import each, lowest_line, trial_rates
from ruinlib.bounds._hypotheses import require, surplus
from ruinlib.bounds._walk import ROUNDING, Walk
from ruinlib.bounds.result import Bound
from ruinlib.models import Model


def inhomogeneous_mgf(
    model: Model, u: ArrayLike, *, state: Any = None, h: float | None = None, steps: int = 128
) -> Bound:
    """Bound ψ by exp(-hu) sup E exp(h S_n), at the best h for each u (Lemma 1).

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
        E exp(h S_n) has stopped rising. Later steps, up to 64 times as far, are sampled, and a
        lasting loss among them raises `HypothesisError`. A profit that only shrinks goes unseen,
        and can put the bound on the wrong side: let `steps` cover every change in the laws.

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
    walk, u = _profitable(model, state, steps), surplus(u)
    least = cache(partial(_supremum, walk))
    rates = trial_rates(least, _last_rate(walk), u) if h is None else np.array([positive(h, "h")])
    logs = each(least, rates)
    require(logs.min() < math.inf, f"E exp(h S_n) bounded in n, which fails at h = {rates[0]:g}")
    value, best = lowest_line(u, rates, logs)
    constants = {"h": rates[best], "Lambda": logs[best]}
    name = "Mgf bound (Kuras et al. 2020, Lemma 1)"
    return Bound(name, u, value, constants, caveat=walk.caveat)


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
    """Bound ψ by exp(-hu + Λ(h)), for a Λ above every sum of cumulants (Theorem 6, Corollary 4).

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
    walk, u = _profitable(model, state, steps), surplus(u)
    least = cache(partial(_supremum, walk))
    claimed = least if envelope is None else partial(_finite_or_inf, envelope)
    top = math.inf if h_max is None else positive(h_max, "h_max")
    if h is None:
        rates = trial_rates(claimed, min(top, _last_rate(walk)), u)
    else:
        rates = np.array([positive(h, "h")])
        require(rates[0] <= top, f"h of at most h_max = {top:g}")
    logs = each(claimed, rates)
    require(logs.min() < math.inf, "an envelope that is finite at some h")
    value, best = lowest_line(u, rates, logs)
    for k in np.unique(best).tolist():
        require(
            least(rates[k]) <= logs[k] + 1e-12 * (1 + abs(logs[k])),
            f"an envelope above every sum of cumulants, but at h = {rates[k]:g} it is "
            f"{logs[k]:g} and the sums reach {least(rates[k]):g}",
        )
    name = "Envelope bound (Kuras et al. 2020, Theorem 6 and Corollary 4)"
    return Bound(name, u, value, {"h": rates[best], "Lambda": logs[best]}, caveat=walk.caveat)


def _profitable(model: Model, state: Any, steps: int) -> Walk:
    """Return the walk, unless the supremum is infinite for every h > 0."""
    walk = Walk(model, state, steps)
    walk.require_profit(walk.held_down())
    return walk


def _supremum(walk: Walk, h: float) -> float:
    """Return Λ(h)."""
    cumulants = walk.cumulants(h)
    if walk.trend(cumulants) > ROUNDING * h * walk.unit:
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
            value = float(envelope(np.float64(h)))
    except ArithmeticError:
        return math.inf
    return math.inf if math.isnan(value) else value
