"""Take out of each claim, and out of its premium, the part that both are sure to have.

A year's total of 1,000,000 ± 1,000 against a premium of 1,001,000 is the same walk as 10,000 ±
1,000 against 11,000. The second spans a hundredth of the range, so a mesh resolves it far sooner.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from ruinlib._numerics import common_divisor, snap
from ruinlib.laws import Law
from ruinlib.laws.base import NEGLIGIBLE_MASS, NOTABLE_MASS, Atoms
from ruinlib.laws.pieces import mapped
from ruinlib.models import ZERO, Move, Moves, money_unit
from ruinlib.solvers.problem import Problem

#: Netting gives a move laws of its own, which costs work; it must shrink the amounts this much.
WORTHWHILE_SHRINKAGE = 3.0
#: The finest lattice whose ties are kept exact, as a share of a claim: near the square root of
#: the rounding error, below which any two numbers seem to have a common step.
FINEST_LATTICE = 1e-8


def netted(problem: Problem) -> Problem:
    """Return a problem with the same answer, and with smaller claims and premiums if that helps."""
    model = problem.model
    if problem.time is not None or (model.timing == "start" and model.has_interest):
        return problem  # The whole wait is needed for the clock, or the premium for its interest.
    first = _netted(model.moves())
    if first is model.moves():
        return problem
    if model.homogeneous:
        return replace(problem, model=model.with_moves(first))
    once = cache(_netted)
    return replace(problem, model=model.with_moves(lambda step: once(model.moves(step))))


def _netted(moves: Moves) -> Moves:
    """Net one step's moves, or return them as they are."""
    lowest = cache(_lowest)
    sure = [min(lowest(m.claim), m.premium * lowest(m.wait)) for m in moves]
    saved = np.average(sure, weights=[move.probability for move in moves])
    unit = money_unit(moves)
    if unit - saved > unit / WORTHWHILE_SHRINKAGE or math.isclose(saved, unit):
        return moves
    atoms = [
        amounts
        for m in moves
        for amounts in (m.claim.atoms().values, m.premium * m.wait.atoms().values)
    ]
    claims = np.concatenate([move.claim.atoms().values for move in moves])
    step = common_divisor(np.concatenate(atoms), FINEST_LATTICE * unit) or common_divisor(
        claims, FINEST_LATTICE * unit
    )
    lowered = cache(_lowered)

    def net(move: Move, amount: float) -> Move:
        if not amount:
            return move
        if step and move.claim.atoms().values.size:
            amount = step * math.floor(snap(np.array(amount / step)))
        income = lowered(move.wait.scaled(move.premium), amount, step)
        claim = lowered(move.claim, amount, step)
        if income == ZERO:
            return move._replace(claim=claim, premium=0.0)
        return move._replace(claim=claim, wait=income, premium=1.0)

    return tuple(map(net, moves, sure))


def _lowest(law: Law) -> float:
    """Return the least value of a law, leaving out a left tail of negligible mass."""
    if law.cdf(law.magnitude() / 2) > NOTABLE_MASS:  # Too broad to gain from a closer look.
        return law.support()[0]
    return law.lowest()


def _lowered(law: Law, amount: float, step: float | None) -> Law:
    """Return the law of X - amount. Atoms on multiples of `step` stay exactly on them."""

    def of_atoms(atoms: Atoms) -> Atoms:
        kept = np.cumsum(atoms.masses) >= NEGLIGIBLE_MASS
        values = atoms.values[kept]
        left = values - amount
        if step:
            places, moved = snap(values / step), snap(np.array(amount / step))
            left = np.where((places % 1 == 0) & (moved % 1 == 0), step * (places - moved), left)
        return Atoms(left.clip(0), atoms.masses[kept])

    return mapped(law, of_atoms, lambda density: density.shifted(-amount))
