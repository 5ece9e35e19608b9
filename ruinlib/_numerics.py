"""Small numerical tools that the laws and the solvers share."""

import math
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from ruinlib._inputs import Array

EPS = float(np.finfo(float).eps)
#: Amounts that agree to this relative precision are the same amount: 0.1 + 0.2 lands on 0.3.
TIE = 1e-12
#: Added to a denominator or a tolerance that may be zero; it is too small to matter otherwise.
TINY = 1e-300
#: The exponential of anything much larger overflows.
LOG_LARGEST = 700.0
#: A logarithm smaller than this is taken by `log1p`, which keeps its digits.
SMALL_LOG = 0.5
#: A generator is scaled to this norm, at which this many terms of its exponential reach rounding.
TAYLOR_NORM, TAYLOR_TERMS = 0.25, 12
#: Once a diagonal entry has fallen to this size, adding 1 to its difference from 1 cancels.
DECAYED = 0.1
#: Eigenvectors with a worse condition number than this would cost more than two digits.
WORST_CONDITION = 50
#: Up to this size, NumPy's checks cost more than LAPACK's work, so SciPy's bare routines serve.
#: Beyond it they would wake SciPy's threads, which then compete with NumPy's.
FEW_PHASES = 8
#: Times are taken in batches of about this many entries, to bound memory.
ENTRIES_PER_BATCH = 2**18


class Gauss(NamedTuple):
    """The Gauss-Legendre rule on [-1, 1]."""

    nodes: Array
    weights: Array
    #: The matrix from values at the nodes to Legendre coefficients.
    analyse: Array


class Pieces(NamedTuple):
    """Pieces of intervals: the `interval` and the `cell` that each lies in, and its ends."""

    interval: Array
    cell: Array
    starts: Array
    stops: Array


@cache
def gauss(count: int) -> Gauss:
    """Return the rule with `count` nodes."""
    nodes, weights = legendre.leggauss(count)
    return Gauss(nodes, weights, np.linalg.inv(legendre.legvander(nodes, count - 1)))


def ranges(starts: Array, stops: Array) -> tuple[Array, Array]:
    """Concatenate the ranges starts[i]:stops[i]; return each entry's i, and the entries."""
    counts = np.maximum(stops - starts, 0)
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (starts - np.cumsum(counts) + counts)[owner]


def split(lows: Array, highs: Array, edges: Array) -> Pieces:
    """Cut intervals at `edges`."""
    first = np.maximum(np.searchsorted(edges, lows, "right") - 1, 0)
    last = np.minimum(np.searchsorted(edges, highs, "left"), len(edges) - 1)
    owner, cell = ranges(first, np.where(highs > lows, last, 0))
    starts = np.maximum(lows[owner], edges[cell])
    return Pieces(owner, cell, starts, np.minimum(highs[owner], edges[cell + 1]))


def snap(ratio: Array) -> Array:
    """Move numbers that are whole, up to rounding, onto the whole number."""
    nearest = np.rint(ratio)
    return np.where(abs(ratio - nearest) <= TIE * np.maximum(abs(nearest), 1), nearest, ratio)


def common_divisor(amounts: Array, finest: float, sizes: Array | None = None) -> float | None:
    """Return the largest number of which all amounts are multiples, unless it is below `finest`.

    If the amounts are differences, give the `sizes` of what was subtracted: they set the rounding.
    """
    slack = TIE * (amounts if sizes is None else sizes)
    amounts, slack = amounts[amounts > slack], slack[amounts > slack]
    if not len(amounts):
        return None
    # Ratios to the least amount are the simplest fractions, but a small difference has few digits.
    anchor, parts = float(amounts.min() if sizes is None else amounts.max()), 1
    while (divisor := anchor / parts) >= finest:
        stray = abs(amounts - divisor * np.rint(amounts / divisor)) > slack
        if not stray.any():
            return float(amounts.max() / np.rint(amounts.max() / divisor))
        ratio = Fraction(amounts[stray].min() / divisor)
        more = ratio.limit_denominator(int(divisor / finest) + 1).denominator
        if more == 1:
            break
        parts *= more
    return None


def log_mean_exp(exponents: Array, weights: Array) -> float:
    """Return log Σ w exp(e) for weights that sum to 1, without overflow or cancellation.

    The exponents may be infinite.
    """
    exponents, weights = exponents[weights > 0], weights[weights > 0]
    logs = exponents + np.log(weights)
    if not math.isfinite(top := float(logs.max())):
        return top
    result = top + math.log(np.exp(logs - top).sum())
    if abs(result) > SMALL_LOG:
        return result
    excess = np.where(
        exponents < 1, weights * np.expm1(np.minimum(exponents, 1)), np.exp(logs) - weights
    )
    return math.log1p(excess.sum())


def flow(rows: Array, generator: Array, times: Array) -> Array:
    """Return rows @ expm(generator * t) for each t >= 0; one row serves every t.

    Each t is split into its binary digits and a short Taylor step, so that thousands of times
    cost a few matrix products, and defective generators (Erlang laws) need no special care.
    """
    unit = TAYLOR_NORM / np.abs(generator).sum(axis=1).max()
    rest, digits = np.modf(times / unit)
    step = generator * unit
    result = start = np.broadcast_to(rows, (len(times), len(generator)))
    for order in range(TAYLOR_TERMS, 0, -1):
        result = start + (result @ step) * (rest / order)[:, None]
    size = len(step)
    change = np.zeros_like(step)
    for order in range(TAYLOR_TERMS, 0, -1):
        change = (step + change @ step) / order
    power, shortfall = np.eye(size) + change, change.diagonal()
    while digits.any():
        if not power.any():
            result[digits > 0] = 0
            break
        digits, odd = np.divmod(digits, 2)
        result = np.where(odd[:, None] > 0, result @ power, result)
        power, shortfall = _squared(power, shortfall)
    return result


def _squared(power: Array, shortfall: Array) -> tuple[Array, Array]:
    """Square a matrix, given also its diagonal less 1, and return both again.

    A slow phase has its digits in that difference, and one that has decayed in the entry itself.
    """
    returning = power * power.T
    np.fill_diagonal(returning, 0)
    shortfall, power = shortfall * (2 + shortfall) + returning.sum(axis=1), power @ power
    slow = abs(power.diagonal()) > DECAYED
    np.fill_diagonal(power, np.where(slow, 1 + shortfall, power.diagonal()))
    return power, np.where(slow, shortfall, power.diagonal() - 1)


def _eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """Return what `np.linalg.eig` does, which spends most of its time on checks if it is small."""
    if np.iscomplexobj(matrix) or len(matrix) > FEW_PHASES:
        return np.linalg.eig(matrix)
    real, imaginary, _, vectors, failed = linalg.lapack.dgeev(matrix, compute_vl=False)
    if failed:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    if not np.count_nonzero(imaginary):
        return real, vectors
    first = np.flatnonzero(imaginary > 0)  # A conjugate pair is stored as its two parts.
    pairs, vectors = vectors[:, first] + 1j * vectors[:, first + 1], vectors.astype(complex)
    vectors[:, first], vectors[:, first + 1] = pairs, pairs.conj()
    return real + 1j * imaginary, vectors


def _coordinates(vectors: Array, column: Array) -> Array | None:
    """Return a column in the basis of these vectors, or None if that is ill-conditioned."""
    if len(vectors) > FEW_PHASES:
        is_sound = np.linalg.cond(vectors) < WORST_CONDITION
        return np.linalg.solve(vectors, column) if is_sound else None
    svd, solve = linalg.get_lapack_funcs(("gesdd", "gesv"), (vectors,))
    _, singular_values, _, _ = svd(vectors, compute_uv=False)
    if not singular_values[0] < WORST_CONDITION * singular_values[-1]:
        return None
    _, _, coordinates, _ = solve(vectors, column)
    return coordinates


def matrix_exponential_curve(row: Array, generator: Array, column: Array, times: Array) -> Array:
    """Return row @ expm(generator * t) @ column for each t >= 0."""
    rates, vectors = _eigenpairs(generator)
    if (coordinates := _coordinates(vectors, column)) is not None:
        weights = (row @ vectors) * coordinates
        curve = weights @ np.exp(np.multiply.outer(rates, times))
        return curve if np.iscomplexobj(generator) else curve.real
    return curve_by_entries(row, generator, column, times)


def curve_by_entries(row: Array, generator: Array, column: Array, times: Array) -> Array:
    """Do the same without eigenvectors, which is slower, but keeps the digits of tiny entries."""
    pieces = np.array_split(times, 1 + times.size * len(row) // ENTRIES_PER_BATCH)
    return np.concatenate([flow(row, generator, piece) @ column for piece in pieces])
