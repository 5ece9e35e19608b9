"""The textbook's other models, restated as the one recursion that the solvers know.

A reduction has the reader's states first, under the same numbers, and from those it has the same
chance of ruin and the same deficit. Its steps, its clock and its claims may be others, so it is
never shown, reinsured or simulated.
"""

import math
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

from ruinlib._numerics import TINY
from ruinlib.laws import Law
from ruinlib.laws.base import NEGLIGIBLE_MASS
from ruinlib.laws.pieces import between, mirrored, shifted
from ruinlib.models.clocks import Compounding, Fall, at_once
from ruinlib.models.model import Model
from ruinlib.models.modulation import from_claim_to_claim
from ruinlib.models.moves import ONE, ZERO, Move, Moves

#: The wait of a move that takes no time and collects nothing.
_NO_WAIT = at_once(ONE).wait


class Reduction(NamedTuple):
    """A plain `model`, in which each step of the reader's model takes `stride` steps."""

    model: Model
    stride: int = 1
    #: If the waits no longer tell the time: a plain model with the reader's waits, which pays the
    #: same claims.
    timekeeper: Model | None = None


class _Restated(NamedTuple):
    """Moves, of which `stride` in a row stand for one of those that they were made from."""

    moves: Moves
    stride: int


def has_refunds(model: Model) -> bool:
    """Tell whether a claim can be negative. With a function of k, none may be."""
    return model.homogeneous and any(move.claim.support()[0] < 0 for move in model.moves())


def peculiarity(model: Model) -> str | None:
    """Name what keeps a model's moves from being those of the plain recursion, if anything does."""
    if model.volatility:
        return "a volatility"
    if model.force_of_interest:
        return "a force of interest"
    return "claims that can be negative" if has_refunds(model) else None


@lru_cache(maxsize=16)
def by_claims(model: Model) -> Model:
    """Restate a modulated model so that its steps are its claims. Its waits are then in money."""
    return replace(model.with_moves(from_claim_to_claim(model.moves())), modulated=False)


def reduced(model: Model, discount: float = 0.0) -> Reduction:
    """Restate a model for the solvers. A modulated one keeps a step for every event.

    With a `discount`, some probability is lost at each step, and what ruin keeps of it is
    E[exp(-discount τ); ruin].
    """
    return _reduced(model, discount) if discount or peculiarity(model) else Reduction(model)


@lru_cache(maxsize=16)
def _reduced(model: Model, discount: float) -> Reduction:
    moves, stride = model.moves(), 1
    if discount:
        moves = _discounted(moves, discount)
    if model.volatility:
        moves, stride = _falling_and_rising(moves[0], model.volatility), 2
    if model.force_of_interest:
        force = model.force_of_interest
        moves = tuple(
            move._replace(interest=Compounding(force, 1 / move.wait.mean(), move.premium))
            for move in moves
        )
    if any(move.claim.support()[0] < 0 for move in moves):
        moves, steps_per_claim = _with_refunds(moves, model.timing)
        stride *= steps_per_claim
    states = _count_states(moves)
    shape = model.shape if states == model.states else (states,)
    plain = Model(model.name, moves, shape, model.timing)
    if stride == 1 and not model.force_of_interest:
        return Reduction(plain)
    paid = cache(lambda claim: _endings(claim)[0].claim if claim.support()[0] < 0 else claim)
    timed = tuple(move._replace(claim=paid(move.claim)) for move in model.moves())
    return Reduction(plain, stride, Model(model.name, timed, model.shape))


def _count_states(moves: Moves) -> int:
    return 1 + max(move.source for move in moves)


def _falling_and_rising(move: Move, volatility: float) -> Moves:
    """Over an exponential wait, Brownian motion with drift falls to its lowest point and then
    rises. By Wiener and Hopf's factorisation, the two are independent and exponential."""
    fall = Fall(move.premium, volatility, 1 / move.wait.mean())
    falling = Move(0, 1, 1.0, fall, _NO_WAIT, 0.0)
    return falling, Move(1, 0, move.probability, move.claim, fall.rise, 1.0)


def _with_refunds(moves: Moves, timing: str) -> _Restated:
    """Give each claim a step of its own, in which it is paid or, if it is negative, collected.

    Refunds that are negligible are left out, and if all are, so are the new steps.
    """
    endings = cache(_endings)
    if all(len(endings(move.claim)) == 1 and not endings(move.claim)[0].premium for move in moves):
        paid = tuple(move._replace(claim=endings(move.claim)[0].claim) for move in moves)
        return _Restated(paid, stride=1)
    first_new, waits = _count_states(moves), []
    places: dict[Move, int] = {}
    for move in (_set_off(move, timing) for move in moves):
        for ending in endings(move.claim):
            certain = ending._replace(target=move.target, probability=1.0)
            place = places.setdefault(certain, first_new + len(places))
            chance = move.probability * ending.probability
            waits.append(move._replace(target=place, probability=chance, claim=ZERO))
    settlements = [ending._replace(source=place) for ending, place in places.items()]
    return _Restated((*waits, *settlements), stride=2)


def _set_off(move: Move, timing: str) -> Move:
    """Set a fixed premium off against a density, so that a narrow one lies around zero.

    Atoms are left alone, since rounding could turn a tie into a claim.
    """
    shortest, longest = move.wait.support()
    earns_interest = timing == "start" and move.interest != ZERO
    if not move.premium or shortest < longest or earns_interest or move.claim.atoms().values.size:
        return move
    return move._replace(claim=shifted(move.claim, -move.income), premium=0.0)


def _endings(claim: Law) -> list[Move]:
    """Return a move that pays a claim of at least 0, and one that collects a negative claim."""
    paid, refunded = between(claim, -TINY, math.inf), between(claim, -math.inf, -TINY)
    endings = []
    if paid:
        endings.append(Move(0, 0, paid.mass, paid.law, _NO_WAIT, 0.0))
    if refunded and refunded.mass > NEGLIGIBLE_MASS:
        endings.append(Move(0, 0, refunded.mass, ZERO, *at_once(mirrored(refunded.law))))
    return endings


def _discounted(moves: Moves, discount: float) -> Moves:
    """Weigh each wait T by exp(-discount T). The probabilities then sum to less than 1."""
    tilted = cache(lambda wait: wait.tilted(-discount))
    weight = cache(lambda wait: max(wait.mgf(-discount), TINY))
    return tuple(
        move._replace(probability=move.probability * weight(move.wait), wait=tilted(move.wait))
        for move in moves
    )
