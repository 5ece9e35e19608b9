"""The constants of the two-sided bound: the extremes of a ratio that measures the overshoot.

With Z = X - cT the loss of a step from one state,

    A(u) = 1 / E[exp(r (Z - u)) | Z > u],        for the u >= 0 with P(Z > u) > 0.

Two facts guide the search. E[exp(rZ) | Z > u] never falls, so between a and b

    A(b) exp(-r (b - a)) <= A(u) <= A(a) exp(r (b - a)),

which shows the cells that may hide an extreme. And if the mgf of Z ends at β, then 1 - r/β lies
between the lower and the upper limit of A at infinity; for a bounded Z, A tends to 1 at its end.
"""

import math
from collections.abc import Sequence

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import TIE, log_mean_exp
from ruinlib.bounds._moves import components, income_law, worst_loss
from ruinlib.laws import Law
from ruinlib.laws.continuous import Continuous
from ruinlib.laws.table import Function
from ruinlib.models import Move, money_unit

#: The search ends where P(Z > u) has fallen to this share of P(Z > 0).
_FAR_TAIL = 1e-30
#: The extremes are moved outwards by this share, to cover the error of quadrature.
_MARGIN = 1e-9


def extreme_ratio(moves: Sequence[Move], r: float, sign: int) -> float:
    """Return the supremum (`sign` 1) or the infimum (`sign` -1) of A over one state's moves."""
    moves = [move for move in moves if worst_loss(move) > 0]
    if not moves:
        return float(sign < 0)
    if any(move.claim.log_mgf(r) == math.inf for move in moves):
        return 0.0
    pairs = [(m.probability, m.claim, income_law(m)) for move in moves for m in components(move)]
    best = max(sign * limit for limit in far_ratios([claim for _, claim, _ in pairs], r))
    if best < 1:
        terms = [(weight, _tails(claim, income, r)) for weight, claim, income in pairs]
        grid = _grid(pairs, money_unit(moves))
        found = _search(lambda u: np.sum([w * f(u) for w, f in terms], axis=0), grid, r, sign)
        best = max(best, found)
    return min(sign * best * (1 + sign * _MARGIN), 1.0)


def far_ratios(claims: list[Law], r: float) -> list[float]:
    """Return the limits of A at the far end; a lattice makes it a sawtooth there."""
    rate = min(claim.mgf_limit() for claim in claims)
    limits = [1 - r / rate]
    for claim in claims:
        if claim.mgf_limit() == rate < math.inf and len(atoms := claim._atoms()[0]) > 1:
            span = atoms[-1] - atoms[-2]
            top = math.expm1((r - rate) * span) / math.expm1(-rate * span)
            limits += [top, top * math.exp(-r * span)]
    return limits


def _excess(claim: Law, r: float) -> Function:
    """Return x -> E[exp(r (X - x)); X > x], counting what lies beyond the tabulated law."""
    total = claim.log_mgf(r)
    tail: Function
    if isinstance(claim, Continuous):
        tilted = claim._table.reweighted(math.inf, r)
        _, values, weights = claim._table.nodes(tilted.edges[:-1], tilted.edges[1:])
        tail = tilted.sf
    else:
        tail, (values, weights) = claim._tilted(r).sf, claim._atoms()
    beyond = -math.expm1(log_mean_exp(r * values, weights) - total)
    beyond *= beyond > 1e-10 and claim.support()[1] == math.inf
    return lambda x: np.exp(total - r * x + np.log((1 - beyond) * tail(x) + beyond))


def _tails(claim: Law, income: Law, r: float) -> Function:
    """Return u -> P(Z > u) and E[exp(r (Z - u)); Z > u], for laws that are not mixtures."""
    excess = _excess(claim, r)
    if not isinstance(income, Continuous):
        amounts, masses = income._atoms()
        return lambda u: np.array([f(u[:, None] + amounts) @ masses for f in (claim.sf, excess)])
    table = income._table
    last = table.edges[np.count_nonzero(table.tails[:-1] > 1e-17)]
    if isinstance(claim, Continuous):
        edges = np.concatenate([[-np.inf], claim._table.edges, [np.inf]])

        def by_income(u: Array) -> Array:
            cuts = np.minimum(edges - u[:, None], last)
            owner, y, weights = table.nodes(cuts[:, :-1].ravel(), cuts[:, 1:].ravel())
            owner //= len(edges) - 1
            sums = ((f(u[owner, None] + y) * weights).sum(axis=1) for f in (claim.sf, excess))
            return np.array([np.bincount(owner, part, len(u)) for part in sums])

        return by_income
    (sizes, chances), discount = claim._atoms(), income.log_mgf(-r)
    tilted = table.reweighted(math.inf, -r)

    def by_claim(u: Array) -> Array:
        room = sizes - u[:, None]
        plain, weighted = 1 - table.sf(room), 1 - tilted.sf(room)
        plain[plain < 1e-10] = 0  # Only rounding is left of such a difference.
        weighted = np.log(weighted * (plain > 0) * chances)
        weighted = np.exp(r * room + discount + weighted).sum(axis=1)
        unlisted = excess(sizes[-1:]) * np.exp(r * room[:, -1] + discount)
        return np.array([plain @ chances, weighted + np.nan_to_num(unlisted)])

    return by_claim


def _landmarks(law: Law) -> Array:
    """Return the finite ends of the support, and the atoms, thinned to a few hundred."""
    atoms = law._atoms()[0]
    atoms = atoms[law.sf(atoms) > _FAR_TAIL**2] if law.support()[1] == math.inf else atoms
    points = np.concatenate([atoms[:: -1 - len(atoms) // 256], law.support()])
    return points[points < math.inf]


def _grid(pairs: list[tuple[float, Law, Law]], unit: float) -> Array:
    """Return points spread over the range of each part of Z, and on both sides of its jumps."""
    points = [np.zeros(1)]
    for _, claim, income in pairs:
        ends = claim._table.edges if isinstance(claim, Continuous) else claim._atoms()[0]
        shift = income.support()[0]
        far = ends[np.argmax(claim.sf(ends) <= _FAR_TAIL * claim.sf(shift))] - shift
        points.append(far * np.linspace(0, 1, 33) ** 2)
        jumps = np.subtract.outer(_landmarks(claim), _landmarks(income)).ravel()
        jumps = np.unique(jumps[(jumps >= -TIE * unit) & (jumps <= far)])
        # Thinning must spare the first jumps, where a falling hazard has its extreme.
        first = claim._atoms()[0] - shift
        jumps = np.append(jumps[:: -1 - len(jumps) // 512], first[first >= 0][:16])
        points += [jumps + side * 10 * TIE * (jumps + shift + unit) for side in (-1, 1)]
    return np.unique(np.concatenate(points).clip(0))


def _search(tails: Function, u: Array, r: float, sign: int) -> float:
    """Return the largest sign * A, halving the cells beside it and those that may hide more."""

    def evaluate(points: Array) -> Array:
        with np.errstate(all="ignore"):
            batches = [tails(points[k : k + 16]) for k in range(0, len(points), 16)]
            plain, weighted = np.hstack(batches)
            return np.array([plain, np.where(weighted > 0, sign * plain / weighted, -1)])

    plain, values = evaluate(u)
    kept = plain > _FAR_TAIL * plain[0]
    if not kept.any():  # A loss is too rare for floating point; 0 <= A <= 1 is all that is known.
        return float(sign > 0)
    u, values = u[kept], values[kept]
    for _ in range(28 if len(u) > 1 else 0):
        growth = np.exp((sign * r * np.diff(u)).clip(max=700))
        room = (values[:-1] if sign > 0 else values[1:]) * growth
        beside = np.clip(values.argmax() + np.array([-1, 0]), 0, len(u) - 2)
        cells = np.union1d(beside, np.argsort(room)[-4:])
        middles = (u[cells] + u[cells + 1]) / 2
        u, values = np.insert([u, values], cells + 1, [middles, evaluate(middles)[1]], axis=1)
    return float(values.max())
