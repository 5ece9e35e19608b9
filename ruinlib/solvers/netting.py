"""Take out of each claim, and out of its premium, the part that both are sure to have.

A year's total of 1,000,000 ± 1,000 against a premium of 1,001,000 is the same walk as 10,000 ±
1,000 against 11,000. The second spans a hundredth of the range, so a mesh resolves it far sooner.
"""

import math
from dataclasses import fields, replace
from functools import cache, partial

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import common_divisor, snap
from ruinlib.estimate import Estimate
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
#: A short wait may be the only way to ruin. Leaving out those of negligible mass changes ψ by less
#: than this over ten million steps. It is done only if atol is at least the second number.
SHORT_WAITS_ERROR, LEAST_ATOL = 1e-15, 1e-12
#: Otherwise waits lose only a left tail this light, which is below the least error of any estimate.
UNSEEN_MASS = 1e-130


class _WithoutShortWaits(Problem):
    """A problem whose rarest short waits are left out, and whose answers allow for that."""

    def estimate(self, value: Array, error: Array | float, method: str) -> Estimate:
        return super().estimate(value, error + SHORT_WAITS_ERROR, method)

    def enclosure(self, lower: Array, upper: Array, method: str) -> Estimate:
        return super().enclosure(lower - SHORT_WAITS_ERROR, upper + SHORT_WAITS_ERROR, method)


def netted(problem: Problem) -> Problem:
    """Return a problem with the same answer, and with smaller claims and premiums if that helps."""
    model = problem.model
    if problem.time is not None or (model.timing == "start" and model.has_interest):
        return problem  # The whole wait is needed for the clock, or the premium for its interest.
    cuts_waits = problem.atol >= LEAST_ATOL and any(
        _lowest(wait, NEGLIGIBLE_MASS) > _lowest(wait, UNSEEN_MASS)
        for wait in {move.wait for move in model.moves()}
    )
    short_waits = NEGLIGIBLE_MASS if cuts_waits else UNSEEN_MASS
    first = _netted(model.moves(), short_waits)
    if first is model.moves():
        return problem
    if cuts_waits:
        problem = _WithoutShortWaits(**{f.name: getattr(problem, f.name) for f in fields(problem)})
    if model.homogeneous:
        return replace(problem, model=model.with_moves(first))
    once = cache(partial(_netted, short_waits=short_waits))
    return replace(problem, model=model.with_moves(lambda step: once(model.moves(step))))


def _netted(moves: Moves, short_waits: float) -> Moves:
    """Net one step's moves, or return them as they are. Waits lose this much of their left tail."""
    lowest = cache(_lowest)
    sure = [
        min(lowest(m.claim, NEGLIGIBLE_MASS), m.premium * lowest(m.wait, short_waits))
        for m in moves
    ]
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
        income = lowered(move.wait.scaled(move.premium), amount, step, short_waits)
        claim = lowered(move.claim, amount, step, NEGLIGIBLE_MASS)
        if income == ZERO:
            return move._replace(claim=claim, premium=0.0)
        return move._replace(claim=claim, wait=income, premium=1.0)

    return tuple(map(net, moves, sure))


def _lowest(law: Law, mass: float) -> float:
    """Return the least value of a law, leaving out a left tail of less than this `mass`."""
    if law.cdf(law.magnitude() / 2) > NOTABLE_MASS:  # Too broad to gain from a closer look.
        return law.support()[0]
    return law.lowest(mass)


def _lowered(law: Law, amount: float, step: float | None, mass: float) -> Law:
    """Return the law of X - amount, without a left tail of less than this `mass`.

    Atoms on multiples of `step` stay exactly on them.
    """

    def of_atoms(atoms: Atoms) -> Atoms:
        kept = np.cumsum(atoms.masses) >= mass
        values = atoms.values[kept]
        left = values - amount
        if step:
            places, moved = snap(values / step), snap(np.array(amount / step))
            left = np.where((places % 1 == 0) & (moved % 1 == 0), step * (places - moved), left)
        return Atoms(left.clip(0), atoms.masses[kept])

    return mapped(law, of_atoms, lambda density: density.shifted(-amount, mass))
