"""The amounts of money that a mesh has to resolve and to span."""

import math
from itertools import islice
from typing import NamedTuple

from ruinlib.laws.continuous import Continuous
from ruinlib.models import ZERO, Move, money_unit
from ruinlib.models.chains import closed_classes, mixing_time, stationary
from ruinlib.solvers.problem import Problem
from ruinlib.solvers.steps import Step, distinct_moves, one_of_each_kind

#: The unit is taken from this many steps. Later ones may be far larger, and matter less.
EARLY_STEPS = 6
#: A premium of this many claims ends all danger, so a larger one need not be spanned.
DECISIVE_PREMIUM = 1e4
#: While the chain lingers in a good state, the surplus rises by about this share of a unit a step.
TYPICAL_PROFIT = 0.25
#: A chain that takes longer than this to mix is as good as two chains.
LONGEST_MIXING = 1e30
#: A feature that lies d to the left of zero shapes ψ over about this share of d.
BLUR = 0.25


class Scales(NamedTuple):
    """A feature much narrower than a cell, or far beyond the range, would go unseen."""

    #: The width of the narrowest feature that a step can put into ψ.
    fine: float
    #: The size of a typical early step.
    unit: float
    #: A distance that the surplus can rise, only to be lost later.
    long: float


class Front(NamedTuple):
    """Where interest just makes up for a loss. Around it, ψ falls from about 1 to about 0."""

    place: float
    width: float


def scales(problem: Problem, steps: list[Step]) -> Scales:
    """Return the problem's scales."""
    unit, moves = _unit(steps), distinct_moves(steps)
    premium = max(move.premium * move.wait.magnitude() for move in moves)
    claim = max(move.claim.magnitude() for move in moves)
    long = max(unit, min(premium, DECISIVE_PREMIUM * claim))
    if problem.endless and not problem.model.has_interest:
        long = max(long, TYPICAL_PROFIT * unit * min(mixing_time(problem.model), LONGEST_MIXING))
    widths = [width for width in map(_width, one_of_each_kind(moves)) if width]
    return Scales(min([unit, *widths]), unit, long)


def break_even(problem: Problem, unit: float) -> Front | None:
    """Return the front, if there is one that is narrow beside its distance from zero."""
    model = problem.model
    if not (model.homogeneous and model.has_interest):
        return None
    shares = stationary(model, closed_classes(model)[0])
    rate = loss = 0.0
    for move in model.moves():
        if weight := shares[move.source] * move.probability:
            rate += weight * move.interest.mean()
            loss += weight * (move.claim.mean() - move.income)
    if not (0 < rate < math.inf and 0 < loss < math.inf):
        return None
    front = Front(loss / rate, unit / math.sqrt(rate))
    return front if front.place > front.width else None


def _unit(steps: list[Step]) -> float:
    """Return the size of an early step. Days without a claim do not make it smaller."""
    unit = money_unit(distinct_moves(steps[:EARLY_STEPS]))
    eventful = ([m for m in step.moves if not _is_quiet(m)] for step in dict.fromkeys(steps))
    early = [move for moves in islice(filter(None, eventful), EARLY_STEPS) for move in moves]
    if early and any(map(_is_quiet, steps[0].moves)):
        return max(unit, money_unit(early))
    return unit


def _is_quiet(move: Move) -> bool:
    """Tell whether a move only collects a fixed premium."""
    low, high = move.wait.support()
    return move.claim == ZERO and low == high


def _width(move: Move) -> float:
    """Return the width over which one move's ruin probability falls, or 0 if it only jumps."""
    (_, first), *others = move.claim.parts()
    if not (move.premium and move.wait.atoms().values.size):
        smoothing = move.premium * move.wait.spread()
    elif isinstance(first, Continuous) and not others:
        # A fixed premium carries the claim's bulk, however sharp, to the left of zero.
        smoothing = BLUR * max(move.premium * move.wait.support()[0] - first.median(), 0)
    else:
        smoothing = 0.0
    return max(move.claim.spread(), smoothing) / (1 + move.interest.magnitude())
