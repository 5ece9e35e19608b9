"""The probability of survival at every fund and time of one grid.

A step pays a claim, which is a convolution in the fund, after a wait, which is a convolution in
time. A wait looks only at earlier ticks, so the chain is marched through tick by tick. As the time
to go grows, the low funds fall into ruin and are left out.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ruinlib._inputs import Array
from ruinlib.laws import Law
from ruinlib.solvers import work
from ruinlib.solvers.marching import cubics, payments
from ruinlib.solvers.marching.chain import Chain, Channel, View
from ruinlib.solvers.marching.mesh import Mesh

#: The earlier ticks are summed for this many later ones at once, as a product of matrices.
BLOCK = 32
#: A parabola through the next three ticks gives the value at a tick with these weights.
FORESIGHT = np.array([3.0, -3.0, 1.0])
#: That is right only on average. Its error at the first tick is moved to the second, since a fund
#: that is in ruin within one tick would feel it alike on every grid, where nothing shows it.
TO_SECOND_TICK = np.array([1.0, -1.0])
#: The work at each node of a channel or a view, and for each multiplication that recalls a tick.
WORK_PER_NODE, WORK_TO_RECALL = 8.0, 0.12
#: The work of a tick, however few its funds.
WORK_PER_TICK = 4 * work.CALL


class Solution(NamedTuple):
    """What the first step needs, by fund."""

    #: The chance of survival with the whole time to go.
    survival: dict[Channel, Array]
    #: The grid's chance that a claim which leaves this fund comes too early.
    too_early: dict[Channel, Array]
    #: The chance of survival from the time when this fund is a surplus of zero.
    at_zero: dict[View, Array]


class Clock:
    """A wait in ticks. None is zero: that mass is carried forward, which keeps three moments."""

    def __init__(self, wait: Law, mesh: Mesh) -> None:
        self.masses = masses = cubics.rounded(wait, mesh.tick, mesh.ticks + 1)
        masses[1 : 1 + len(FORESIGHT)] += masses[0] * FORESIGHT
        masses[0] = 0
        #: The chance that the wait outlasts each tick. Half of a tie does.
        self.late = 1 - np.cumsum(masses) + masses / 2
        #: What to add to those at the first two ticks, for a fund that can pay no claim.
        self.early = (wait.sf(mesh.tick) - self.late[1]) * TO_SECOND_TICK
        lags = np.flatnonzero(abs(masses) > cubics.NEGLIGIBLE_ENTRY)
        self._shortest, self._longest = lags.min(initial=len(masses)), lags.max(initial=0)
        # Entry (n, m) is the mass of the wait from n ticks to go until m ticks to go.
        padded = np.concatenate([masses[::-1], np.zeros(mesh.ticks)])
        self._matrix = sliding_window_view(padded, len(masses))[::-1]

    def recall(self, paid: Array, block: slice) -> Array:
        """Return the survival at a block of ticks through waits that end after the block."""
        start = max(0, block.start - self._longest)
        stop = max(start, min(block.start, block.stop - self._shortest))
        matrix = np.ascontiguousarray(self._matrix[block, start:stop])
        return matrix @ paid[start:stop] + self.late[block, None]


def forecast(chain: Chain, mesh: Mesh) -> float:
    """Return the work of a march."""
    times = np.linspace(0, mesh.time, BLOCK)
    cells = mesh.cells - mesh.lowest(chain.least_premium, times)
    per_node = WORK_PER_NODE * (len(chain.channels) + len(chain.views))
    for channel in chain.channels:
        shortest, longest = chain.lengths[channel.wait]
        recalled = (np.minimum(times, longest) - shortest).clip(0) / mesh.tick
        per_node = per_node + WORK_TO_RECALL * recalled
    per_tick = WORK_PER_TICK + (per_node * cells).mean()
    return float(mesh.ticks * (per_tick + payments.forecast(chain, mesh, cells.mean())))


def solve(chain: Chain, mesh: Mesh) -> Solution:
    """March from no time to go until the whole time."""
    by_wait = {wait: Clock(wait, mesh) for wait in chain.lengths}
    clocks = [by_wait[channel.wait] for channel in chain.channels]
    # Until its own tick comes, a row of `paid` holds what the earlier blocks have given it.
    paid = np.zeros((len(clocks), mesh.ticks + 1, mesh.cells))
    recent = np.array([[[*clock.masses[BLOCK:0:-1], 1]] for clock in clocks])
    early = np.array([clock.early for clock in clocks])[..., None]
    payment, first = payments.payment(chain, mesh), _FirstStep(chain, mesh, by_wait)
    per_tick = forecast(chain, mesh) / (mesh.ticks + 1)
    for start in range(0, mesh.ticks + 1, BLOCK):
        block = slice(start, min(start + BLOCK, mesh.ticks + 1))
        ticks = np.arange(block.start, block.stop)
        work.spend(per_tick * len(ticks))
        low = int(mesh.lowest(chain.least_premium, start * mesh.tick))
        for clock, own in zip(clocks, paid[..., low:], strict=True):
            own[block] = clock.recall(own, block)
        shares = {premium: mesh.solvent(premium, ticks, low) for premium in chain.premiums}
        solvent = np.stack([shares[view.premium] for view in chain.views], axis=1)
        look, pay = payments.looking(chain, mesh, low), payment(low)
        rows, seen = paid[:, block, low:], np.empty(solvent.shape)
        for k, tick in enumerate(ticks.tolist()):
            survival = (recent[..., -1 - k :] @ rows[:, : k + 1])[:, 0]
            seen[k] = now = look(survival, tick)
            rows[:, k] = pay(solvent[k] * now)
            if chain.has_zeros:  # A claim of zero ruins nobody, so it skips the blurred edge.
                rows[:, k] += chain.zeros @ (now if tick else now / 2)
            if not tick:
                rows[:, 1:3] += early * (1 - 2 * rows[:, :1])
        first.add(ticks, low, shares, seen)
    return first.solution(np.pad(survival, ((0, 0), (low, 0)), "edge"))


class _FirstStep:
    """Collects a `Solution` as the blocks go by."""

    def __init__(self, chain: Chain, mesh: Mesh, clocks: dict[Law, Clock]) -> None:
        self._chain, self._mesh, self._clocks = chain, mesh, clocks
        self._too_early = {
            channel: np.full(mesh.cells, 1 - clocks[channel.wait].late[-1])
            for channel in map(Channel.of, chain.first)
        }
        self._at_zero = {view: np.zeros(mesh.cells) for view in map(View.of, chain.first)}

    def add(self, ticks: Array, low: int, solvent: dict[float, Array], seen: Array) -> None:
        mesh = self._mesh
        for channel, chances in self._too_early.items():
            masses = self._clocks[channel.wait].masses[mesh.ticks - ticks]
            chances[low:] -= masses @ solvent[channel.premium]
        for view, values in self._at_zero.items():
            places = (mesh.funds[low:] / (view.premium * mesh.tick)).clip(0, mesh.ticks)
            near = slice(*np.searchsorted(places, [ticks[0] - 1, ticks[-1] + 1]))
            hats = np.maximum(1 - abs(places[near] - ticks[:, None]), 0)
            values[low:][near] += (hats * seen[:, self._chain.views[view], near]).sum(axis=0)

    def solution(self, survival: Array) -> Solution:
        by_channel = dict(zip(self._chain.channels, survival, strict=True))
        return Solution(by_channel, self._too_early, self._at_zero)
