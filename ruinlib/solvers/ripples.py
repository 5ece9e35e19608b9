"""Ripples in ψ as a function of time, which too short a Laplace inversion cannot see.

Such a series settles on the smooth curve through the ripples, and shows no sign of its error. So
their heights are estimated from the laws. Regular waits bring the claims at a beat. Claims on or
near a lattice keep the surplus near a lattice too, and ruin is likeliest just after one of its
points has risen through zero.
"""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import fft

from ruinlib._inputs import Array
from ruinlib._numerics import TINY, common_divisor
from ruinlib.laws import Law
from ruinlib.laws.base import FEW_ATOMS, is_atomic
from ruinlib.models import Move
from ruinlib.solvers.classical.arrivals import arrivals_of
from ruinlib.solvers.classical.poisson import poisson_rate
from ruinlib.solvers.problem import Problem
from ruinlib.solvers.rounding import rounded_tail

#: The series sees a row of kinks once it has this many terms for each.
TERMS_PER_KINK = 6
#: Until then ψ may stray from the smooth curve by this share of its rise between two kinks.
KINK_HEIGHT = 0.2
#: Claims' lattices finer than this share of a claim make kinks too slight to matter.
FINEST_LATTICE = 1e-3
#: After this many claims the surplus is spread smoothly over its lattice. A kink then involves
#: only one of the many points from which a claim can ruin.
MANY_CLAIMS = 30
#: Waits with more spread than this, relative to their mean, lose their beat at once.
IRREGULAR = 0.3
#: A normal law's lower quartile is this many deviations below its median.
QUARTILE = 0.7
#: The search for near lattices rounds the claims to this many cells, this many to a typical claim.
SCANNED_CELLS, CELLS_PER_CLAIM = 2**14, 512
#: A lattice is near if the mean cosine of the claims' phases on it is above this.
NEAR_LATTICE = 0.5
#: The scan finds a lattice's spacing to within this factor.
SAME_LATTICE = 1.1
#: No series is long enough to see any of so many kinks, so their known shape can be added to it.
NEVER_SEEN = 2000
#: A surplus bends on its way to zero as if it had this many more deviations to go.
DEVIATIONS = 3.0
#: A bend changes the ripple by at most this share of itself, since its mean effect cancels.
BEND_SHARE = 0.25


class _Lattices(NamedTuple):
    """Lattices that the claims lie on or near, with the mean cosine of the claims' phases."""

    spacing: Array
    coherence: Array


_scanned: WeakKeyDictionary[Law, _Lattices] = WeakKeyDictionary()


class Ripples:
    """The ripples of one problem."""

    def __init__(self, problem: Problem) -> None:
        model, self._time = problem.timekeeper or problem.model, problem.time or 0.0
        moves = model.moves()
        self._waits = {move.wait for k in (1, problem.horizon or 1) for move in model.moves(k)}
        #: For each lattice: the points that the premium passes, and the height over t dψ/dt.
        self._kinks, self._heights = np.empty(0), np.empty((0, 1))
        #: The part of the ripple that is known, over t dψ/dt.
        self.known = np.zeros(len(problem.u))
        paying = [move for move in moves if move.claim.magnitude()]
        income = self._time * max(move.premium for move in moves)
        if model.has_interest or not paying or not income:
            return
        steps = self._time / max(move.wait.magnitude() for move in moves)
        steps *= sum(move.probability for move in paying) / model.states  # A switch is no claim.
        size = min(move.claim.magnitude() for move in paying)
        many, exact = steps >= MANY_CLAIMS, _lattice(paying)
        spacing, coherence = _near_lattices(paying, many and not exact)
        shares = np.minimum(spacing / size, 1) * np.exp(-steps * (1 - coherence))
        unknown = np.ones(len(problem.u))
        if exact:
            coarser = spacing > SAME_LATTICE * exact
            spacing = np.append(spacing[coarser], exact)
            shares = np.append(shares[coarser], min(exact / size, 1) if many else 1)
            if poisson_rate(problem.model) and income / exact > NEVER_SEEN:
                self.known, unknown = _scallops(problem, exact)
        if (arrivals := arrivals_of(model)) and np.ptp(arrivals.premiums):
            shares *= [arrivals.coherence(problem.state, self._time, each) for each in spacing]
        self._kinks = income / spacing
        self._heights = np.outer(KINK_HEIGHT * shares / self._kinks, np.ones(len(problem.u)))
        self._heights[-1:] *= unknown

    def unseen(self, count: int, value: Array, rise: Array) -> Array:
        """Return the height of what `count` terms miss, given ψ and its `rise`, t dψ/dt."""
        of_claims = self._heights[count < TERMS_PER_KINK * self._kinks].max(axis=0, initial=0)
        return of_claims * rise + self._beat(count) * np.minimum(abs(value) + rise, 1)

    def _beat(self, count: int) -> float:
        """Estimate the relative ripple that regular waits cause.

        After n waits of mean m and spread s, claims still come near multiples of m, and harmonic j
        of that beat has fallen by exp(-2 n (π j s / m)²). It first shows near term 2jn of the
        series, and counts in full only once the series is twice as long.
        """
        ripple = 0.0
        for wait in filter(_has_regular_part, self._waits):
            steps = self._time / wait.magnitude()
            irregularity = _irregularity(wait)
            if steps > 2 and irregularity < IRREGULAR:
                unseen = math.floor(count / (4 * steps)) + 1
                ripple += math.exp(-2 * steps * (math.pi * unseen * irregularity) ** 2) / steps
        return ripple


def _irregularity(wait: Law) -> float:
    return wait.spread() / QUARTILE / wait.magnitude()


def _has_regular_part(wait: Law) -> bool:
    """A mixture of short waits and long ones keeps no beat, unless one kind is itself regular."""
    return any(_irregularity(part) < IRREGULAR for _, part in wait.parts() if part.magnitude())


def _scallops(problem: Problem, spacing: float) -> tuple[Array, Array]:
    """Return the ripple of a large classical book over t dψ/dt, and the share of it left unknown.

    Near zero, the chance of a surplus y that has not been ruined is in proportion to y. So as the
    premium lifts the lattice, the rate of ruin rises evenly and then drops, and ψ is scalloped by
    parabolas. The proportion holds while y is small beside the spread of the total claimed, and
    beside the distance over which a trend shows.
    """
    (move,), time = problem.model.moves(), problem.time or 0.0
    values, masses = move.claim.atoms()
    first, second, third = (values**power @ masses for power in (1, 2, 3))
    count, income = time / move.wait.mean(), move.premium * time
    phase = (problem.u + income) / spacing % 1
    ripple = (phase**2 - phase + 1 / 6) * spacing**2 * first / second / income
    variance = count * second
    distance = problem.u + abs(income - count * first) + DEVIATIONS * math.sqrt(variance)
    bend = distance / variance * third / second
    return np.where(bend < 1, ripple, 0), np.where(bend < 1, BEND_SHARE * bend, 1)


def _lattice(moves: list[Move]) -> float | None:
    """Return the spacing of a lattice on which all the claims lie exactly."""
    claims = {move.claim for move in moves}
    if not all(map(is_atomic, claims)):
        return None
    atoms = np.concatenate([claim.atoms().values for claim in claims])
    finest = FINEST_LATTICE * max(claim.magnitude() for claim in claims) + TINY
    return common_divisor(atoms, finest)


def _near_lattices(moves: list[Move], finer_ones: bool) -> _Lattices:
    """Return the lattices that any of the claims lie near, if each law lies near some."""
    found = []
    for claim in {move.claim for move in moves}:
        if claim not in _scanned:
            _scanned[claim] = _scan(claim)
        spacing, coherence = _scanned[claim]
        # A few atoms lie near some lattice, though it may be too fine for the scan.
        masses = claim.atoms().masses
        heavy = np.sort(masses[masses > 1 / SCANNED_CELLS])[-FEW_ATOMS:].sum()
        if finer_ones and heavy > NEAR_LATTICE:
            spacing = np.append(spacing, 2 * math.pi * claim.magnitude() / CELLS_PER_CLAIM)
            coherence = np.append(coherence, heavy)
        if not len(spacing):
            return _Lattices(spacing, coherence)
        found.append((spacing, coherence))
    return _Lattices(*np.hstack(found))


def _scan(claim: Law) -> _Lattices:
    """Find the peaks of E cos(ωX) that top all those before, up to one radian to a cell."""
    if (form := claim.phase_form()) and len(form.alpha) < 1 / IRREGULAR**2:
        return _Lattices(np.empty(0), np.empty(0))  # So few phases cannot make a narrow law.
    cell = claim.magnitude() / CELLS_PER_CLAIM
    tail = rounded_tail(claim, cell, SCANNED_CELLS, "centre")
    angles = 2 * math.pi / SCANNED_CELLS * np.arange(int(SCANNED_CELLS / (2 * math.pi)))
    cosine = fft.rfft(-np.diff(tail, prepend=1)).real[: len(angles)]
    before, at, after = cosine[:-2], cosine[1:-1], cosine[2:]
    peak = (at > NEAR_LATTICE) & (at > before) & (at >= after)
    # Give back the most that a peak can lose between two frequencies, to the rounding and the end.
    lost = (2 * at - before - after) / 8 + angles[1:-1] ** 2 / 8 + tail[-1]
    spacing, coherence = 2 * math.pi * cell / angles[1:-1][peak], np.minimum(at + lost, 1)[peak]
    # A series that sees a lattice's kinks shows their fine detail by converging slowly.
    closer = coherence > np.maximum.accumulate(np.append(0, coherence))[:-1]
    return _Lattices(spacing[closer], coherence[closer])
