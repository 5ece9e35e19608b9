"""A wait in ticks, and what the march must remember of the earlier ticks for its sake."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ruinlib._inputs import Array
from ruinlib.laws import Law
from ruinlib.solvers.classical.poisson import exponential_rate
from ruinlib.solvers.marching import cubics
from ruinlib.solvers.marching.mesh import Mesh

#: The earlier ticks are summed for this many later ones at once, as a product of matrices.
BLOCK = 32
#: A parabola through the next three ticks gives the value at a tick with these weights.
FORESIGHT = np.array([3.0, -3.0, 1.0])
#: That is right only on average. Its error at the first tick is moved to the second, since a fund
#: that is in ruin within one tick would feel it alike on every grid, where nothing shows it.
TO_SECOND_TICK = np.array([1.0, -1.0])
#: From this lag on, the masses of an exponential wait fall by one ratio.
GEOMETRIC_FROM = 1 + len(FORESIGHT)


def lags_to_keep(wait: Law, longest: float, mesh: Mesh) -> int:
    """Return how many earlier ticks are needed one by one, for a wait of at most this length."""
    return (
        GEOMETRIC_FROM if exponential_rate(wait) else math.ceil(longest / mesh.tick) + cubics.NODES
    )


def rows_to_keep(lags: int, mesh: Mesh) -> int:
    """Return the rows of a memory. With room for twice its lags, it is seldom moved up."""
    return min(2 * lags + BLOCK, mesh.ticks + 1)


class Clock:
    """A wait in ticks. None is zero: that mass is carried forward, which keeps three moments."""

    def __init__(self, wait: Law, longest: float, mesh: Mesh) -> None:
        self.masses = masses = cubics.rounded(wait, mesh.tick, mesh.ticks + 1)
        masses[1 : 1 + len(FORESIGHT)] += masses[0] * FORESIGHT
        masses[0] = 0
        #: The chance that the wait outlasts each tick. Half of a tie does.
        self.late = 1 - np.cumsum(masses) + masses / 2
        #: What to add to those at the first two ticks, for a fund that can pay no claim.
        self.early = (wait.sf(mesh.tick) - self.late[1]) * TO_SECOND_TICK
        #: The lags that are kept, and the ratio by which the masses fall beyond them.
        self.lags = lags_to_keep(wait, longest, mesh)
        self.ratio = float(wait.sf(mesh.tick)) if exponential_rate(wait) else 0.0
        lags = np.flatnonzero(abs(masses) > cubics.NEGLIGIBLE_ENTRY)
        self.shortest, self.longest = lags.min(initial=len(masses)), lags.max(initial=0)
        #: Entry (n, m) is the mass of the wait from n ticks to go until m ticks to go.
        padded = np.concatenate([masses[::-1], np.zeros(mesh.ticks)])
        self.matrix = sliding_window_view(padded, len(masses))[::-1]


class Memory:
    """The latest ticks of one channel, after their claims. Older ones are folded into the first."""

    def __init__(self, clock: Clock, mesh: Mesh) -> None:
        self._clock, self._rows = clock, np.zeros((rows_to_keep(clock.lags, mesh), mesh.cells))
        #: The tick of the first row.
        self._first = 0

    def recall(self, block: slice, low: int) -> Array:
        """Return the survival at a block of ticks through waits that end after the block."""
        clock, first = self._clock, self._first
        start = max(first, block.start - clock.longest)
        stop = max(start, min(block.start, block.stop - clock.shortest))
        matrix = np.ascontiguousarray(clock.matrix[block, start:stop])
        return matrix @ self._rows[start - first : stop - first, low:] + clock.late[block, None]

    def store(self, block: slice, low: int, paid: Array) -> None:
        """Add a block of ticks."""
        rows, ratio = self._rows[:, low:], self._clock.ratio
        if block.stop - self._first > len(rows):
            kept = self._clock.lags
            dropped = block.start - kept - self._first
            if ratio:
                rows[dropped] += ratio ** np.arange(dropped, 0, -1) @ rows[:dropped]
            rows[:kept] = rows[dropped : dropped + kept]
            self._first += dropped
        rows[block.start - self._first : block.stop - self._first] = paid
