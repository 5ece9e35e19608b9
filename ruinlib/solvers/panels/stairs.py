"""Stairs in ψ that a wide panel smooths away, and how much of them is left at another panel.

If the steps are nearly all of one length, a jump in ψ is repeated at each multiple of that length,
and fades only as their spreads add up. Polynomials of every degree draw the same smooth curve
through many stairs, so comparing degrees shows no error. But the panel in which the stairs are
lost is left unresolved, and the laws say how far they would have lasted.
"""

import math
from typing import NamedTuple

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import TINY
from ruinlib.laws import Law
from ruinlib.laws.base import NOTABLE_MASS, has_many_atoms
from ruinlib.laws.continuous import Continuous
from ruinlib.models import Move
from ruinlib.solvers.panels.galerkin import MODES
from ruinlib.solvers.ripples import QUARTILE
from ruinlib.solvers.steps import one_of_each_kind

#: Stairs need a move that is made again and again, so only this many of the likeliest are tried.
MOST_MOVES = 8
#: A move that goes nowhere is given this share of the first panel as its stride.
SHORTEST_STRIDE = 1e-9


class _Lumps(NamedTuple):
    """A law as a few lumps of probability, each about a centre."""

    centres: Array
    masses: Array
    deviations: Array

    def kept(self, frequencies: Array) -> Array:
        """Return how much of a wave survives a shift by one draw, with the lumps on a last axis.

        Each lump is taken to damp it as a normal law does, and none to cancel another.
        """
        with np.errstate(over="ignore"):
            return self.masses * np.exp(-((frequencies[..., None] * self.deviations) ** 2) / 2)


def lasting(moves: list[Move], edges: Array, horizon: int | None) -> Array:
    """Estimate, at [j, k], the share of what panel k cannot resolve that reaches panel j."""
    likeliest = one_of_each_kind(moves)[:MOST_MOVES]
    return np.max([_lasting(move, edges, horizon) for move in likeliest], axis=0)


def _lasting(move: Move, edges: Array, horizon: int | None) -> Array:
    """Return what `lasting` does, for one move."""
    claim, wait, interest = map(_lumps, (move.claim, move.wait, move.interest))
    surplus, index = edges[:-1], np.arange(len(edges) - 1)
    income = move.premium * move.wait.magnitude() + surplus * move.interest.magnitude()
    gains = income[:, None] - claim.centres
    stride = abs(gains) @ claim.masses + SHORTEST_STRIDE * edges[1]

    # Stairs are no longer than a stride, and a panel resolves those that are long beside it.
    frequency = np.maximum(2 * math.pi / stride, MODES / np.diff(edges))
    # Interest stretches them on the way up, so they are finest at the lower of two panels.
    finest = frequency * np.maximum(stride / stride[np.minimum.outer(index, index)], 1)
    by_claim = claim.kept(finest)
    kept_in_a_step = (
        by_claim.sum(axis=-1)
        * wait.kept(finest * move.premium).sum(axis=-1)
        * interest.kept(frequency * surplus).sum(axis=-1)
    ).clip(max=1)

    # Stairs above a surplus matter only if it can climb to them in time, and without being spread.
    rise = surplus - edges[1:, None]
    steps = np.maximum(np.maximum(rise, rise.T) / stride, 1)
    up, down = ((by_claim * side.clip(0)).sum(axis=-1) for side in (gains, -gains))
    climbing = np.where(steps <= (horizon or math.inf), up / (np.maximum(up, down) + TINY), 0)
    return np.where(rise >= 0, kept_in_a_step * climbing, kept_in_a_step) ** steps


def _lumps(law: Law) -> _Lumps:
    """Make a lump of each density and each atom. Many atoms scatter a wave, as a density does."""
    lumps: list[tuple[float, float, float]] = []
    for weight, part in law.parts():
        if isinstance(part, Continuous):
            lumps.append((part.median(), weight, part.spread() / QUARTILE))
        elif has_many_atoms(part):
            values, masses = part.atoms()
            mean = float(values @ masses)
            lumps.append((mean, weight, float(abs(values - mean) @ masses)))
        else:
            values, masses = part.atoms()
            notable = np.flatnonzero(masses > NOTABLE_MASS)
            lumps += [(values[k], weight * masses[k], 0.0) for k in notable]
    return _Lumps(*np.array(lumps).T)
