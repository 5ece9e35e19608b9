"""The constants of the two-sided bound: the extremes of a ratio that measures the overshoot.

With Z = X - cT the loss of a step from one state,

    A(u) = 1 / E[exp(r (Z - u)) | Z > u],        for the u >= 0 with P(Z > u) > 0.

Two facts guide the search. E[exp(rZ) | Z > u] never falls, so between a and b

    A(b) exp(-r (b - a)) <= A(u) <= A(a) exp(r (b - a)),

which shows the cells that may hide an extreme. And the limits of A at infinity are those of the
claims alone.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import LOG_LARGEST, TIE, log_mean_exp
from ruinlib.bounds._far_tail import far_ratios
from ruinlib.bounds._moves import components, income_law, worst_loss
from ruinlib.laws import Law
from ruinlib.laws.continuous import Continuous
from ruinlib.laws.phase_type import Gamma
from ruinlib.laws.table import Function
from ruinlib.models import Move, money_unit

#: The search ends where P(Z > u) has fallen to this share of P(Z > 0).
_FAR_TAIL = 1e-30
#: The extremes are moved outwards by this share, to cover the error of quadrature.
_MARGIN = 1e-9
#: A probability found as 1 less another is only rounding below this.
_CANCELLED = 1e-10
#: Above that it may be out by this much, and is moved so that the extreme moves outwards.
_CANCELLATION_ERROR = 1e-14
#: The integral over the income ends where this much of its tail is left, which is below rounding.
_INCOME_TAIL = 1e-17
#: The search starts from so many points, evenly spread, and those beside the jumps.
_FIRST_POINTS = 33
#: Each point costs an integral, so the atoms of a law and the jumps of A are thinned to so many.
_MOST_ATOMS, _MOST_JUMPS = 256, 512
#: Thinning spares so many of the first jumps, where a falling hazard has its extreme.
_FIRST_JUMPS = 16
#: A is tried at this relative distance on each side of a jump, well clear of a tie.
_BESIDE = 10 * TIE
#: So many halvings bring a point within `_MARGIN` of an extreme.
_HALVINGS = 28
#: In each, so many of the cells that could hide the most are halved too.
_SUSPECT_CELLS = 4
#: Points are evaluated so many at a time, which limits the memory for large samples.
_BATCH = 16


class _Part(NamedTuple):
    """A component of Z: a claim less an income, of which neither is a mixture."""

    probability: float
    claim: Law
    income: Law


def extreme_ratio(moves: Sequence[Move], r: float, sign: int) -> float:
    """Return the supremum (`sign` 1) or the infimum (`sign` -1) of A over one state's moves."""
    moves = [move for move in moves if worst_loss(move) > 0]
    if not moves:  # No u has P(Z > u) > 0, so this state leaves the extreme to the others.
        return 0.0 if sign > 0 else 1.0
    if any(move.claim.log_mgf(r) == math.inf for move in moves):
        return 0.0
    parts = [_Part(m.probability, m.claim, income_law(m)) for one in moves for m in components(one)]
    best = max(sign * limit for limit in far_ratios([part.claim for part in parts], r))
    if best < 1:
        terms = [(part.probability, _tails(part.claim, part.income, r, sign)) for part in parts]
        points = _first_points(parts, money_unit(moves))
        found = _search(lambda u: np.sum([w * f(u) for w, f in terms], axis=0), points, r, sign)
        best = max(best, found)
    return min(sign * best * (1 + sign * _MARGIN), 1.0)


def _excess(claim: Law, r: float) -> Function:
    """Return x -> E[exp(r (X - x)); X > x], counting what lies beyond the tabulated law."""
    total = claim.log_mgf(r)
    tail: Function
    if isinstance(claim, Gamma):  # Its tilted law is known in full, and needs no table.
        tail, listed = claim.tilted(r).sf, total
    elif isinstance(claim, Continuous):
        tilted = claim.table.reweighted(math.inf, r)
        _, values, weights = claim.table.nodes(tilted.edges[:-1], tilted.edges[1:])
        tail, listed = tilted.sf, log_mean_exp(r * values, weights)
    else:
        values, weights = claim.atoms()
        tail, listed = claim.tilted(r).sf, log_mean_exp(r * values, weights)
    beyond = -math.expm1(listed - total)
    if beyond <= _CANCELLED or claim.support()[1] < math.inf:
        beyond = 0.0
    return lambda x: np.exp(total - r * x + np.log((1 - beyond) * tail(x) + beyond))


def _tails(claim: Law, income: Law, r: float, sign: int) -> Function:
    """Return u -> P(Z > u) and E[exp(r (Z - u)); Z > u], for laws that are not mixtures."""
    excess = _excess(claim, r)
    if not isinstance(income, Continuous):
        amounts, masses = income.atoms()
        return lambda u: np.array([f(u[:, None] + amounts) @ masses for f in (claim.sf, excess)])
    table = income.table
    last = table.edges[np.count_nonzero(table.tails[:-1] > _INCOME_TAIL)]
    if isinstance(claim, Continuous):
        edges = np.concatenate([[-np.inf], claim.table.edges, [np.inf]])

        def by_income(u: Array) -> Array:
            cuts = np.minimum(edges - u[:, None], last)
            owner, y, weights = table.nodes(cuts[:, :-1].ravel(), cuts[:, 1:].ravel())
            owner //= len(edges) - 1
            sums = ((f(u[owner, None] + y) * weights).sum(axis=1) for f in (claim.sf, excess))
            return np.array([np.bincount(owner, part, len(u)) for part in sums])

        return by_income
    (sizes, chances), discount = claim.atoms(), income.log_mgf(-r)
    tilted = table.reweighted(math.inf, -r)

    def by_claim(u: Array) -> Array:
        room = sizes - u[:, None]
        plain, weighted = 1 - table.sf(room), 1 - tilted.sf(room)
        plain = np.where(plain > _CANCELLED, plain + sign * _CANCELLATION_ERROR, 0)
        weighted = np.log(np.where(plain > 0, weighted * chances, 0))
        weighted = np.exp(r * room + discount + weighted).sum(axis=1)
        unlisted = excess(sizes[-1:]) * np.exp(r * room[:, -1] + discount)
        return np.array([plain @ chances, weighted + np.nan_to_num(unlisted)])

    return by_claim


def _thinned(points: Array, most: int) -> Array:
    """Return evenly chosen points, among them the last."""
    return points[:: -1 - len(points) // most]


def _landmarks(law: Law) -> Array:
    """Return the finite ends of the support, and the atoms, thinned to a few hundred."""
    atoms = law.atoms().values
    if law.support()[1] == math.inf:
        atoms = atoms[law.sf(atoms) > _FAR_TAIL**2]
    points = np.concatenate([_thinned(atoms, _MOST_ATOMS), law.support()])
    return points[points < math.inf]


def _first_points(parts: list[_Part], unit: float) -> Array:
    """Return points spread over the range of each part of Z, and on both sides of its jumps."""
    points = [np.zeros(1)]
    for _, claim, income in parts:
        ends = claim.table.edges if isinstance(claim, Continuous) else claim.atoms().values
        shift = income.support()[0]
        far = ends[np.argmax(claim.sf(ends) <= _FAR_TAIL * claim.sf(shift))] - shift
        points.append(np.linspace(0, far, _FIRST_POINTS))
        jumps = np.subtract.outer(_landmarks(claim), _landmarks(income)).ravel()
        jumps = np.unique(jumps[(jumps >= -TIE * unit) & (jumps <= far)])
        first = claim.atoms().values - shift
        jumps = np.append(_thinned(jumps, _MOST_JUMPS), first[first >= 0][:_FIRST_JUMPS])
        points += [jumps + side * _BESIDE * (jumps + shift + unit) for side in (-1, 1)]
    return np.unique(np.concatenate(points).clip(0))


def _search(tails: Function, u: Array, r: float, sign: int) -> float:
    """Return the largest sign * A, halving the cells beside it and those that may hide more."""

    def evaluate(points: Array) -> Array:
        with np.errstate(all="ignore"):
            batches = [tails(points[k : k + _BATCH]) for k in range(0, len(points), _BATCH)]
            plain, weighted = np.hstack(batches)
            return np.array([plain, np.where(weighted > 0, sign * plain / weighted, -1)])

    plain, values = evaluate(u)
    kept = plain > _FAR_TAIL * plain[0]
    if not kept.any():  # A loss is too rare for floating point; 0 <= A <= 1 is all that is known.
        return 1.0 if sign > 0 else 0.0
    u, values = u[kept], values[kept]
    for _ in range(_HALVINGS if len(u) > 1 else 0):
        growth = np.exp((sign * r * np.diff(u)).clip(max=LOG_LARGEST))
        room = (values[:-1] if sign > 0 else values[1:]) * growth
        beside = np.clip(values.argmax() + np.array([-1, 0]), 0, len(u) - 2)
        cells = np.union1d(beside, np.argsort(room)[-_SUSPECT_CELLS:])
        middles = (u[cells] + u[cells + 1]) / 2
        u, values = np.insert([u, values], cells + 1, [middles, evaluate(middles)[1]], axis=1)
    return float(values.max())
