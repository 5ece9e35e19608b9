"""Phase-type waits, one premium, any claims, a finite time: Seal's formula.

The formula, which is in `crossings`, is exact for claims on a lattice. Other claims are rounded to
one. Unlike a Laplace inversion, this does not mind the kinks that atoms put into ψ as a function
of t.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import common_divisor, snap
from ruinlib.budgets import MOST_CELLS
from ruinlib.estimate import Estimate
from ruinlib.laws.base import is_atomic
from ruinlib.solvers import narrowing, work
from ruinlib.solvers.classical.arrivals import OBSTACLE, arrivals_of
from ruinlib.solvers.classical.crossings import Crossings, OnLattice, most_events
from ruinlib.solvers.classical.poisson import poisson_rate
from ruinlib.solvers.problem import RUIN, Answer, Attempt, Problem
from ruinlib.solvers.rounding import (
    FFT_ROUNDING,
    LEVELS,
    STENCIL,
    Approximation,
    Rounding,
    aligned,
    extrapolate,
    interpolate,
    off_node,
    rounded_tail,
    variance_left_over,
)

#: The first lattice has this many points to a typical claim, or to the premium in the whole time.
POINTS_PER_CLAIM, POINTS_IN_TIME = 2, 4
#: The first lattice for a proof has this many, unless that takes more than this work.
PROOF_POINTS, FIRST_PROOF_WORK = 16, 3e8
#: If there is no common lattice, the points are laid on the likeliest amount, given this chance.
HEAVY_ATOM = 0.01
#: The claims' own lattice is used at once if that takes no more work than this.
CHEAP_WORK = 1e9


def obstacle(problem: Problem) -> str | None:
    """Say why the method does not apply, if so."""
    if problem.time is None or problem.payoff != RUIN:
        return "it needs a time"
    if not (arrivals := arrivals_of(problem.model)):
        return OBSTACLE
    if np.ptp(arrivals.premiums):
        return "it needs the same premium in every state"
    if problem.guaranteed and not poisson_rate(problem.model):
        return "it gives a proof only for Poisson arrivals"
    return None


def solve(problem: Problem) -> Iterator[Attempt]:
    """Use the claims' own lattice if they have one; until that is the cheaper way, round them."""
    seal = _Seal(problem)
    values, masses = np.hstack([claim.atoms() for claim in seal.claims])
    divisor = common_divisor(values[values <= seal.reach], seal.reach / seal.most_cells)
    parts = [part for claim in seal.claims for _, part in claim.parts()]
    parts = [part for part in parts if part.support()[0] <= seal.reach]
    exact = None
    if divisor and all(map(is_atomic, parts)):
        exact = seal.attempt(divisor, partial(seal.exactly, divisor), len(np.unique(problem.u)))
    if problem.guaranteed:
        rounded = _enclosures(seal, divisor)
    else:
        spacing = seal.magnitude / POINTS_PER_CLAIM
        spacing = min(spacing, seal.income / POINTS_IN_TIME or math.inf)
        heavy = values[masses.argmax()] if masses.max(initial=0) > HEAVY_ATOM else 0
        rounded = _refinements(seal, aligned(spacing, divisor or heavy or seal.income))
    for attempt in rounded:
        if exact and exact.work < max(CHEAP_WORK, 2 * attempt.work):
            break
        yield attempt
    if exact:
        yield exact


def _refinements(seal: "_Seal", spacing: float) -> Iterator[Attempt]:
    spacings = spacing / 2.0 ** np.arange(LEVELS)
    while seal.income and seal.reach / spacings[-1] <= seal.most_cells:
        yield seal.attempt(spacings[-1], partial(seal.refine, spacings), 1)
        spacings = spacings[-1:] / 2


def _enclosures(seal: "_Seal", divisor: float | None) -> Iterator[Attempt]:
    def enclose(part: Problem, spacing: float) -> Estimate:
        return _Seal(part).enclose(spacing)

    claim, margin = seal.magnitude, seal.reach - seal.problem.u.max()
    spacing = max(claim / PROOF_POINTS, seal.reach * seal.work_per_cell / FIRST_PROOF_WORK)
    spacing = aligned(min(spacing, claim), divisor)
    if seal.reach / spacing <= seal.most_cells:
        prover = narrowing.Prover(enclose, margin, seal.most_cells, seal.work_per_cell, divisor)
        yield from narrowing.attempts(seal.problem, prover, spacing)


class _Seal:
    """The formula for one problem."""

    def __init__(self, problem: Problem) -> None:
        arrivals, time = arrivals_of(problem.model), problem.time or 0.0
        assert arrivals is not None
        self.problem, self.arrivals, self.claims = problem, arrivals, list(arrivals.claims)
        #: The premium of the whole time, and the size of the smallest kind of claim.
        self.income = float(arrivals.premiums[0]) * time
        self.magnitude = min(claim.magnitude() for claim in self.claims)
        self.reach = float(problem.u.max()) + self.income + self.magnitude
        self.counts = most_events(arrivals, time)
        self.noise = FFT_ROUNDING * self.counts
        #: Each pair of phases has a lattice of its own.
        self.most_cells = MOST_CELLS / len(arrivals) ** 2
        #: Each count of events takes as much as five FFTs, of twice the lattice's length.
        self.work_per_cell = self.counts * 5 * 2 * work.FFT_POINT * len(arrivals) ** 2
        self._levels: list[Approximation] = []

    def attempt(self, spacing: float, run: partial[Answer], offsets: int) -> Attempt:
        """Describe the work on a lattice, for this many different offsets from it."""
        cells = math.ceil(self.reach / spacing)
        per_count = 10 * work.ELEMENT * offsets * len(self.arrivals) * self.income / spacing
        crossings = self.counts * (per_count + 30 * work.CALL)
        return Attempt(f"{cells:,} cells", cells * self.work_per_cell + crossings, run)

    def exactly(self, spacing: float) -> Answer:
        """Return the answer for claims that lie on this lattice."""
        psi = self._on_lattice(spacing, "up", self.problem.u).psi
        if self.problem.guaranteed:
            return Answer(self.problem.enclosure(psi - self.noise, psi + self.noise, "seal"))
        return Answer(self.problem.estimate(psi, self.noise, "seal"))

    def enclose(self, spacing: float) -> Estimate:
        """Return the interval that rounding to this lattice proves."""
        places = snap(self.problem.u / spacing)
        lower = self._on_lattice(spacing, "down", spacing * np.ceil(places)).psi - self.noise
        upper = self._on_lattice(spacing, "up", spacing * np.floor(places)).psi + self.noise
        return self.problem.enclosure(lower, upper, "seal")

    def refine(self, spacings: Array) -> Answer:
        """Add levels with claims rounded about their mean, and return the limit."""
        for spacing in spacings:
            places = self.problem.u / spacing
            nodes = spacing * np.arange(math.ceil(places.max()) + STENCIL)
            found = self._on_lattice(spacing, "centre", nodes)
            # ψ has the kinks of the claims' stop-loss transforms; what is left interpolates well.
            kinked = partial(self._kinked, found.from_zero, nodes[-1] + spacing)
            smooth, rough = interpolate(found.psi - kinked(nodes), places)
            value = smooth + kinked(self.problem.u)
            self._levels.append(Approximation(value, self.noise + rough * off_node(places)))
        limit = extrapolate(self._levels)
        assert limit is not None
        return Answer(self.problem.estimate(*limit, "seal"), partial(self._doubt, spacing, found))

    def _kinked(self, from_zero: Array, top: float, u: Array) -> Array:
        """Return a function with the kinks that ψ has below `top`."""
        start = self.arrivals.starts[self.problem.state] / self.arrivals.premiums
        weights = [start @ rates @ from_zero for rates in self.arrivals.claims.values()]
        return np.dot(weights, [claim.capped(top).stop_loss(u) for claim in self.claims])

    def _doubt(self, spacing: float, found: OnLattice) -> Array:
        """Check the last two levels against the claims' own second moment.

        Extrapolation assumes that rounding adds a variance in proportion to spacing². The claims'
        own quadrature shows how much is left over, and ψ feels that through its curvature.
        """
        by_phase = sum(
            rates.sum(axis=1) * abs(variance_left_over(claim, spacing, self.reach))
            for claim, rates in self.arrivals.claims.items()
        )
        left_over = (self.problem.time or 0.0) * np.max(by_phase) / spacing**2
        near = np.rint(self.problem.u / spacing).astype(int)[:, None] + np.arange(-2, 2)
        curvature = abs(np.diff(found.psi, 2)).take(near, mode="clip").max(axis=1)
        # Where the claims are likely to add up to u + ct, ψ has a kink, which may lie at u = 0.
        chance = found.total.take(near + round(self.income / spacing), mode="clip").max(axis=1)
        return left_over * np.maximum(curvature, chance * spacing / self.income)

    def _on_lattice(self, spacing: float, rounding: Rounding, u: Array) -> OnLattice:
        """Return the exact ψ(u, t) for claims rounded to multiples of `spacing`."""
        places, income = snap(u / spacing), self.income / spacing
        cells = int(int(places.max()) + income) + 3
        masses = {
            claim: -np.diff(rounded_tail(claim, spacing, cells, rounding), prepend=1)
            for claim in self.claims
        }
        state, time = self.problem.state, self.problem.time or 0.0
        return Crossings(self.arrivals, state, time, income, masses).at(places)
