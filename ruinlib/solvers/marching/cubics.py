"""Cubic interpolation on a uniform grid, and the rounding of a law that is its transpose.

Rounding to the two nearest nodes adds a variance that depends on where in its cell an atom lies,
which changes erratically as the grid is halved. Rounding to four nodes adds none, at the price of
small negative masses.
"""

from typing import Any, NamedTuple

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import snap
from ruinlib.laws import Law
from ruinlib.solvers import work

#: The nodes of a cubic.
NODES = 4
#: A mass of a rounded law below this is far under the rounding of a sum.
NEGLIGIBLE_ENTRY = 1e-20
#: The work for each node of a law's quadrature, and the usual number of those in a cell.
WORK_PER_NODE = 120.0
NODES_IN_CELL = 16
#: The work in asking a law for a quadrature, however short.
WORK_PER_RULE = 150 * work.CALL


class Stencil(NamedTuple):
    """For each of some places, the first of four consecutive nodes, and the weight of each."""

    first: Array
    weights: list[Array]

    def read(self, values: Array) -> Array:
        """Interpolate a vector. Beyond its ends it is taken to be constant."""
        result = self.weights[0] * values.take(self.first, mode="clip")
        for k in range(1, NODES):
            result += self.weights[k] * values.take(self.first + k, mode="clip")
        return result

    def spread(self, masses: Array, count: int) -> Array:
        """Share each place's mass among its nodes, and return the first `count` of those."""
        total = np.zeros(count)
        for k, weight in enumerate(self.weights):
            total += np.bincount(self.first + k, weight * masses, count)[:count]
        return total


def weights_at(z: Any) -> list[Any]:
    """Return Lagrange's weights for the nodes 0, 1, 2 and 3."""
    one, two, three = z - 1, z - 2, z - 3
    low, high = z * one, two * three
    return [one * high / -6, z * high / 2, low * three / -2, low * two / 6]


def centred(places: Array) -> Stencil:
    """Return the stencils that have two nodes on each side of their place."""
    first = np.floor(places) - 1
    return Stencil(first.astype(int), weights_at(places - first))


def within_periods(places: Array, period: int) -> Stencil:
    """Return stencils that cross no multiple of `period`, if they fit between two."""
    if period < NODES - 1:
        return centred(places)
    start = period * np.floor(places / period)
    first = np.clip(np.floor(places) - 1, start, start + period - (NODES - 1))
    return Stencil(first.astype(int), weights_at(places - first))


def of_amounts(places: Array) -> Stencil:
    """Return stencils with no node below zero.

    The first cell takes a parabola, since a lopsided cubic would magnify oscillations.
    """
    first, weights = centred(places)
    z = places
    parabola = [(z - 1) * (z - 2) / 2, z * (2 - z), z * (z - 1) / 2, np.zeros(len(z))]
    chosen = [np.where(first < 0, *pair) for pair in zip(parabola, weights, strict=True)]
    return Stencil(first.clip(0), chosen)


def rounded(law: Law, spacing: float, count: int) -> Array:
    """Return the masses of a law's positive values at `count` multiples of `spacing`.

    They keep the law's first moments in every cell.
    """
    edges = spacing * np.arange(count + 2)
    masses = np.zeros(count + NODES + 1)
    for _, amounts, chances in law.rules_between(edges[:-1], edges[1:]):
        work.spend(WORK_PER_RULE + WORK_PER_NODE * amounts.size)
        stencil = of_amounts(snap(amounts.ravel().clip(0, edges[-1]) / spacing))
        masses += stencil.spread(chances.ravel(), len(masses))
    # What the quadrature misses of the total would be taken for ruin, however large the surplus.
    values, chances = law.atoms()
    masses[0] += 1 - chances[values == 0].sum() - law.sf(edges[-1]) - masses.sum()
    return masses[:count]
