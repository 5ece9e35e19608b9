"""The grid of the march, and how fine the first one must be.

With a time τ to go and a premium rate c, the *fund* s = surplus + cτ is all that there will be to
pay claims with. Waiting lowers τ and leaves s alone; a claim lowers s and leaves τ alone; and ruin
is s < cτ. The grid is uniform in s and in τ, and the two spacings need not be related. But if
the claims are a few atoms, and the fund changes in no other way, its nodes are just the values that
it can take, and only time is rounded.

Under a force of interest δ, the fund is valued at the end of the time. The surplus and a claim then
count exp(δτ) times, and the premium c (exp(δτ) - 1) / δ in place of cτ.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import TIE, common_divisor
from ruinlib.laws.base import is_atomic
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
    force: float = 0.0

    def growth(self, to_go: Array | float) -> Array:
        """Return what a sum grows to in the time to go."""
        return np.exp(self.force * to_go)

    def annuity(self, to_go: Array | float) -> Array:
        """Return what a premium rate of 1 brings in the time to go."""
        return np.expm1(self.force * to_go) / self.force if self.force else np.asarray(to_go)

    def term(self, annuity: Array) -> Array:
        """Return the time in which a premium rate of 1 brings this much, or 0 for a debt."""
        annuity = annuity.clip(0)
        return np.log1p(self.force * annuity) / self.force if self.force else annuity

    def fund(self, surplus: Array, premium: float) -> Array:
        """Return the fund of a surplus with the whole time to go."""
        return surplus * self.growth(self.time) + premium * self.annuity(self.time)

    @property
    def tick(self) -> float:
        """The time between two nodes."""
        return self.time / self.ticks

    @property
    def below(self) -> int:
        """The number of cells below a surplus of zero that the blur of ruin's edge may touch."""
        return MARGIN + math.ceil(self.premium * self.tick * self.growth(self.time) / self.spacing)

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
            return np.floor(premium * self.annuity(to_go) / self.spacing)
        return np.searchsorted(self.reached, premium * (to_go - self.tick))

    def solvent(self, premium: float, ticks: Array, low: int) -> Array:
        """Return the share of each node's hat function that is not in ruin, and within the time.

        Summing against these shares integrates a linear interpolant exactly, wherever the edge
        falls between the nodes. The rows are for the `ticks`, and start at the cell `low`.
        """
        funds, ticks = self.funds[low:], ticks[:, None]
        edges, blur = self._edges(premium, ticks[[0, -1], 0])
        start, stop = np.searchsorted(funds, [edges[0] - blur.max(), edges[-1] + blur.max()])
        shares = np.empty((len(ticks), len(funds)))
        shares[:, :start], shares[:, stop:] = 0, np.where(ticks, 1, 0.5)
        shares[:, start:stop] = self.solvent_at(premium, ticks, funds[start:stop])
        return shares

    def solvent_at(self, premium: float, ticks: Array, funds: Array) -> Array:
        """Return those shares for any ticks and funds, which are broadcast together."""
        edges, blur = self._edges(premium, ticks)
        z = ((funds - edges) / blur).clip(-1, 1)
        shares = 0.5 + z * (1 - abs(z) / 2)
        if ticks.all():
            return shares
        # Half of the last hat lies after the time.
        last = shares / 2 if self.blurs_funds else np.maximum(shares - 0.5, 0)
        return np.where(ticks, shares, last)

    def _edges(self, premium: float, ticks: Array) -> tuple[Array, Array]:
        """Return the fund at the edge of ruin, and how far to each side that edge is blurred."""
        to_go = self.tick * ticks
        blur = self.spacing if self.blurs_funds else premium * self.tick
        return premium * self.annuity(to_go), blur * self.growth(to_go)


def first_mesh(problem: Problem, chain: Chain) -> Mesh:
    """Return the coarsest grid that is worth solving on. Its top allows for no rate of interest."""
    moves = chain.moves
    time, premiums = problem.time or 0.0, {move.premium for move in moves}
    claims = {move.claim for move in moves}
    by_waits = min(move.premium * move.wait.spread() for move in moves)
    has_atoms = any(claim.atoms().values.size for claim in claims)
    by_claims = 0.0 if has_atoms else min(claim.spread() for claim in claims)
    blurs_funds = by_claims > by_waits
    sizes = [claim.magnitude() / claim.sf(0) for claim in claims if claim.sf(0) > 0]
    width = float(min(sizes, default=math.inf)) / CELLS_PER_CLAIM
    tick = min(time / FEWEST_TICKS, width / max(premiums))
    if chain.force:  # A claim's value changes with its time, and by no more than a cell's worth.
        tick = min(tick, 1 / (CELLS_PER_CLAIM * chain.force))
    for wait in {move.wait for move in moves}:
        tick = min(tick, wait.spread())
        while wait.cdf(tick) > CHANCE_IN_TICK:
            tick /= 2**0.25
    income = time * min(premiums)
    spacing = min(width, max(by_waits, by_claims) / CELLS_PER_WIDTH, income / CELLS_IN_TIME)
    mesh = Mesh(time, math.ceil(time / tick), spacing, 0.0, max(premiums), force=chain.force)
    mesh = replace(mesh, top=float(mesh.fund(problem.u.max(), mesh.premium)))
    if chain.force:
        return mesh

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
    if chain.detours or chain.force or not all(is_atomic(move.claim) for move in chain.moves):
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
