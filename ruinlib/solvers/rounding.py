"""Laws rounded to a uniform grid, and the way back from the grid to the limit.

Rounding every amount against the insurer, or every amount in its favour, brackets the ruin
probability, with a gap of first order in the spacing. Splitting each amount between its neighbours
so as to keep its mean has an error of second order, which extrapolation then removes.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import EPS, snap
from ruinlib.laws import Law
from ruinlib.solvers import work

Rounding = Literal["down", "centre", "up"]

#: A convolution by FFT rounds by about this much, relative to the largest value that it is given.
FFT_ROUNDING = 16 * EPS
#: The work in reading a tabulated law at one point.
WORK_TO_READ_LAW = 100.0
#: Beyond this many atoms to a cell, searching for the edges beats placing each atom.
MANY_ATOMS = 16
#: Interpolation uses the quintic through this many nodes.
STENCIL = 6
_TO_COEFFICIENTS = np.linalg.inv(np.vander(np.arange(STENCIL) - (STENCIL - 1) / 2))
#: Extrapolation needs this many levels, for three limits and so for two changes between them.
LEVELS = 4
#: Off the grid, atoms make the limits wander instead of converge; the last change understates it.
LATEST_CHANGE_SAFETY = 2.0
#: The last change may be small by chance, so this share of the one before counts too.
EARLIER_CHANGE_SHARE = 1 / 3
#: While a kink lies within a few cells of a point, its limits can all stray to one side.
WANDERING_SAFETY = 4.0
#: Changes that have fallen by this factor, as any of second order do, are trusted to do so again.
STEADY_FALL = 4.0


class Approximation(NamedTuple):
    """Values, each with an estimate of its error."""

    value: Array
    error: Array


def rounded_tail(law: Law, spacing: float, cells: int, rounding: Rounding) -> Array:
    """Return P(K > k) for k = 0, …, cells - 1, where K is X / spacing, rounded."""
    edges = spacing * np.arange(cells + 1)
    tail = np.zeros(cells)
    for weight, part in law.parts():
        values, masses = part.atoms()
        # Many atoms to a cell are rounded quicker as a density is, which gives the same result.
        one_by_one = len(values) > 0 and (rounding != "centre" or len(values) < MANY_ATOMS * cells)
        work.spend(50 * work.CALL + WORK_TO_READ_LAW * (len(values) / 3 if one_by_one else cells))
        if one_by_one:
            places = snap(np.minimum(values / spacing, cells))
            below = np.floor(places).astype(int)
            above = {"down": 0, "centre": places - below, "up": np.ceil(places - below)}[rounding]
            on_grid = np.bincount(below, masses * (1 - above), cells + 2)
            on_grid += np.bincount(below + 1, masses * above, cells + 2)
            tail += weight * np.cumsum(on_grid[::-1], dtype=np.longdouble)[::-1][1 : cells + 1]
        elif rounding == "centre":
            # A mean far beyond the grid, or an infinite one, would cancel in the differences.
            finite = part if part.mean() < edges[-1] else part.capped(edges[-1])
            tail -= weight / spacing * np.diff(finite.stop_loss(edges))
        else:
            tail += weight * part.sf(edges[1:] if rounding == "down" else edges[:-1])
    return tail


def variance_left_over(law: Law, spacing: float, reach: float) -> float:
    """Return the variance that centred rounding adds, extrapolated from `spacing` and twice it."""
    pairs = math.ceil(reach / spacing / 2)
    end = 2 * pairs * spacing
    fine, coarse = (
        width**2 * (2 * np.arange(cells) + 1) @ rounded_tail(law, width, cells, "centre")
        for width, cells in ((spacing, 2 * pairs), (2 * spacing, pairs))
    )
    amounts, weights = law.rule([end])
    return float(richardson(coarse, fine) - np.minimum(amounts, end) ** 2 @ weights)


def added_variance(law: Law, spacing: float) -> float:
    """Return the variance that centred rounding adds, in squared cells: 1/6 for a density."""
    values, masses = law.atoms()
    work.spend(5 * work.CALL + 8 * work.ELEMENT * len(values))
    places = values / spacing
    above = places - np.floor(places)
    return float(masses @ (above * (1 - above)) + max(1 - masses.sum(), 0) / 6)


def aligned(spacing: float, divisor: float | None) -> float:
    """Shrink `spacing` until it divides `divisor`, or take a `divisor` that is not much finer."""
    if divisor and divisor > spacing / 2:
        return divisor / math.ceil(divisor / spacing)
    return spacing


def interpolate(values: Array, places: Array) -> Approximation:
    """Interpolate equally spaced values. The error is what a kink or a jump nearby could cause."""
    work.spend(20 * work.CALL + 60 * work.ELEMENT * len(places))
    first = np.clip(np.floor(places).astype(int) - (STENCIL // 2 - 1), 0, len(values) - STENCIL)
    # Where the places outnumber the values, each quintic is fitted only once.
    shared = len(places) > len(values)
    starts, own = (np.arange(len(values) - STENCIL + 1), first) if shared else (first, slice(None))
    near = values[starts + np.arange(STENCIL)[:, None]]
    result, offsets = np.zeros(len(places), values.dtype), places - first - (STENCIL - 1) / 2
    for coefficients in _TO_COEFFICIENTS @ near:
        result = result * offsets + coefficients[own]
    return Approximation(result, abs(np.diff(near, 4, axis=0)).max(axis=0)[own] / 2)


def off_node(places: Array) -> Array:
    """Return the distance to the nearest node, by which an error of interpolation shrinks."""
    return abs(places - np.rint(places))


def richardson(coarse: Array, fine: Array) -> Array:
    """Remove an error of second order, given values on one spacing and on half of it."""
    return fine + (fine - coarse) / 3


def extrapolate(levels: list[Approximation], wandering: bool = False) -> Approximation | None:
    """Return the limit of levels whose spacing halves, or None if there are too few.

    The levels' own errors are those that do not come from the spacing. If the limits are known to
    be `wandering`, it takes a further level to make a fall in their changes a sign of convergence.
    """
    if len(levels) < LEVELS:
        return None
    values = np.array([level.value for level in levels[-LEVELS - 1 :]])
    limits = richardson(values[:-1], values[1:])
    *before, earlier, latest = abs(np.diff(limits, axis=0))
    if wandering:
        if before:
            earlier = np.where(STEADY_FALL * earlier <= before[0], earlier / STEADY_FALL, earlier)
        error = WANDERING_SAFETY * np.maximum(latest, earlier)
    else:
        error = np.maximum(LATEST_CHANGE_SAFETY * latest, EARLIER_CHANGE_SHARE * earlier)
    return Approximation(limits[-1], error + levels[-1].error)
