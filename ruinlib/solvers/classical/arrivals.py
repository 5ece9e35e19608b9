"""Phase-type waits, with the chain of states, as one Markov process that brings the claims.

A phase is a state together with the progress of its wait. Poisson arrivals have one phase, and the
formulas that are known for them hold for several, with matrices in the place of rates.
"""

from collections import defaultdict
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg

from ruinlib._inputs import Array
from ruinlib.budgets import MOST_WAITING_PHASES
from ruinlib.laws import Law
from ruinlib.models import ZERO, Model, Move

#: The moves from a state that share a wait and a premium share their phases too.
_Channel = tuple[int, Law, float]

OBSTACLE = f"it needs phase-type waits with at most {MOST_WAITING_PHASES} phases, and no interest"


class Arrivals:
    """The phases of a model whose waits are all phase-type."""

    def __init__(self, model: Model) -> None:
        moves, chances = model.moves(), _channels(model)
        size = _count(chances)
        #: The law of the first phase from each state, and the premium rate in each phase.
        self.starts, self.premiums = np.zeros((model.states, size)), np.zeros(size)
        #: The rates at which the phase changes within a wait.
        self.within = np.zeros((size, size))
        spans, stop = {}, 0
        for channel, chance in chances.items():
            source, wait, premium = channel
            form = wait.phase_form()
            assert form is not None
            spans[channel] = span = slice(stop, stop := stop + len(form.alpha))
            self.starts[source, span], self.premiums[span] = chance * form.alpha, premium
            self.within[span, span] = form.generator
        ending = -self.within.sum(axis=1)
        #: The rate at which each phase ends in each move.
        self.exits = np.zeros((size, len(moves)))
        #: The rates at which the phase changes with no claim, and with each claim.
        self.quiet, self.claims = self.within.copy(), dict[Law, Array]()
        for column, move in enumerate(moves):
            channel = _channel(move)
            span, exits = spans[channel], self.exits[:, column]
            exits[span] = ending[span] * (move.probability / chances[channel])
            rates = np.outer(exits[span], self.starts[move.target])
            if move.claim == ZERO:
                self.quiet[span] += rates
            else:
                self.claims.setdefault(move.claim, np.zeros((size, size)))[span] += rates

    def __len__(self) -> int:
        return len(self.premiums)

    @cached_property
    def generator(self) -> Array:
        """The rates of all changes of phase."""
        return self.quiet + sum(self.claims.values())

    @cached_property
    def speed(self) -> float:
        """The greatest rate at which a phase ends."""
        return float(-self.quiet.diagonal().min())

    def expected_claims(self, state: int, time: float) -> float:
        """Return the mean number of claims within a time."""
        counting = np.zeros((len(self) + 1,) * 2)
        counting[:-1, :-1], counting[:-1, -1] = self.generator, -self.quiet.sum(axis=1)
        return float(self.starts[state] @ linalg.expm(time * counting)[:-1, -1])

    def coherence(self, state: int, time: float, spacing: float) -> float:
        """Return how well the premium that a time brings is known, up to multiples of `spacing`.

        That is 1 if there is one premium rate, and near 0 once different rates have mixed.
        """
        turning = 2j * np.pi / spacing * np.diag(self.premiums - self.premiums.min())
        return float(abs(self.starts[state] @ linalg.expm(time * (self.generator + turning))).sum())


_known: WeakKeyDictionary[Model, Arrivals | None] = WeakKeyDictionary()


def arrivals_of(model: Model) -> Arrivals | None:
    """Return a model's arrivals, unless the `OBSTACLE` stands in the way."""
    if model not in _known:
        _known[model] = Arrivals(model) if _has_phases(model) else None
    return _known[model]


def _has_phases(model: Model) -> bool:
    if not model.homogeneous or model.has_interest:
        return False
    channels = _channels(model)
    if any(wait.atoms().values.size or not wait.phase_form() for _, wait, _ in channels):
        return False
    has_claims = any(move.claim != ZERO for move in model.moves())
    return has_claims and _count(channels) <= MOST_WAITING_PHASES


def _channel(move: Move) -> _Channel:
    return move.source, move.wait, move.premium


def _channels(model: Model) -> dict[_Channel, float]:
    chances: dict[_Channel, float] = defaultdict(float)
    for move in model.moves():
        chances[_channel(move)] += move.probability
    return chances


def _count(channels: dict[_Channel, float]) -> int:
    return sum(len(form.alpha) for _, wait, _ in channels if (form := wait.phase_form()))
