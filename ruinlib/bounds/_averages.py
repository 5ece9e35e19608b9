"""The constants of the bounds from averages, on a grid of the free ones: b, c and h.

For each choice, a, ε, d and D are the sharpest numbers that meet the theorem's conditions. They
separate: a depends on b alone, ε on b and c, and d and D on b and h.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ruinlib._inputs import Array, positive, whole
from ruinlib.bounds._hypotheses import require
from ruinlib.bounds._one_sided import Loss
from ruinlib.bounds._walk import Walk

_LATEST_START = 2**15


class Grid(NamedTuple):
    """The constants for every choice. The four axes are b, c, h and δ."""

    b: Array
    c: Array
    h: Array
    a: Array
    epsilon: Array
    d: Array
    #: The greatest average, and the logarithm of the greatest product, of E max(exp(hξ), 1), n < b.
    early_mean: Array
    early_log: Array
    caveat: str

    def room(self, delta: Array | float) -> Array:
        """Return Δ."""
        return self.a - self.epsilon - delta * self.cost()

    def cost(self) -> Array:
        """Return what Δ loses per unit of δ."""
        with np.errstate(over="ignore"):
            return np.minimum(self.h * self.d * np.maximum(self.c**2 / 2, 2 / self.h**2), 1e300)

    def greatest_delta(self, delta: float | None) -> Array:
        """Return the greatest δ with Δ >= 0, and require that a given δ can stay below it."""
        greatest = np.clip(self.room(0) / self.cost(), 0, 0.5) * (self.d < 1e200)
        require(greatest.max() > 0, "an exponential moment of order h within floating point")
        if delta is not None:
            require(
                positive(delta, "delta") <= greatest.max() * (1 + 1e-12),
                f"delta of at most {greatest.max():.6g} with these constants, not {delta:g}",
            )
        return greatest


def choices(
    walk: Walk, h: Any, c: Any, b: Any, tail: Callable[[Loss, float], float], *, halved: bool
) -> Grid:
    """Work out the sharpest constants; `tail` gives ε, and `halved` asks for Theorem 5's d."""
    h, c = (None if x is None else positive(x, name) for x, name in [(h, "h"), (c, "c")])
    require(h is None or h < walk.limit, f"h below {walk.limit:g}, where the claims' mgf ends")
    firsts, a = _starts(walk, b)
    losses = [Loss(move) for move in walk.moves]
    cuts, tails = _cuts(walk, c, h, a.max(), lambda x: walk.mix(tail(one, x) for one in losses))
    epsilon = walk.averages(tails, firsts)[1]
    useful = (epsilon < a[:, None]).any(axis=0)
    require(
        useful.any(),
        f"large gains that contribute less than the mean profit, but at c = {cuts[-1]:g} they "
        f"contribute {epsilon[a.argmax(), -1]:g} against {a.max():g}",
    )
    cuts, epsilon = cuts[useful], epsilon[:, useful]
    rates = np.array([h]) if h else _rates(walk, cuts)
    orders = np.append(rates, rates / 2) if halved else rates
    growth, halves = np.hsplit(walk.mix(one.growth(orders) for one in losses), [len(rates)])
    moments = growth
    if halved:
        moments = walk.mix([one.no_loss()] for one in losses) + growth - halves
        moments = np.where(growth < 1e200, moments, growth)
    products = np.maximum.accumulate(walk.sums(np.log(growth), firsts.max()))
    by_rate = (
        np.maximum(walk.averages(moments, firsts)[1], 1),
        walk.averages(growth, firsts)[0],
        np.vstack([0 * rates, products])[firsts - 1].clip(0),
    )
    d, early_mean, early_log = (values[:, None, :, None] for values in by_rate)
    b, c, h, _ = np.ix_(firsts, cuts, rates, np.zeros(1))
    a, epsilon = a.reshape(b.shape), epsilon[:, :, None, None]
    return Grid(b, c, h, a, epsilon, d, early_mean, early_log, walk.caveat)


def _starts(walk: Walk, b: int | None) -> tuple[Array, Array]:
    """Return the values of b to try, and a > 0 for each."""
    incomes, means = walk.mix(move.income for move in walk.moves), walk.means()
    require(np.isfinite(incomes).all(), "waits with a finite mean")
    require(
        walk.exact or incomes[walk.head :].max() <= 1.1 * incomes[: walk.head].max(),
        "large gains that are small on average, but the premium per step is still growing at "
        f"step {walk.length}; if it levels off later, raise steps",
    )
    noise, drift = 1e-13 * walk.unit, walk.trend(means)
    walk.require_profit(drift < -noise)
    last = _LATEST_START if walk.exact else walk.head
    if b is None:
        recovery = walk.length + max(np.cumsum(means).max(), 0) / -drift
        count = math.log2(min(8 * recovery, last))
        firsts = np.unique(np.logspace(0, count, 24, base=2).round().astype(int))
    elif (firsts := np.array([whole(b, "b", 1)]))[0] > last:
        raise ValueError(f"b must be at most {last:,}" + ", half of steps" * (not walk.exact))
    a = -walk.averages(means, firsts)[1]
    require(a.max() > noise, f"a mean profit over the first n steps for all n >= b = {firsts[-1]}")
    return firsts[a > noise], a[a > noise]


def _cuts(
    walk: Walk, c: float | None, h: float | None, a: float, tail: Callable[[float], Array]
) -> tuple[Array, Array]:
    """Return the values of c to try, and each step's ε at each of them."""
    if c is not None:
        return np.array([c]), tail(c)[:, None]
    tail_at = {}
    cut = 2 / h if h else a  # A c below 2/h gains nothing, and a - ε is at most c.
    for _ in range(400):
        tail_at[cut] = tail(cut)
        left = tail_at[cut].mean() / a
        if tail_at[cut].max() < 0.02 * a:
            break
        cut *= 2 ** (0.5 if left > 8 else 0.2)
    return np.array(list(tail_at)), np.column_stack(list(tail_at.values()))


def _rates(walk: Walk, cuts: Array) -> Array:
    """Return the values of h to try: 2/c, which costs no more than c does, and some beyond."""
    matched = 2 / cuts[:24]
    larger, smaller = matched[0] * np.array([1.5, 2, 4]), min(matched[-1], walk.limit)
    while walk.cumulants(smaller / 2).max() > 1:  # Rare large claims call for a far smaller h.
        smaller /= 2
    rates = np.concatenate([larger, matched, smaller * 2.0 ** -np.array([0.5, 1, 2, 3, 5, 8])])
    return rates[rates < walk.limit]
