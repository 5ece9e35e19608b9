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
from ruinlib.laws.base import is_atomic
from ruinlib.solvers.problem import Problem
from ruinlib.solvers.rounding import common_step

MOST_TERMS = 420


def invert(
    transform: Callable[[Array], Iterable[Array]],
    problem: Problem,
    worthwhile: Callable[[Array, int], bool],
) -> tuple[Array, Array]:
    """Return the inverse at the problem's time, and the error of its first len(u) entries.

    `transform` maps a vector of rates q to one vector for each. The vectors start with the values
    at u; whatever follows is inverted along with them. Terms are added until the series has
    converged, or until the inverse so far and the next count of terms are not `worthwhile`.
    """
    time, watched = problem.time or 0.0, len(problem.u)
    damping = float(np.clip(math.log(20 / (problem.atol or 1e-4 * problem.rtol)), 16, 26))
    nodes = (damping + 2j * math.pi * np.arange(MOST_TERMS)) / 2
    rates, scale = nodes / time, math.exp(damping / 2) / time
    kink = (np.exp(-nodes) / nodes**2).real  # The series of a kink at this very time.
    terms: list[Array] = []
    slopes: list[Array] = []
    count, beats = 24, lattice_beats(problem)
    while True:
        for batch in np.array_split(rates[len(terms) : count], 1 + (count - len(terms)) // 13):
            for f, q in zip(transform(batch), batch, strict=True):
                terms.append((f / q).real * scale)
                slopes.append(f[:watched].real * scale)
        series = np.array(terms)
        value, counts = _euler(series), [count, 2 * count // 3, 4 * count // 9]
        sums = np.array([_euler(series[:n, :watched]) for n in counts])
        slow = np.array([_euler(kink[:n]) for n in counts])
        # A kink at the very time makes the sums crawl, in a known way that can be taken out.
        mended = sums[:2] - np.diff(sums, axis=0) * (slow[:2] / np.diff(slow))[:, None]
        errors = 3 * abs(np.array([sums[0] - sums[1], mended[0] - mended[1]]))
        errors[0] = np.maximum(errors[0], abs(sums[1] - sums[2]) / 3)  # One may agree by chance.
        kinked = errors[1] < errors[0] / 10
        value[:watched] = np.where(kinked, mended[0], sums[0])
        error = np.where(kinked, errors[1], errors[0]) + _ripple(problem, count)
        if count < 6 * beats:
            error += abs(_euler(np.array(slopes))) * time / beats / 5
        converged = (error <= problem.tolerance(value[:watched]) / 2).all()
        if converged or (count := count * 3 // 2) > MOST_TERMS or not worthwhile(value, count):
            rounding = 1e-15 * abs(series[:, :watched]).sum(axis=0)
            return value, error + rounding + math.exp(-damping)


def _ripple(problem: Problem, count: int) -> float:
    """Estimate the ripple in t that regular waits cause, and that `count` terms cannot see.

    After n waits of mean m and spread s, claims still come near multiples of m, and harmonic j of
    that beat has fallen by exp(-2 n (π j s / m)²). It first shows near term 2jn of the series.
    """
    ripple = 0.0
    for wait in {move.wait for k in (1, problem.horizon or 1) for move in problem.model.moves(k)}:
        steps = (problem.time or 0.0) / wait._size()
        regularity = wait._spread() / 0.7 / wait._size()  # s / m, as for a normal law.
        if steps > 2 and regularity < 0.3:
            unseen = math.floor(count / (4 * steps)) + 1
            ripple += math.exp(-2 * steps * (math.pi * unseen * regularity) ** 2) / steps
    return ripple


def lattice_beats(problem: Problem) -> float:
    """Return how many points of the claims' lattice, if they have one, the premium passes in time.

    Each puts a kink into ψ as a function of t, and too few terms would not show those kinks.
    """
    moves = problem.model.moves()
    claims = {move.claim for move in moves}
    if problem.model.has_interest or not all(map(is_atomic, claims)):
        return 0.0
    atoms = np.concatenate([claim._atoms()[0] for claim in claims])
    step = common_step(atoms, 1e-3 * max(claim._size() for claim in claims) + 1e-300) or math.inf
    return (problem.time or 0.0) * max(move.premium for move in moves) / step


def _euler(series: Array) -> Array:
    """Sum an alternating series, averaging the second half of its partial sums binomially."""
    k, averaged = np.arange(len(series)), len(series) // 2
    weights = special.bdtr(np.minimum(len(series) - 1 - k, averaged), averaged, 0.5) * (-1.0) ** k
    weights[0] /= 2
    return weights @ series
