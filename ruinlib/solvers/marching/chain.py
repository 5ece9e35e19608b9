"""A problem as one chain that repeats, with its moves grouped by the work that they share."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ruinlib.laws import Law
from ruinlib.models import ZERO, Move, Moves
from ruinlib.models.clocks import Compounding
from ruinlib.solvers.marching.cubics import NEGLIGIBLE_ENTRY

#: The longest wait that matters is sought among this many lengths.
LENGTHS_TRIED = 32


class Channel(NamedTuple):
    """The moves from a state that differ only in their claim and target, and so share a wait.

    Its function is the chance of survival given such a move, by the fund after interest.
    """

    source: int
    wait: Law
    premium: float
    interest: Law

    @classmethod
    def of(cls, move: Move) -> "Channel":
        """Return the channel to which a move belongs."""
        return cls(move.source, move.wait, move.premium, move.interest)


class View(NamedTuple):
    """The chance of survival from a state, by the fund at a premium rate."""

    state: int
    premium: float

    @classmethod
    def of(cls, move: Move) -> "View":
        """Return the function from which a move's claim is paid."""
        return cls(move.target, move.premium)


class Link(NamedTuple):
    """A move, by the rows of its channel and its view, and its chance within the channel."""

    channel: int
    view: int
    chance: float
    claim: Law


class Detour(NamedTuple):
    """A part of a view that reads a channel at the fund growth × s + gain × τ."""

    view: int
    channel: int
    chance: float
    growth: float
    gain: float


class Chain:
    """The moves that matter to ruin from `state`. A state that has none is safe."""

    def __init__(self, moves: Moves, state: int, time: float) -> None:
        #: A force of interest belongs to the mesh, and is taken out of the moves.
        self.force = force_of(moves)
        if self.force:
            moves = tuple(move._replace(interest=ZERO) for move in moves)
        self.moves, self.state = moves, state
        self.first = tuple(move for move in moves if move.source == state)
        self.premiums = {move.premium for move in moves}
        self.least_premium = min(self.premiums)
        #: For each wait, the least and the greatest length that matters.
        self.lengths = {wait: _lengths(wait, time) for wait in {move.wait for move in moves}}
        #: The probability of each channel from its source, and the row of each view.
        self.channels: dict[Channel, float] = defaultdict(float)
        self.views: dict[View, int] = {}
        for move in moves:
            self.channels[Channel.of(move)] += move.probability
            self.views.setdefault(View.of(move), len(self.views))
        self._link()
        self._route()

    def _link(self) -> None:
        """Say how the channels pay from the views: positive claims, and a matrix of the zeros."""
        rows = {channel: row for row, channel in enumerate(self.channels)}
        self.links, self.zeros = list[Link](), np.zeros((len(rows), len(self.views)))
        for move in self.moves:
            channel, view = Channel.of(move), self.views[View.of(move)]
            chance, (values, masses) = move.probability / self.channels[channel], move.claim.atoms()
            self.zeros[rows[channel], view] += chance * masses[values == 0].sum()
            if move.claim != ZERO:
                self.links.append(Link(rows[channel], view, chance, move.claim))
        self.has_zeros = bool(self.zeros.any())

    def _route(self) -> None:
        """Say how the views read the channels: at the same fund, by a detour, or not at all."""
        self.direct, self.detours = np.zeros(self.zeros.T.shape), list[Detour]()
        self.safe, by_source = np.zeros((len(self.views), 1)), defaultdict(list)
        for column, (channel, chance) in enumerate(self.channels.items()):
            by_source[channel.source].append((column, channel, chance))
        for view, row in self.views.items():
            self.safe[row] = view.state not in by_source
            for column, channel, chance in by_source.get(view.state, []):
                for rate, weight in zip(*channel.interest.rule(), strict=True):
                    gain = channel.premium - view.premium * (1 + rate)
                    if rate or gain:
                        self.detours.append(Detour(row, column, chance * weight, 1 + rate, gain))
                    else:
                        self.direct[row, column] += chance * weight


def force_of(moves: Moves) -> float:
    """Return the force of interest if every move has it, and otherwise 0."""
    return min(
        move.interest.force if isinstance(move.interest, Compounding) else 0 for move in moves
    )


def _lengths(wait: Law, time: float) -> tuple[float, float]:
    lengths = np.linspace(0, time, LENGTHS_TRIED)
    return wait.support()[0], lengths[wait.sf(lengths) < NEGLIGIBLE_ENTRY].min(initial=time)


def joined(steps: list[Moves], states: int) -> Moves:
    """Return one chain that goes round the steps, if they repeat, or else through them once."""
    count = len(steps)
    periods = (k for k in range(1, count // 2 + 1) if steps[k:] == steps[:-k])
    period = next(periods, count + 1)
    return tuple(
        move._replace(
            source=move.source + states * k, target=move.target + states * ((k + 1) % period)
        )
        for k, moves in enumerate(steps[:period])
        for move in moves
    )


def pruned(moves: Moves, state: int) -> Moves:
    """Keep the moves from `state`, and from the states that lie between it and a claim."""
    reached = _closure({state}, [(move.source, move.target) for move in moves])
    paying = {move.source for move in moves if move.claim != ZERO}
    risky = _closure(paying, [(move.target, move.source) for move in moves])
    kept = reached & risky | {state}
    return tuple(move for move in moves if move.source in kept)


def _closure(states: set[int], arrows: list[tuple[int, int]]) -> set[int]:
    new = states
    while new := {end for start, end in arrows if start in new} - states:
        states = states | new
    return states
