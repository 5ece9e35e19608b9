"""What it costs to stop following the phases, and to read a function that has none.

The slope of ψ at a surplus is, but for its sign, the sum over later steps of h(n), the chance of
being ruined at step n by the last period of money. A phase θ(n) in [0, 1) moves the threshold of
that step, and so changes ψ by the sum of θ(n) h(n). In general that is as much as ψ falls over a
period. But a count with a smooth law has a smooth h, and one premium turns the phase evenly. Then
the terms cancel about the mean phase, and summing by parts shows how far.
"""

from typing import NamedTuple

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import TIE
from ruinlib.solvers import work
from ruinlib.solvers.grid.lattice import deviation
from ruinlib.solvers.steps import Step

#: A law is smooth if the changes from each of its masses to the next add up to less than this.
SMOOTH = 0.2
#: The terms that do not cancel are of second order: up to this many times those changes.
ROUGHNESS_SAFETY = 1.0
#: Summing by parts takes h to fall as its sum does, but it may first rise.
CANCELLATION_SAFETY = 4.0
#: Ruin comes within this many times the steps that the profit takes to outgrow the noise, and u.
LIFETIMES = 20
#: The phases are turned for at least and at most this many steps; the latter, over all of them.
FEWEST_TURNS, MOST_TURNS = 2**12, 2**24
#: Rounding builds up from turn to turn, so a phase up to this far below 1 may count as 0.
WIDEST_TIE = 1e-3
#: The work for each turn of each phase.
WORK_PER_TURN = 20 * work.ELEMENT


class Turning(NamedTuple):
    """How the phases turn, for a count with a smooth law and one premium."""

    #: For each first phase, the mean of those that follow.
    means: Array
    #: By n: the most that the mean of the first n phases, or of more, strays from that.
    straying: Array
    roughness: float

    def share(self, count: int, fall: Array) -> Array:
        """Return the share of the error that does not cancel after `count` steps.

        `fall` is the share by which the last of those lowered the whole.
        """
        straying = self.straying[min(count, len(self.straying) - 1)]
        share = CANCELLATION_SAFETY * straying * (1 + count * abs(fall))
        return np.minimum(share + ROUGHNESS_SAFETY * self.roughness, 1)


def turning(step: Step, period: float, phases: Array, reach: float) -> Turning | None:
    """Follow the phases alone, for as long as ruin from `reach` takes, if their effects cancel."""
    move, *others = step.moves
    if others or not move.claim.mgf_limit():
        return None
    values, masses = move.claim.atoms()
    if len(values) < 1 / SMOOTH or round(np.diff(values).max() / period) > 1:
        return None
    roughness = float(abs(np.diff(masses)).sum() + masses[0] + masses[-1])
    gain, variance = move.premium - move.claim.mean(), deviation(move.claim) ** 2
    turns = max(LIFETIMES * (variance / gain**2 + reach / gain), FEWEST_TURNS)
    if roughness > SMOOTH or turns * len(phases) > MOST_TURNS:
        return None
    counts = np.arange(1.0, turns)
    work.spend(WORK_PER_TURN * len(counts) * len(phases))
    turned, means, straying = counts * (move.premium / period % 1), [], np.zeros(len(counts))
    slack = np.minimum(counts * TIE * max(1, move.premium / period), WIDEST_TIE)
    for phase in phases:
        later = phase + turned - np.floor(phase + turned + slack)
        means.append(later.mean())
        straying = np.maximum(straying, abs(np.cumsum(later - means[-1])) / counts)
    straying = np.maximum.accumulate(straying[::-1])[::-1]
    return Turning(np.array(means), np.append(1, straying), roughness)
