"""A penalty on the deficit at ruin, which the reader gives as a function that may jump.

It is held as polynomials on panels of deficit, cut where it jumps or bends. How much a deficit
matters is judged by the claims' tail there: no deficit is likelier than that, but for a factor.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legval

from ruinlib._inputs import Array
from ruinlib._numerics import TIE, TINY, gauss
from ruinlib.laws import Law
from ruinlib.models import ZERO
from ruinlib.models.clocks import Fall
from ruinlib.solvers import work
from ruinlib.solvers.rounding import rounded_tail

#: Deficits are scanned at these multiples of the smallest claim's size, 32 to a doubling.
SCAN = 2.0 ** np.arange(-20, 300, 1 / 32)
#: Panels start out this many times as long as the one before.
WIDENING = 4.0
#: The share of the penalty's weight that one panel may get wrong, or that may lie past the last.
NEGLIGIBLE_SHARE = 1e-13
#: Terms of each polynomial, and the points at which it is compared with the function.
TERMS, SAMPLES = 12, 1024
#: A function that needs more panels than this is too rough. Each jump takes one.
MOST_PANELS = 150
#: A jump or a bend is closed in on with this many points at a time, until rounding stops that.
ZOOM_POINTS, ZOOMS = 64, 14
#: One this near to a panel's end, as a share of its width, is at the end.
AT_THE_END = 1e-9
#: A bend keeps its change of slope when the spacing shrinks; a smooth curve keeps less than this.
KEPT_BY_A_BEND = 0.25
#: The work for each point of a lattice of deficits, high enough to keep their number within memory.
WORK_PER_DEFICIT = 500.0


class Polynomials(NamedTuple):
    """A function on panels: their ends, the Legendre series on each, and where it is not smooth."""

    edges: Array
    series: Array
    corners: Array


class Penalty:
    """A function of the deficit, for these claims and for surpluses up to `reach`."""

    def __init__(self, function: Callable[[Array], Any], claims: Iterable[Law], reach: float):
        self._function = function
        parts = {part for claim in claims for _, part in claim.parts()}
        laws = [part for part in parts if part != ZERO and not isinstance(part, Fall)]
        size = min((law.magnitude() for law in laws), default=1.0)
        self._deficits = np.append(0, size * SCAN)
        with np.errstate(all="ignore"):
            sizes = abs(self._evaluate(self._deficits[1:]))
        self._density, end = np.zeros(len(self._deficits)), size
        for law in laws:
            for surplus in (0.0, reach):
                end = max(end, self._weigh(law, surplus, sizes))
        self._envelope = np.fmax.accumulate(np.where(self._deficits[1:] <= end, sizes, 0))
        self._size, self._end = size, end

    def __call__(self, deficits: Array) -> Array:
        values = self._evaluate(deficits)
        if not np.isfinite(values).all():
            where = deficits[~np.isfinite(values)][0]
            raise ValueError(f"the penalty is NaN or infinite at a deficit of {where:g}")
        return values

    def _evaluate(self, deficits: Array) -> Array:
        work.spend(10 * work.CALL + 10 * work.ELEMENT * deficits.size)
        try:
            values = np.asarray(self._function(deficits.flatten()), float)
            return np.broadcast_to(values, deficits.size).reshape(deficits.shape)
        except (TypeError, ValueError) as error:
            raise TypeError(
                "penalty must take an array of deficits and return a number for each; write it "
                f"with NumPy, or wrap it in np.vectorize ({error})"
            ) from error

    def at_zero(self) -> float:
        """Return the penalty for ruin that leaves no deficit."""
        return float(self(np.zeros(1))[0])

    def envelope(self, deficits: Array) -> Array:
        """Return the greatest size of the penalty that was seen up to each deficit."""
        return np.interp(deficits, self._deficits[1:], self._envelope)

    def tail(self, claim: Law, surplus: Array) -> Array:
        """Return E[penalty(X - y); X > y] for each surplus y, by the law's own quadrature."""
        payable = surplus * (1 + TIE)
        if isinstance(claim, Fall):
            return self.at_zero() * claim.sf(payable)
        edges = self.polynomials.edges
        cuts, total = payable[:, None] + edges, np.zeros(len(surplus))
        for interval, amounts, weights in claim.rules_between(
            cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        ):
            owner = interval // (len(edges) - 1)
            terms = weights * self(amounts - surplus[owner, None])
            total += np.bincount(owner, terms.sum(axis=1), len(surplus))
        return total

    def tail_on_lattice(self, claim: Law, spacing: float, cells: int) -> Array:
        """Return `tail` at the first multiples of `spacing`, for claims that are multiples too."""
        count = round(max(self._end, claim.atoms().values.max()) / spacing)
        work.spend(WORK_PER_DEFICIT * count)
        tail = rounded_tail(claim, spacing, count + 1, "centre")
        count = int(np.count_nonzero(tail))
        if not count:
            return np.zeros(cells)
        penalties = self(spacing * np.arange(1, count + 1))
        later = np.cumsum(abs(penalties * tail[:count])[::-1])[::-1]
        penalties = penalties[: np.count_nonzero(later >= NEGLIGIBLE_SHARE**2 * later[0])]
        masses = np.append(-np.diff(tail), np.zeros(cells))[: cells + len(penalties) - 1]
        # An FFT would lose the small masses, by which a steep penalty counts for most.
        work.spend(work.ELEMENT * cells * len(penalties) / 4)
        return np.correlate(masses, penalties, "valid")

    def _weigh(self, claim: Law, surplus: float, sizes: Array) -> float:
        """Take note of how much each deficit matters, and return the last that does."""
        tail = claim.sf(surplus + self._deficits)
        tail[tail <= tail[-1]] = 0  # A table's tail stays at its last value.
        likely = np.flatnonzero(tail[:-1])
        if not likely.size:
            return 0.0
        with np.errstate(all="ignore"):
            weights = sizes[likely] * tail[likely] * np.diff(self._deficits)[likely]
        if np.isnan(weights).any():
            self(self._deficits[1:][likely][np.isnan(weights)])
        later = np.cumsum(weights[::-1])[::-1]
        if not later[0]:
            return 0.0
        last = int(np.flatnonzero(later >= NEGLIGIBLE_SHARE * later[0])[-1])
        # From a large surplus, a light tail's table may end before the weights are negligible.
        is_endless = last == likely[-1] and claim.support()[1] == np.inf and not surplus
        if np.isinf(later[0]) or is_endless:
            raise ValueError(
                "the penalty grows too fast for the claims' tail, so its mean is infinite or "
                "nearly so; cap it with np.minimum"
            )
        self._density = np.maximum(self._density, tail / later[0])
        # That weight is the size at sample last + 1, which may last until the one after.
        return float(self._deficits[min(last + 2, len(self._deficits) - 1)])

    @cached_property
    def polynomials(self) -> Polynomials:
        """The function on panels, cut from the left until a polynomial stands for it on each."""
        count = np.ceil(np.log(self._end / self._size) / np.log(WIDENING))
        edges = np.unique([0, *(self._size * WIDENING ** np.arange(count)), self._end]).tolist()
        nodes, _, analyse = gauss(TERMS)
        places = (2 * np.arange(SAMPLES) + 1) / SAMPLES - 1
        places = np.concatenate([[AT_THE_END - 1], places, [1 - AT_THE_END]])
        found, corners = list[Array](), []
        while len(found) + 1 < len(edges):
            if len(edges) > MOST_PANELS:
                raise ValueError("the penalty has too many jumps, or is too rough, to integrate")
            left, right = edges[len(found) :][:2]
            half = (right - left) / 2
            series = analyse @ self(left + half * (nodes + 1))
            deficits = left + half * (places + 1)
            values = self(deficits)
            errors = abs(legval(places, series) - values)
            density = self._density[np.searchsorted(self._deficits, deficits, "right") - 1]
            if 2 * half * np.mean(errors * density) <= NEGLIGIBLE_SHARE:
                found.append(series)
                continue
            corner = self._corner(deficits, values)
            if corner is not None:
                corners.append(corner)
            edges.insert(len(found) + 1, left + half if corner is None else corner)
        return Polynomials(np.array(edges), np.array(found), np.array(corners))

    def _corner(self, deficits: Array, values: Array) -> float | None:
        """Close in on the sharpest change of slope. Return its place if it is a jump or a bend."""
        x, changes = deficits, []
        for _ in range(ZOOMS):
            bends = abs(np.diff(np.diff(values) / np.maximum(np.diff(x), TINY)))
            k = int(bends.argmax())
            place = float(x[k + 1])
            changes.append(bends[k])
            if len(changes) == 2 and changes[1] < KEPT_BY_A_BEND * changes[0]:
                return None
            if x[k + 2] - x[k] <= ZOOM_POINTS * np.spacing(place):
                break
            x = np.linspace(x[k], x[k + 2], ZOOM_POINTS)
            values = self(x)
        margin = AT_THE_END * (deficits[-1] - deficits[0])
        return place if deficits[0] + margin < place < deficits[-1] - margin else None
