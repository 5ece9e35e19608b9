"""Find the cells of a density's table.

Cells are cut until a polynomial resolves the density on each, relative to its local size, so that
far tails keep their digits. A "level" below is log(x f(x)), roughly the log of a doubling's mass.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ruinlib._inputs import Array
from ruinlib._numerics import TINY, gauss
from ruinlib.budgets import MOST_TABLE_CELLS
from ruinlib.laws.base import MASS_TOLERANCE
from ruinlib.laws.table import TERMS, Function, Table

#: Points that agree to this share are too close for a cell's nodes to fit between them.
RESOLUTION = 1e-14
#: A landmark closer than this to the start would leave cells whose widths underflow.
CLOSEST_LANDMARK = 1e-250
#: Landmarks further apart than this factor get doubling cells between them from the outset.
WIDEST_SPAN = 1e5
#: Cells at the far end are dropped below this mass, so that products of two do not underflow.
LIGHTEST_CELL = 1e-135

#: A tail is followed for this many doublings, to 1e100 times the bulk, or down to this level.
DOUBLINGS, LOWEST_LEVEL = 330, -300
#: A tail that drops there from above this level, or faster than this power of x, has ended.
CLIFF_LEVEL, STEEPEST_POWER = -60, 20
#: A tail's index must exceed 1 by this, the noise in measuring it, for its mean to be finite.
INDEX_NOISE = 1e-9

#: A cell's error is the largest of this many last coefficients, since one may vanish by symmetry.
LAST_TERMS = 3
#: A density's relative rounding error, for each unit of its logarithm.
DENSITY_ROUNDING = 1e-13
#: In this first share of the bulk, where a pole may be, a cell may also err by this much.
HEAD_SHARE, HEAD_ERROR = 1 / 8, 1e-18
#: Elsewhere only by this much, which is below the lightest cell.
TAIL_ERROR = 1e-150
#: This many unresolved cells show a noisy formula. Each may then err by a probability's rounding.
NOISY_CELLS, NOISY_ERROR = 2000, 1e-16
#: A cell's tails err by a share of its mass. So where a bounded density fades out, to this share
#: of its mean over the last cell, that cell is cut until it is this light.
FADED, LIGHT_END = 0.1, 1e-10
#: From a surplus of 0, ruin can turn on which of a tiny claim and a tiny wait is less. So a pole
#: at 0 is followed until its cell is this light, or is narrower than this share of the bulk, which
#: no mesh reaches.
LIGHT_POLE, NARROWEST_POLE = 1e-7, 1e-100
#: A cell whose mass is this far from what the cdf says has a spike between its nodes.
SPIKE_MASS = 1e-9
#: Where rounding blurs the nodes by this share of a cell, the cdf gives a better mass than they
#: do, unless the two agree to the cdf's own rounding.
BLURRED_NODES, CDF_ROUNDING = 1e-9, 1e-15

#: Where a cell is cut, as shares of it: in three or, at the start, where a pole often is, in halves
#: towards it. The rows are padded to one length.
THIRDS = np.arange(10).clip(0, 3) / 3
TOWARDS_START = np.append(0, 0.5 ** np.arange(8, -1, -1))


class _FarEnd(NamedTuple):
    """The edges that exhaust a tail, and P(X > x) and E max(X - x, 0) at the last of them."""

    edges: Array
    beyond: float = 0.0
    excess: float = 0.0


def tabulate(
    logpdf: Function, cdf: Function | None, low: float, high: float, landmarks: ArrayLike
) -> Table:
    """Tabulate a density on (low, high); `landmarks` are points spread over its bulk."""
    points = np.asarray(landmarks, float)
    inside = (points < high) & (points - low > RESOLUTION * abs(low) + CLOSEST_LANDMARK)
    offsets = points[inside] - low
    if offsets.size:
        least, size = offsets.min(), offsets.max()
    else:
        least = size = min(high - low, abs(low) or 1)
    with np.errstate(all="ignore"):
        if size > WIDEST_SPAN * least:
            offsets = np.append(offsets, size / 2.0 ** np.arange(1, math.log2(size / least)))
        far = _FarEnd(np.array([high])) if high < math.inf else _far_end(logpdf, low, size)
        start = np.unique(np.concatenate([[low], low + offsets, far.edges]))
        cells = _refine(logpdf, cdf, start, least, size)
    edges, series = cells.edges, cells.series
    total = 2 * series[:, 0].sum() + far.beyond
    if not abs(total - 1) < MASS_TOLERANCE:
        advice = "check its pdf" if points.size else "check its pdf, and give `_landmarks`"
        raise ValueError(f"the law's density integrates to {total:.10g}, not 1; {advice}")
    last = np.flatnonzero(series[:, 0] > LIGHTEST_CELL)[-1] + 1
    return Table(edges[: last + 1], series[:last] / total, far.beyond / total, far.excess / total)


def tabulate_both_tails(logpdf: Function, cdf: Function, high: float, landmarks: Array) -> Table:
    """Tabulate a density with no lower end, outwards from the middle one of its `landmarks`."""
    middle = float(np.median(landmarks))
    share = float(cdf(np.array(middle)))
    left = tabulate(
        lambda x: logpdf(-x) - math.log(share),
        lambda x: 1 - cdf(-x) / share,
        -middle,
        math.inf,
        -landmarks,
    ).mirrored()
    right = tabulate(
        lambda x: logpdf(x) - math.log1p(-share),
        lambda x: (cdf(x) - share) / (1 - share),
        middle,
        high,
        landmarks,
    )
    edges = np.append(left.edges, right.edges[1:])
    series = np.concatenate([share * left.series, (1 - share) * right.series])
    return Table(edges, series, (1 - share) * right.beyond, (1 - share) * right.excess)


def _far_end(logpdf: Function, low: float, size: float) -> _FarEnd:
    """Follow an unbounded tail by doublings, and extrapolate what is left as a power law."""
    offsets = size * 2.0 ** np.arange(DOUBLINGS)
    levels = np.nan_to_num(logpdf(low + offsets), nan=-np.inf, neginf=-np.inf) + np.log(offsets)
    last = int(np.flatnonzero(levels > LOWEST_LEVEL).max(initial=0))
    index = float(levels[last - 1] - levels[last]) / math.log(2)
    if last + 1 < DOUBLINGS and (levels[last] > CLIFF_LEVEL or index > STEEPEST_POWER):
        return _FarEnd(low + offsets[: last + 2])
    beyond = math.exp(levels[last]) / index
    excess = beyond * offsets[last] / (index - 1) if index > 1 + INDEX_NOISE else math.inf
    return _FarEnd(low + offsets[: last + 1], beyond, excess)


def _refine(
    logpdf: Function, cdf: Function | None, edges: Array, least: float, size: float
) -> Table:
    """Cut cells until each is resolved, or too narrow for its shape to matter."""
    low, high, rule = edges[0], edges[-1], gauss(TERMS)
    lefts, rights = edges[:-1], edges[1:]
    done: list[tuple[Array, Array]] = []
    while len(lefts):
        if len(lefts) > MOST_TABLE_CELLS:
            raise ValueError("the law's density is too rough to integrate; use rl.Empirical")
        halves = (rights - lefts)[:, None] / 2
        values = np.exp(logpdf(lefts[:, None] + halves * (rule.nodes + 1)) + np.log(halves))
        series = np.nan_to_num(values, nan=0, posinf=0) @ rule.analyse.T
        mass, error = 2 * series[:, 0], np.abs(series[:, -LAST_TERMS:]).max(axis=1)

        finest = np.where(mass > LIGHT_POLE, NARROWEST_POLE * size, np.inf)
        finest = np.minimum(finest, RESOLUTION * least)
        blur = np.maximum(finest, RESOLUTION * abs(rights)) / halves[:, 0]
        rounding = DENSITY_ROUNDING * np.maximum(1, -np.log(mass + TINY))
        floor = np.where(rights <= low + HEAD_SHARE * size, HEAD_ERROR, TAIL_ERROR)
        if len(lefts) >= NOISY_CELLS:
            floor[:] = NOISY_ERROR
        resolved = error <= mass * np.maximum(blur, rounding) + floor
        fading = (rights == high) & (values[:, -1] < FADED * series[:, 0])
        resolved[fading & (mass > LIGHT_END)] = False
        if cdf:
            exact = np.diff(cdf(np.stack([lefts, rights])), axis=0)[0]
            resolved[abs(exact - mass) > SPIKE_MASS] = False
            mended = (blur > BLURRED_NODES) & (abs(exact - mass) > CDF_ROUNDING)
            series[mended, 0] = exact[mended] / 2
        shapeless = blur >= 1
        series[shapeless, 1:] = 0

        good = resolved | shapeless
        done.append((lefts[good], series[good]))
        lefts, rights = _cut(lefts[~good], rights[~good], low)
    lefts, series = (np.concatenate(part) for part in zip(*done, strict=True))
    order = np.argsort(lefts)
    return Table(np.append(lefts[order], high), series[order], 0.0, 0.0)


def _cut(lefts: Array, rights: Array, low: float) -> tuple[Array, Array]:
    """Return the left and right ends of the pieces of these cells."""
    shares = np.where((lefts == low)[:, None], TOWARDS_START, THIRDS)
    inner = lefts[:, None] + (rights - lefts)[:, None] * shares
    cuts = np.where(shares < 1, inner, rights[:, None])
    wide = cuts[:, 1:] > cuts[:, :-1]
    return cuts[:, :-1][wide], cuts[:, 1:][wide]
