"""The probability of survival at every fund and time of one grid.

A step pays a claim, which is a convolution in the fund, after a wait, which is a convolution in
time. A wait looks only at earlier ticks, so the chain is marched through tick by tick. As the time
to go grows, the low funds fall into ruin and are left out.
"""

from typing import NamedTuple

import numpy as np

from ruinlib._inputs import Array
from ruinlib.laws import Law
from ruinlib.solvers import work
from ruinlib.solvers.classical.poisson import exponential_rate
from ruinlib.solvers.marching import payments
from ruinlib.solvers.marching.chain import Chain, Channel, View
from ruinlib.solvers.marching.clock import BLOCK, Clock, Memory, lags_to_keep, rows_to_keep
from ruinlib.solvers.marching.mesh import Mesh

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
    clocks: dict[Law, Clock]


def forecast(chain: Chain, mesh: Mesh) -> float:
    """Return the work of a march."""
    times = np.linspace(0, mesh.time, BLOCK)
    cells = mesh.cells - mesh.lowest(chain.least_premium, times)
    per_node = WORK_PER_NODE * (len(chain.channels) + len(chain.views))
    for channel in chain.channels:
        shortest, longest = chain.lengths[channel.wait]
        if exponential_rate(channel.wait):
            longest = BLOCK * mesh.tick
        recalled = (np.minimum(times, longest) - shortest).clip(0) / mesh.tick
        per_node = per_node + WORK_TO_RECALL * recalled
    per_tick = WORK_PER_TICK + (per_node * cells).mean()
    return float(mesh.ticks * (per_tick + payments.forecast(chain, mesh, cells.mean())))


def entries(chain: Chain, mesh: Mesh) -> int:
    """Return the number of values that a march holds at one time."""
    waits = [channel.wait for channel in chain.channels]
    lags = [lags_to_keep(wait, chain.lengths[wait][1], mesh) for wait in waits]
    in_block = BLOCK * (len(waits) + 3 * len(chain.views))
    return (sum(rows_to_keep(each, mesh) for each in lags) + in_block) * mesh.cells


def solve(chain: Chain, mesh: Mesh) -> Solution:
    """March from no time to go until the whole time."""
    by_wait = {wait: Clock(wait, longest, mesh) for wait, (_, longest) in chain.lengths.items()}
    clocks = [by_wait[channel.wait] for channel in chain.channels]
    memories = [Memory(clock, mesh) for clock in clocks]
    recent = np.array([[[*clock.masses[BLOCK:0:-1], 1]] for clock in clocks])
    early = np.array([clock.early for clock in clocks])[..., None]
    payment, first = payments.payment(chain, mesh), _FirstStep(chain, mesh, by_wait)
    per_tick = forecast(chain, mesh) / (mesh.ticks + 1)
    for start in range(0, mesh.ticks + 1, BLOCK):
        block = slice(start, min(start + BLOCK, mesh.ticks + 1))
        ticks = np.arange(block.start, block.stop)
        work.spend(per_tick * len(ticks))
        low = int(mesh.lowest(chain.least_premium, start * mesh.tick))
        # Until its own tick comes, a row holds what the earlier blocks have given it.
        rows = np.array([memory.recall(block, low) for memory in memories])
        shares = {premium: mesh.solvent(premium, ticks, low) for premium in chain.premiums}
        solvent = np.stack([shares[view.premium] for view in chain.views], axis=1)
        look, pay = payments.looking(chain, mesh, low), payment(low)
        seen = np.empty(solvent.shape)
        for k, tick in enumerate(ticks.tolist()):
            survival = (recent[..., -1 - k :] @ rows[:, : k + 1])[:, 0]
            seen[k] = now = look(survival, tick)
            rows[:, k] = pay(solvent[k] * now, tick)
            if chain.has_zeros:  # A claim of zero ruins nobody, so it skips the blurred edge.
                rows[:, k] += chain.zeros @ (now if tick else now / 2)
            if not tick:
                rows[:, 1:3] += early * (1 - 2 * rows[:, :1])
        for memory, paid in zip(memories, rows, strict=True):
            memory.store(block, low, paid)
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
            places = (mesh.term(mesh.funds[low:] / view.premium) / mesh.tick).clip(max=mesh.ticks)
            near = slice(*np.searchsorted(places, [ticks[0] - 1, ticks[-1] + 1]))
            hats = np.maximum(1 - abs(places[near] - ticks[:, None]), 0)
            values[low:][near] += (hats * seen[:, self._chain.views[view], near]).sum(axis=0)

    def solution(self, survival: Array) -> Solution:
        by_channel = dict(zip(self._chain.channels, survival, strict=True))
        return Solution(by_channel, self._too_early, self._at_zero, self._clocks)
