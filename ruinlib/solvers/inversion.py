"""From discounted ruin to ruin by a given time.

Discounting each wait by exp(-qT) turns the ruin probability into E exp(-qτ), where τ is the time
of ruin. Divided by q, that is the Laplace transform of P(τ <= t). It is inverted by the
trapezoidal rule on a vertical line, with Euler's summation of the alternating series: Abate and
Whitt, ORSA Journal on Computing 7 (1995).
"""

import math
from collections.abc import Callable, Iterable

import numpy as np
from scipy import special

from ruinlib._inputs import Array
from ruinlib.solvers.problem import Problem

MOST_TERMS = 420


def invert(transform: Callable[[Array], Iterable[Array]], problem: Problem) -> tuple[Array, Array]:
    """Return the inverse at the problem's time, and the error of its first len(u) entries.

    `transform` maps a vector of rates q to one vector for each. The vectors start with the values
    at u; whatever follows is inverted along with them.
    """
    time, watched = problem.time or 0.0, len(problem.u)
    damping = float(np.clip(math.log(20 / (problem.atol or 1e-4 * problem.rtol)), 16, 26))
    terms: list[Array] = []
    count = 24
    while True:
        for start in range(len(terms), count, 12):
            rates = (damping + 2j * math.pi * np.arange(start, min(start + 12, count))) / (2 * time)
            terms += [(row / q).real for row, q in zip(transform(rates), rates, strict=True)]
        series = np.array(terms) * (math.exp(damping / 2) / time)
        value, rougher = _euler(series), _euler(series[: 2 * count // 3, :watched])
        truncation = 3 * abs(value[:watched] - rougher)
        if (truncation <= problem.tolerance(value[:watched]) / 2).all() or count * 1.5 > MOST_TERMS:
            rounding = 1e-15 * abs(series[:, :watched]).sum(axis=0)
            return value, truncation + rounding + math.exp(-damping)
        count = count * 3 // 2


def _euler(series: Array) -> Array:
    """Sum an alternating series, averaging the second half of its partial sums binomially."""
    k, averaged = np.arange(len(series)), len(series) // 2
    weights = special.bdtr(np.minimum(len(series) - 1 - k, averaged), averaged, 0.5) * (-1.0) ** k
    weights[0] /= 2
    return weights @ series
