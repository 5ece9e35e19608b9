"""The regularities of a model's atoms, which a grid must either follow exactly or allow for."""

from typing import NamedTuple

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import TIE, common_divisor, snap
from ruinlib.laws import Law
from ruinlib.laws.base import LONG_LIST, is_atomic
from ruinlib.models import Move
from ruinlib.solvers.problem import Problem

#: The finest lattices that are looked for, as shares of a typical step: for all amounts; for the
#: gaps within a law; and for the premiums alone, which a grid could not follow if it were finer.
FINEST_DIVISOR = 1e-6
FINEST_PERIOD = 1e-7
FINEST_PREMIUM_DIVISOR = 1e-3
#: Interest of this much a step soon scatters paths off any lattice.
SCATTERING_INTEREST = 2e-3
#: With at most this many amounts, paths cluster whether or not those lie on a lattice.
FEW_AMOUNTS = 6
#: A density is the rest of a list of atoms if it starts this many of them out, and if its weight,
#: spread over that many, is below this for each.
SHORTEST_LIST = 6e4
LIGHTEST_LISTED_ATOM = 1e-10
#: Where no lattice is known, a list is taken to have this many atoms to a typical step.
ATOMS_PER_STEP = 100


class Lattice(NamedTuple):
    """What is known of the atoms."""

    #: A spacing of which the atoms or, if that is too fine to follow, the premiums are multiples.
    divisor: float | None
    #: The spacing of a grid that is the model itself.
    exact: float | None
    #: The spacing of the atoms within each law, if the model has no density and no interest.
    period: float | None
    #: Whether every move is a whole number of periods, so that a surplus keeps its phase.
    keeps_phase: bool
    #: Whether all paths run on or near a lattice, where a grid errs alike at all their ends.
    resonant: bool
    #: Whether most of each claim's atoms are a period apart, as those of a count are.
    filled: bool

    def centred(self, surplus: Array) -> Array:
        """Return where to read a grid that is coarser than the lattice.

        It holds ψ averaged over the phases, and a surplus that keeps its phase is worth the
        average over its cell of the lattice.
        """
        if self.period and self.keeps_phase:
            return self.period * (np.floor(snap(surplus / self.period)) + 0.5)
        return surplus


def find_lattice(problem: Problem, moves: list[Move], unit: float) -> Lattice:
    """Look for the regularities of these moves."""
    claims = {move.claim for move in moves}
    waits = {(move.wait, move.premium) for move in moves if move.premium}
    incomes = [premium * wait.atoms().values for wait, premium in waits]
    amounts = [*(claim.atoms().values for claim in claims), *incomes]
    divisor = common_divisor(np.concatenate(amounts), FINEST_DIVISOR * unit)
    exact = period = None
    stays_put = not (problem.model.has_interest or problem.time or problem.payoff.at_horizon)
    if stays_put and all(map(len, amounts)) and all(is_atomic(wait) for wait, _ in waits):
        gaps = np.concatenate([each - each.min() for each in amounts])
        period = common_divisor(gaps, FINEST_PERIOD * unit, np.concatenate(amounts)) or divisor
        if period and all(_is_listed(claim, period) for claim in claims):
            exact = divisor
        else:
            period = None
    if (divisor or 0) < FINEST_PREMIUM_DIVISOR * unit and incomes:
        divisor = common_divisor(np.concatenate(incomes), FINEST_PREMIUM_DIVISOR * unit)
    keeps_phase = period is not None and _keeps_phase(moves, period)
    filled = period is not None and all(_fills(claim, period) for claim in claims)
    return Lattice(divisor, exact, period, keeps_phase, _is_resonant(moves, unit), filled)


def deviation(law: Law) -> float:
    """Return the standard deviation of a law's atoms; of a very long list, roughly."""
    values, masses = law.atoms()
    every = slice(None, None, 1 + len(values) // LONG_LIST)
    return float(np.sqrt(np.cov(values[every], aweights=masses[every], ddof=0)))


def _fills(claim: Law, period: float) -> bool:
    gaps = np.diff(claim.atoms().values[:LONG_LIST], prepend=0)
    return bool(np.median(np.rint(gaps / period)) <= 1)


def _keeps_phase(moves: list[Move], period: float) -> bool:
    incomes = np.array([move.premium * move.wait.support()[0] for move in moves]) / period
    claims = np.array([move.claim.support()[0] for move in moves]) / period
    gains = incomes - claims
    return bool((abs(gains - np.rint(gains)) <= TIE * (1 + incomes + claims)).all())


def _is_resonant(moves: list[Move], unit: float) -> bool:
    if min(move.interest.magnitude() for move in moves) > SCATTERING_INTEREST:
        return False
    laws = {law for move in moves for law in (move.claim, move.wait, move.interest)}
    if not all(_is_listed(law, unit / ATOMS_PER_STEP) for law in laws):
        return False
    atoms = np.unique(
        np.concatenate([claim.atoms().values[:LONG_LIST] for claim in {m.claim for m in moves}])
    )
    gaps = np.diff(atoms)
    on_lattice = common_divisor(gaps, FINEST_PREMIUM_DIVISOR * unit, atoms[1:]) is not None
    return on_lattice or len(atoms) <= FEW_AMOUNTS


def _is_listed(law: Law, spacing: float) -> bool:
    """Tell whether a law's only density is the tail of a discrete law too long to list."""
    return all(
        is_atomic(part)
        or part.support()[0] / spacing > max(SHORTEST_LIST, weight / LIGHTEST_LISTED_ATOM)
        for weight, part in law.parts()
    )
