"""The stages as matrices on piecewise polynomials, which may jump between panels.

A function is a Legendre series on each panel, and a stage is followed by the orthogonal
projection back onto such functions. Projection never amplifies, so the method is stable however
wide the panels are, and dropping high degrees or far panels leaves a coarser method for free.

Each matrix D is the stage *less the identity*. On a panel a million claims wide a step changes
almost nothing, and that small change is what must be accurate.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import sparse

from ruinlib._inputs import Array
from ruinlib._numerics import LOG_LARGEST, TIE, TINY, gauss, split
from ruinlib.laws import Law
from ruinlib.models.clocks import Fall
from ruinlib.solvers import work
from ruinlib.solvers.penalty import Penalty

#: The polynomials on a panel: enough to resolve a doubling of the surplus to about ten digits.
MODES = 12
#: A discount is integrated until it has fallen by exp of the first of these, in pieces over which
#: it turns by no more than the second, in radians, so that one Gauss rule resolves it.
DISCOUNT_DEPTH = 40.0
DISCOUNT_TURN = 12.0
#: Blocks and nodes are worked through in batches of these sizes, which stay in the cache.
BLOCKS_IN_A_BATCH = 2048
NODES_IN_A_BATCH = 8192
#: Rates of interest with less probability than this are left out, as are growth factors beyond
#: these. The range of the rest is widened by a margin, since nodes lie inside their cells.
NEGLIGIBLE_WEIGHT = 1e-22
LEAST_GROWTH, GREATEST_GROWTH = 1e-20, 1e30
GROWTH_MARGIN = 1.5
#: An overlap is a rational function of the growth. Over this much of its logarithm, a polynomial
#: with this many terms resolves it. Fewer would miss the product of two highest modes, and a small
#: rate would then make those grow from panel to panel.
LOG_GROWTH_IN_A_PIECE = 0.4
GROWTH_NODES = 2 * MODES
#: The work for each pair of panels in a matrix, and for each moment at a node.
WORK_PER_PAIR = 1.2e4
WORK_PER_MOMENT = 4.0

_NORMS = 2 * np.arange(MODES) + 1.0
_SIGNS = np.multiply.outer(*[(-1.0) ** np.arange(MODES)] * 2)
_NO_DISCOUNT = np.zeros(1)


class _GrowthRule(NamedTuple):
    """Pairs of panels, with rates of interest and weights that integrate their overlap."""

    source: Array
    target: Array
    interest: Array
    #: By the rate of discount, the pair and the rate of interest.
    weights: Array


def cost(edges: Array, atoms: int = 0) -> float:
    """Return the work of one matrix. An atom lies in about two overlaps for each panel."""
    reading = WORK_PER_MOMENT * 2 * MODES * 2 * atoms * len(edges)
    return 100 * work.CALL + WORK_PER_PAIR * len(edges) ** 2 / 2 + reading


def _weighted_legendre(t: Array, weights: Array | float, count: int) -> Array:
    """Return weights times P_k(t), with k on the first axis."""
    terms = np.empty((count + 1, *t.shape))
    terms[0], terms[1] = 0, weights
    for k in range(1, count):
        np.multiply(terms[k], t, out=terms[k + 1])
        terms[k + 1] *= 2 - 1 / k
        terms[k + 1] -= (1 - 1 / k) * terms[k - 1]
    return terms[1:]


def _products(first: Array, second: Array, lengths: Array) -> Array:
    """Return ∫ P_m P_n, given the two arguments, in [0, 1], at Gauss nodes on the last axis."""
    left = _weighted_legendre(2 * first - 1, lengths * gauss(MODES)[1] / 2, MODES)
    right = _weighted_legendre(2 * second - 1, 1.0, MODES)
    return np.moveaxis(left, 0, -2) @ np.moveaxis(right, 0, -1)


@cache
def _overlaps() -> tuple[Array, Array]:
    """Tabulate the overlap integrals of a narrow panel as it slides across a wide one.

    It enters, crosses and leaves. In each of these three phases the integrals are polynomials in
    the ratio of the widths and in the share θ of the phase that is done. Return their Legendre
    coefficients in those two, and likewise those of their change since θ = 0, over θ.
    """
    nodes, _, by_ratio = gauss(MODES)
    places, _, by_share = gauss(2 * MODES)
    s = (nodes + 1) / 2
    ratio, done, s = np.broadcast_arrays(s[:, None, None], (places[:, None] + 1) / 2, s)
    entering = _products(1 - done + done * s, ratio * done * s, done)
    crossing = _products(s, ratio * s + (1 - ratio) * done, np.ones(s.shape))
    leaving = _products((1 - done) * s, 1 + ratio * (1 - done) * (s - 1), 1 - done)
    whole = np.einsum(
        "ar,kq,prqmn->apkmn", by_ratio, by_share, [entering, crossing, leaving], optimize=True
    )
    own = _products((1 - done[0]) * s[0], done[0] + (1 - done[0]) * s[0], 1 - done[0])
    slopes = np.concatenate([entering, [own - np.diag(1 / _NORMS)]]) / done[0, :, :1, None]
    slopes = np.einsum("kq,rqmn->rkmn", by_share, slopes)
    slopes[:-1] = np.tensordot(by_ratio, slopes[:-1], 1)
    return whole.reshape(-1, MODES**2), slopes.reshape(MODES + 1, 2 * MODES, -1)


def _moments(
    law: Law,
    lows: Array,
    highs: Array,
    count: int,
    rates: Array = _NO_DISCOUNT,
    sloped: int = 0,
    in_logs: bool = False,
) -> Array:
    """Return E[P_k(2θ - 1) exp(-qX); low < X <= high], indexed by q, interval and k < count.

    θ is X's place in the interval. The first `sloped` intervals get a further factor θ. If
    `in_logs`, the discount is exp(-q log(1 + X)).
    """
    moments = np.zeros((len(lows), len(rates), count), rates.dtype)
    parent, starts, stops = np.arange(len(lows)), lows, highs
    if rates.any():  # Cut where the discount would oscillate too fast for one rule.
        cuts = np.arange(0, DISCOUNT_DEPTH / rates[0].real, DISCOUNT_TURN / abs(rates).max())
        if in_logs:
            cuts = np.expm1(cuts[cuts < LOG_LARGEST])
        parent, _, starts, stops = split(lows, highs, np.append(cuts, np.inf))
    for owner, x, weights in law.rules_between(starts, stops):
        if not len(owner):
            continue
        work.spend(100 * work.CALL + WORK_PER_MOMENT * x.size * (count + 10 * len(rates)))
        owner = parent[owner]
        place = ((x - lows[owner, None]) / (highs - lows)[owner, None]).clip(0, 1)
        weights = weights * np.where(owner[:, None] < sloped, place, 1)
        weighted = _weighted_legendre(2 * place - 1, weights, count)
        if rates.any():
            elapsed = np.log1p(x) if in_logs else x
            rows = np.exp(-rates[:, None] * elapsed[:, None, :]) @ weighted.transpose(1, 2, 0)
        else:
            rows = (weighted @ np.ones(x.shape[1])).T[:, None]
        firsts = np.flatnonzero(np.diff(owner, prepend=-1))
        moments[owner[firsts]] += np.add.reduceat(rows, firsts)
    return moments.swapaxes(0, 1)


def _forward(edges: Array, law: Law, factor: float, rates: Array) -> Iterator[Array]:
    """Yield ∫ P_m(y) (E exp(-qX) P_n(y + factor X) - P_n(y)) dy, by (panel, m, panel, n)."""
    widths, count = np.diff(edges), len(edges) - 1
    a, b = np.triu_indices(count, 1)
    order = np.argsort(b - a, kind="stable")  # Neighbours first.
    a, b = a[order], b[order]
    # The shifts at which panel a starts to overlap panel b, and its three phases end.
    inner = np.sort([edges[b] - edges[a], edges[b + 1] - edges[a + 1]], axis=0)
    ends = np.array([edges[b] - edges[a + 1], *inner, edges[b + 1] - edges[a]]) / factor
    lows, highs = np.append(np.zeros(count), ends[:-1]), np.append(widths / factor, ends[1:])
    narrow = np.minimum(widths[a], widths[b])
    ratios = legvander(2 * narrow / np.maximum(widths[a], widths[b]) - 1, MODES - 1)
    whole, slopes = _overlaps()
    near, own = slice(0, count - 1), np.arange(count)
    all_moments = _moments(law, lows, highs, 2 * MODES, rates, sloped=2 * count - 1)
    staying = _moments(law, lows[:count], highs[:count], 1, rates)[..., 0] if rates.any() else None
    for k, moments in enumerate(all_moments):
        work.spend(cost(edges))
        pairs = moments[count:].reshape(3, len(a), -1).swapaxes(0, 1).copy()
        touching, pairs[near, 0] = pairs[near, 0].copy(), 0
        live = np.flatnonzero(pairs.any(axis=(1, 2)))
        blocks = np.zeros((len(a), MODES**2), moments.dtype)
        for part in np.array_split(live, 1 + len(live) // BLOCKS_IN_A_BATCH):
            terms = ratios[part, :, None, None] * pairs[part, None]
            blocks[part] = terms.reshape(len(part), len(whole)) @ whole
        # Where the shift starts from 0, the overlap less its start has been divided by θ.
        blocks[near] += np.tensordot(ratios[near, :, None] * touching[:, None], slopes[:-1], 2)
        blocks = blocks.reshape(-1, MODES, MODES) * narrow[:, None, None]
        mirrored = widths[a] > widths[b]
        blocks[mirrored] = blocks[mirrored].swapaxes(1, 2) * _SIGNS
        leaving = law.sf(highs[:count]) if staying is None else 1 - staying[k]
        inside = (moments[:count] @ slopes[-1]).reshape(-1, MODES, MODES)
        matrix = np.zeros((count, MODES, count, MODES), moments.dtype)
        matrix[a, :, b] = blocks
        inside -= np.multiply.outer(leaving, np.diag(1 / _NORMS))
        matrix[own, :, own] = inside * widths[:, None, None]
        yield matrix.reshape(count * MODES, -1)


def _inverse_norms(edges: Array) -> Array:
    """Return 1 / ∫ P_m² for each basis function."""
    return np.outer(1 / np.diff(edges), _NORMS).ravel()


def collect(edges: Array, law: Law, premium: float, rates: Array = _NO_DISCOUNT) -> Iterator[Array]:
    """Yield D for f(y) → E exp(-qT) f(y + premium T), for each q; f is 0 past the last edge."""
    scale = _inverse_norms(edges)
    if premium:
        return (scale[:, None] * matrix for matrix in _forward(edges, law, premium, rates))
    ends = np.array([0.0, min(law.support()[1], 1 / TINY)])
    kept = _moments(law, ends[:1], ends[1:], 1, rates).ravel() if rates.any() else [1.0]
    return ((share - 1) * np.eye(len(scale)) for share in kept)


def pay(edges: Array, law: Law) -> Array:
    """Return D for f(y) → E[f(y - X); X <= y]."""
    return _inverse_norms(edges)[:, None] * next(_forward(edges, law, 1.0, _NO_DISCOUNT)).T


def falls(edges: Array, law: Fall, drags: Array) -> Iterator[tuple[Array, Array]]:
    """Yield `pay` and `tail` for a fall that is weighed by exp(-d × distance), for each d."""
    scale = _inverse_norms(edges)
    # The tail of an exponential law is its density times its mean.
    tails = law.mean() * _moments(law, edges[:-1], edges[1:], MODES, drags)
    for matrix, ruin in zip(_forward(edges, law, 1.0, drags), tails, strict=True):
        yield scale[:, None] * matrix.T, scale * ruin.ravel()


def penalised(edges: Array, law: Law, penalty: Penalty) -> Array:
    """Return the coefficients of y → E[penalty(X - y); X > y].

    That is what paying makes of a function of negative surpluses, on panels of their own.
    """
    if isinstance(law, Fall):
        return penalty.at_zero() * tail(edges, law)
    deficits, series, _ = penalty.polynomials
    mirrored = (series[::-1] * _SIGNS[0]).ravel()
    both = next(_forward(np.append(-deficits[::-1], edges[1:]), law, 1.0, _NO_DISCOUNT))
    return _inverse_norms(edges) * (mirrored @ both[: len(mirrored), len(mirrored) :])


@cache
def _running_means() -> Array:
    """Return the Legendre coefficients, in θ, of the mean of each P_n(2s - 1) over 0 < s < θ."""
    nodes, weights, analyse = gauss(MODES)
    shares = (nodes + 1) / 2
    return analyse @ (weights / 2 @ legvander(2 * np.outer(shares, shares) - 1, MODES - 1))


def tail(edges: Array, law: Law) -> Array:
    """Return the coefficients of y → P(X > y), which keep their digits on a very wide panel."""
    moments = _moments(law, edges[:-1], edges[1:], MODES, sloped=len(edges))[0]
    coefficients = moments @ _running_means() * _NORMS
    coefficients[:, 0] += law.sf(edges[1:])
    return coefficients.ravel()


def grow(edges: Array, law: Law, perpetuity: float, rates: Array = _NO_DISCOUNT) -> Iterator[Array]:
    """Yield D for f(y) → E (1 + I)^-q f(y + (y + perpetuity) I), for each q."""
    count = len(edges) - 1
    a, b, interest, weights = _growth_rule(edges, law, perpetuity, rates)
    blocks = np.zeros((len(a), len(rates), MODES**2), weights.dtype)
    widths, s = np.diff(edges), (gauss(MODES)[0] + 1) / 2
    for part in np.array_split(np.arange(len(a)), 1 + interest.size // NODES_IN_A_BATCH):
        work.spend(cost(edges[:1]) + WORK_PER_MOMENT * MODES**2 * interest[part].size)
        i, j, rate = a[part, None, None], b[part, None, None], interest[part, :, None]
        growth, earned = 1 + rate, perpetuity * rate
        start = np.maximum(edges[i], (edges[j] - earned) / growth)
        length = (np.minimum(edges[i + 1], (edges[j + 1] - earned) / growth) - start).clip(0)
        y = start + length * s
        before = ((y - edges[i]) / widths[i]).clip(0, 1)
        after = ((y * growth + earned - edges[j]) / widths[j]).clip(0, 1)
        overlaps = _products(before, after, length).reshape(*rate.shape[:2], MODES**2)
        blocks[part] = weights[:, part].swapaxes(0, 1) @ overlaps
    pairs = sparse.csr_array((np.ones(len(a)), (a * count + b, range(len(a)))), (count**2, len(a)))
    for own in blocks.swapaxes(0, 1):
        work.spend(cost(edges) / 2)
        matrix = (pairs @ own).reshape(count, count, MODES, MODES)
        square = matrix.swapaxes(1, 2).reshape(count * MODES, -1)
        yield _inverse_norms(edges)[:, None] * square - np.eye(len(square))


def _growth_rule(edges: Array, law: Law, perpetuity: float, discounts: Array) -> _GrowthRule:
    """Sum over a few atoms; for any other law, integrate a polynomial that matches the overlap."""
    rates, masses = law.rule()
    count = len(edges) - 1
    if len(rates) <= 2 * MODES:
        rate, a = np.repeat(rates, count), np.tile(np.arange(count), len(rates))
        owner, b, _, _ = split(edges[a] * (1 + rate), edges[a + 1] * (1 + rate), edges)
        weights = np.repeat(masses, count)[None, owner, None]
        return _GrowthRule(a[owner], b, rate[owner, None], weights)
    likely, (low, high) = 1 + rates[masses > NEGLIGIBLE_WEIGHT], law.support()
    least = max((1 + low) * (1 - 1e3 * TIE), likely.min() / GROWTH_MARGIN, LEAST_GROWTH)
    most = min(1 + high, likely.max() * GROWTH_MARGIN, GREATEST_GROWTH)
    cuts = np.geomspace(least, most, 2 + int(np.log(most / least) / LOG_GROWTH_IN_A_PIECE)) - 1
    # The overlap is smooth in the rate until an edge of one panel passes an edge of the other.
    a, b = (index.ravel() for index in np.indices((count, count)))
    points = np.maximum(edges, edges[1] / GREATEST_GROWTH**2)
    passing = [
        (points[to] - points[start]) / (points[start] + perpetuity)
        for start in (a, a + 1)
        for to in (b, b + 1)
    ]
    ends = np.sort(passing, axis=0)
    owner, _, starts, stops = split(ends[:-1].ravel(), ends[1:].ravel(), cuts)
    nodes, _, analyse = gauss(GROWTH_NODES)
    weights = _moments(law, starts, stops, len(nodes), discounts, in_logs=True) @ analyse
    live = abs(weights[0]).sum(axis=1) > NEGLIGIBLE_WEIGHT
    pair = owner[live] % len(a)
    interest = starts[live, None] + np.outer((stops - starts)[live], (nodes + 1) / 2)
    return _GrowthRule(a[pair], b[pair], interest, weights[:, live])
