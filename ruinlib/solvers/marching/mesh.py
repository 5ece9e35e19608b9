"""The grid of the march, and how fine the first one must be.

With a time τ to go and a premium rate c, the *fund* s = surplus + cτ is all that there will be to
pay claims with. Waiting lowers τ and leaves s alone; a claim lowers s and leaves τ alone; and ruin
is s < cτ. The grid is uniform in s and in τ, and the two spacings need not be related. But if
the claims are a few atoms, and the fund changes in no other way, its nodes are just the values that
it can take, and only time is rounded.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import TIE, common_divisor
from ruinlib.laws.base import is_atomic
from ruinlib.models import Moves
from ruinlib.solvers import work
from ruinlib.solvers.marching.chain import Chain
from ruinlib.solvers.problem import Problem

#: The first grid has this many cells to a typical claim, to the premium of the whole time, and
#: to the width over which chance smooths a step. Coarser ones do not yet err as a square.
CELLS_PER_CLAIM = 4
CELLS_IN_TIME = 4
CELLS_PER_WIDTH = 2
#: It has at least this many ticks, and none is longer than the narrowest wait is wide.
FEWEST_TICKS = 8
#: A wait may end within one tick with at most this chance, or the explicit march is unstable.
CHANCE_IN_TICK = 1 / 8
#: The claims' lattice is heeded if the first grid's cells would span no more of its steps.
FINEST_LATTICE = 128
#: Spare cells at each end, for the stencils.
MARGIN = 6
#: Each reachable fund gets a node if there are at most this many, and this many times the atoms.
MOST_FUNDS, MOST_PAYMENTS = 8000, 1e6
#: Funds that differ by this share of the largest are one fund, reached by two ways.
SAME_FUND = 4 * TIE


@dataclass(frozen=True, eq=False)
class Mesh:
    """Funds `spacing` apart up to `top`, at `ticks` + 1 times."""

    time: float
    ticks: int
    spacing: float
    top: float
    #: The largest premium rate.
    premium: float
    #: The step of the claims' atoms, at whose multiples ψ has kinks in the fund, or 0.
    lattice: float = 0.0
    #: If given, the funds are just these: zero, and all that paths can reach.
    reached: Array | None = None
    #: Whether the edge of ruin is blurred over a cell, and not over a tick.
    blurs_funds: bool = False
    #: Whether a fund that interest lifts beyond the top is safe, or is put back on the top.
    safe_beyond: bool = False

    @property
    def tick(self) -> float:
        """The time between two nodes."""
        return self.time / self.ticks

    @property
    def below(self) -> int:
        """The number of cells below a surplus of zero that the blur of ruin's edge may touch."""
        return MARGIN + math.ceil(self.premium * self.tick / self.spacing)

    @property
    def cells(self) -> int:
        """The number of funds."""
        if self.reached is not None:
            return len(self.reached)
        return self.below + math.ceil(self.top / self.spacing) + MARGIN

    @cached_property
    def funds(self) -> Array:
        """The funds, in rising order."""
        if self.reached is not None:
            return self.reached
        return self.spacing * (np.arange(self.cells) - self.below)

    def refined(self, halvings: int) -> "Mesh":
        """Return the grid after its spacings are halved so many times."""
        return replace(self, ticks=self.ticks * 2**halvings, spacing=self.spacing / 2**halvings)

    def index(self, funds: Array) -> Array:
        """Return the places of funds that are nodes, but for rounding."""
        return np.searchsorted(self.funds, funds - SAME_FUND * self.top).clip(max=self.cells - 1)

    def lowest(self, premium: float, to_go: Array | float) -> Array:
        """Return the lowest cell that still matters, with some time to go."""
        if self.reached is None:
            return np.floor(premium * to_go / self.spacing)
        return np.searchsorted(self.reached, premium * (to_go - self.tick))

    def solvent(self, premium: float, ticks: Array, low: int) -> Array:
        """Return the share of each node's hat function that is not in ruin, and within the time.

        Summing against these shares integrates a linear interpolant exactly, wherever the edge
        falls between the nodes. The rows are for the `ticks`, and start at the cell `low`.
        """
        blur = self.spacing if self.blurs_funds else premium * self.tick
        funds, edges = self.funds[low:], premium * self.tick * ticks
        start, stop = np.searchsorted(funds, [edges[0] - blur, edges[-1] + blur])
        z = ((funds[start:stop] - edges[:, None]) / blur).clip(-1, 1)
        shares = np.ones((len(ticks), len(funds)))
        shares[:, :start], shares[:, start:stop] = 0, 0.5 + z * (1 - abs(z) / 2)
        if ticks[0] == 0:  # Half of the last hat lies after the time.
            shares[0] = shares[0] / 2 if self.blurs_funds else np.maximum(shares[0] - 0.5, 0)
        return shares


def first_mesh(problem: Problem, moves: Moves) -> Mesh:
    """Return the coarsest grid that is worth solving on. Its top allows for no interest."""
    time, premiums = problem.time or 0.0, {move.premium for move in moves}
    claims = {move.claim for move in moves}
    by_waits = min(move.premium * move.wait.spread() for move in moves)
    has_atoms = any(claim.atoms().values.size for claim in claims)
    by_claims = 0.0 if has_atoms else min(claim.spread() for claim in claims)
    blurs_funds = by_claims > by_waits
    sizes = [claim.magnitude() / claim.sf(0) for claim in claims if claim.sf(0) > 0]
    width = float(min(sizes, default=math.inf)) / CELLS_PER_CLAIM
    tick = min(time / FEWEST_TICKS, width / max(premiums))
    for wait in {move.wait for move in moves}:
        tick = min(tick, wait.spread())
        while wait.cdf(tick) > CHANCE_IN_TICK:
            tick /= 2**0.25
    income = time * min(premiums)
    spacing = min(width, max(by_waits, by_claims) / CELLS_PER_WIDTH, income / CELLS_IN_TIME)
    top = float(problem.u.max()) + time * max(premiums)
    mesh = Mesh(time, math.ceil(time / tick), spacing, top, max(premiums))

    atoms = np.concatenate([claim.atoms().values for claim in claims])
    lattice = common_divisor(atoms, spacing / FINEST_LATTICE)
    if lattice is None:
        return replace(mesh, blurs_funds=blurs_funds)
    if lattice > spacing:
        return replace(mesh, spacing=lattice / math.ceil(lattice / spacing), lattice=lattice)
    doublings = math.floor(math.log2(spacing / lattice))  # Halving will come down to the lattice.
    return replace(mesh, spacing=lattice * 2**doublings, lattice=lattice)


def reached_funds(chain: Chain, starts: Array) -> Array | None:
    """Return zero and the positive funds that paths can reach, unless they are too many."""
    if chain.detours or not all(is_atomic(move.claim) for move in chain.moves):
        return None
    atoms = sum(len(move.claim.atoms().values) for move in chain.moves)
    grain, most = TIE * starts.max(), min(MOST_FUNDS, MOST_PAYMENTS / atoms)
    known: dict[int, set[float]] = defaultdict(set)
    found, arriving = {0.0: 0.0}, {chain.state: [starts]}
    while arriving:
        new = {}
        for state, parts in arriving.items():
            funds = np.concatenate(parts)
            work.spend(20 * work.CALL + 30 * work.ELEMENT * len(funds))
            keys, places = np.unique(np.rint(funds / grain), return_index=True)
            if len(keys) > most:
                return None
            pairs = zip(keys.tolist(), funds[places].tolist(), strict=True)
            unseen = {key: fund for key, fund in pairs if key > 0 and key not in known[state]}
            if unseen:
                known[state].update(unseen)
                found.update(unseen)
                new[state] = np.array(list(unseen.values()))
        if len(found) > most:
            return None
        arriving = defaultdict(list)
        for move in (move for move in chain.moves if move.source in new):
            left = np.subtract.outer(new[move.source], move.claim.atoms().values)
            arriving[move.target].append(left[left > 0])
    return np.sort(list(found.values()))
