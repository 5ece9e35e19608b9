"""Poisson arrivals, any claims, a finite time: the formulas of Seal and Takács.

With S(t) the total of claims, ruin by time t means that the surplus is negative at t, or that it
came back through zero for the last time at some s. For claims on a lattice that happens only at
the times s_j at which u + cs reaches the lattice point j, so the formula is a finite sum:

    ψ(u, t) = P(S(t) > u + ct) + Σ_j P(S(s_j) = j) φ(t - s_j),    φ(s) = E max(1 - S(s) / cs, 0).

Other claims are rounded to a lattice. Unlike a Laplace inversion, this does not mind the kinks
that atoms put into ψ as a function of t.
"""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

from ruinlib._inputs import Array
from ruinlib._numerics import common_divisor, snap
from ruinlib.budgets import MOST_CELLS
from ruinlib.laws.base import is_atomic
from ruinlib.solvers import work
from ruinlib.solvers.classical.poisson import poisson_rate
from ruinlib.solvers.problem import Answer, Attempt, Problem
from ruinlib.solvers.rounding import (
    FFT_ROUNDING,
    LEVELS,
    STENCIL,
    Approximation,
    Rounding,
    aligned,
    extrapolate,
    finer,
    interpolate,
    off_node,
    rounded_tail,
    variance_left_over,
)

#: More claims than the mean, and this many deviations, and this many more, have a chance of 1e-18.
DEVIATIONS, MORE_CLAIMS = 9, 20
#: The sum of so many claims that it lies on the grid with less chance than this is left out.
NEGLIGIBLE_CHANCE = 1e-17
#: The first lattice has this many points to a typical claim, or to the premium in the whole time.
POINTS_PER_CLAIM, POINTS_IN_TIME = 2, 4
#: The first lattice for a proof is this many times finer.
PROOF_REFINEMENT = 8
#: If there is no common lattice, the points are laid on the likeliest amount, given this chance.
HEAVY_ATOM = 0.01
#: The claims' own lattice is used at once if that takes no more work than this.
CHEAP_WORK = 1e9
#: Surpluses that agree to this many decimals of the lattice share their tables.
OFFSET_DECIMALS = 13
#: Offsets are worked through in batches of about this many cells, which stay in the cache.
BATCH = 2**18
#: Summing for all points by FFT costs about as much as this many passes over its length.
FFT_PASSES = 6
#: Poisson probabilities follow by recursion, which is restarted this often so as not to underflow.
RESTART = 32


def obstacle(problem: Problem) -> str | None:
    """Say why the method does not apply, if so."""
    if problem.time is None or not poisson_rate(problem.model):
        return "it needs Poisson arrivals, one state, no interest and a time"
    return None


def solve(problem: Problem) -> Iterator[Attempt]:
    """Use the claims' own lattice if they have one; until that is the cheaper way, round them."""
    seal = _Seal(problem)
    values, masses = seal.claim.atoms()
    finest = seal.reach / MOST_CELLS
    divisor = common_divisor(values[values <= seal.reach], finest)
    parts = [part for _, part in seal.claim.parts() if part.support()[0] <= seal.reach]
    exact = None
    if divisor and all(map(is_atomic, parts)):
        exact = seal.attempt(divisor, partial(seal.exactly, divisor), len(np.unique(problem.u)))
    spacing = seal.claim.magnitude() / POINTS_PER_CLAIM
    if problem.guaranteed:
        rounded = _enclosures(seal, spacing / PROOF_REFINEMENT, divisor)
    else:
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
    while seal.income and seal.reach / spacings[-1] <= MOST_CELLS:
        yield seal.attempt(spacings[-1], partial(seal.refine, spacings), 1)
        spacings = spacings[-1:] / 2


def _enclosures(seal: "_Seal", spacing: float, divisor: float | None) -> Iterator[Attempt]:
    finest = seal.reach / min(MOST_CELLS, work.left() / 4 / seal.work_per_cell)
    while finest < seal.claim.magnitude():
        spacing = aligned(max(spacing, finest), divisor)
        yield seal.attempt(spacing, partial(seal.enclose, spacing), 1)
        if spacing <= finest:
            return
        spacing = finer(spacing, seal.shortfall)


class _OnLattice(NamedTuple):
    """ψ at the points asked for, and the law of S(t), for claims on a lattice."""

    psi: Array
    total: Array


class _Seal:
    """The formula for one problem."""

    def __init__(self, problem: Problem) -> None:
        (move,), time = problem.model.moves(), problem.time or 0.0
        self.problem, self.claim = problem, move.claim
        #: The premium, and the mean number of claims, in the whole time.
        self.income, self.expected = move.premium * time, time / move.wait.mean()
        self.counts = math.ceil(self.expected + DEVIATIONS * math.sqrt(self.expected) + MORE_CLAIMS)
        self.reach = float(problem.u.max()) + self.income + move.claim.magnitude()
        self.noise = FFT_ROUNDING * self.counts
        #: Each count of claims takes as much as five FFTs, of twice the lattice's length.
        self.work_per_cell = self.counts * 5 * 2 * work.FFT_POINT
        #: The last interval's error over the tolerance.
        self.shortfall = math.inf
        self._levels: list[Approximation] = []

    def attempt(self, spacing: float, run: partial[Answer], offsets: int) -> Attempt:
        """Describe the work on a lattice, for this many different offsets from it."""
        cells = math.ceil(self.reach / spacing)
        crossings = offsets * self.counts * 10 * work.ELEMENT * self.income / spacing
        return Attempt(f"{cells:,} cells", cells * self.work_per_cell + crossings, run)

    def exactly(self, spacing: float) -> Answer:
        """Return the answer for claims that lie on this lattice."""
        psi = self._on_lattice(spacing, "up", self.problem.u).psi
        if self.problem.guaranteed:
            return Answer(self.problem.enclosure(psi - self.noise, psi + self.noise, "seal"))
        return Answer(self.problem.estimate(psi, self.noise, "seal"))

    def enclose(self, spacing: float) -> Answer:
        """Return the interval that rounding to this lattice proves."""
        places = snap(self.problem.u / spacing)
        lower = self._on_lattice(spacing, "down", spacing * np.ceil(places)).psi - self.noise
        upper = self._on_lattice(spacing, "up", spacing * np.floor(places)).psi + self.noise
        estimate = self.problem.enclosure(lower, upper, "seal")
        self.shortfall = self.problem.shortfall(estimate)
        return Answer(estimate)

    def refine(self, spacings: Array) -> Answer:
        """Add levels with claims rounded about their mean, and return the limit."""
        for spacing in spacings:
            places = self.problem.u / spacing
            nodes = spacing * np.arange(math.ceil(places.max()) + STENCIL)
            found = self._on_lattice(spacing, "centre", nodes)
            # ψ has the kinks of the claims' stop-loss transform; what is left interpolates well.
            weight = (1 - found.psi[0]) * self.expected / self.income
            kinked = self.claim.capped(nodes[-1] + spacing).stop_loss
            smooth, rough = interpolate(found.psi - weight * kinked(nodes), places)
            value = smooth + weight * kinked(self.problem.u)
            self._levels.append(Approximation(value, self.noise + rough * off_node(places)))
        limit = extrapolate(self._levels)
        assert limit is not None
        return Answer(self.problem.estimate(*limit, "seal"), partial(self._doubt, spacing, found))

    def _doubt(self, spacing: float, found: _OnLattice) -> Array:
        """Check the last two levels against the claims' own second moment.

        Extrapolation assumes that rounding adds a variance in proportion to spacing². The claims'
        own quadrature shows how much is left over, and ψ feels that through its curvature.
        """
        left_over = abs(variance_left_over(self.claim, spacing, self.reach)) / spacing**2
        near = np.rint(self.problem.u / spacing).astype(int)[:, None] + np.arange(-2, 2)
        curvature = abs(np.diff(found.psi, 2)).take(near, mode="clip").max(axis=1)
        # Where the claims are likely to add up to u + ct, ψ has a kink, which may lie at u = 0.
        chance = found.total.take(near + round(self.income / spacing), mode="clip").max(axis=1)
        return self.expected * left_over * np.maximum(curvature, chance * spacing / self.income)

    def _on_lattice(self, spacing: float, rounding: Rounding, u: Array) -> _OnLattice:
        """Return the exact ψ(u, t) for claims rounded to multiples of `spacing`."""
        part, whole = np.modf(snap(u / spacing))
        offsets, group = np.unique(part.round(OFFSET_DECIMALS), return_inverse=True)
        income = self.income / spacing
        cells = int(whole.max() + income) + 3
        masses = -np.diff(rounded_tail(self.claim, spacing, cells, rounding), prepend=1)
        psi, batch = np.empty(len(u)), max(1, int(BATCH / (income + 1)))
        for start in range(0, len(offsets), batch):
            chosen = (group >= start) & (group < start + batch)
            some = offsets[start : start + batch, None]
            found = self._sum(
                masses, income, some, group[chosen] - start, whole[chosen].astype(int)
            )
            psi[chosen] = found.psi
        return _OnLattice(psi, found.total)

    def _sum(
        self, masses: Array, income: float, offsets: Array, group: Array, whole: Array
    ) -> _OnLattice:
        """Return ψ at the surpluses whole + offsets[group], all in units of the lattice."""
        size = fft.next_fast_len(2 * len(masses), real=True)
        crossing = np.arange(int(income) + 2)
        left = snap(income + offsets - crossing)  # The premium still to come at each crossing.
        possible = (crossing > 0) & (left >= 0)
        left, per_cell = left.clip(0), self.expected / (income or 1)
        floor, survival, total = left.astype(int), np.zeros(left.shape), np.zeros(len(masses))
        # Many points to an offset are quicker by FFT, and few by summing for each.
        by_fft = len(whole) * len(crossing) > FFT_PASSES * len(offsets) * size
        until = per_cell * (crossing - offsets).clip(0)
        at_zero = np.zeros((0 if by_fft else len(whole), len(crossing)))
        chances = map(_poisson, (per_cell * left, np.array(self.expected), until[: len(at_zero)]))
        for (power, _), since, in_all, before in zip(
            self._powers(masses, size), *chances, strict=False
        ):
            below = np.cumsum(power[: len(crossing)])
            survival += since * (np.cumsum(below)[floor] - (1 + floor - left) * below[floor])
            total += in_all * power
            if not by_fft:
                at_zero += sliding_window_view(power, len(crossing))[whole] * before[group]
        survival = np.divide(survival, left, out=np.ones(left.shape), where=left > 0) * possible
        if by_fft:
            terms = zip(self._powers(masses, size), _poisson(until), strict=False)
            spectra = sum(
                own * fft.rfft(chance * survival, size).conj() for (_, own), chance in terms
            )
            returns = fft.irfft(spectra, size)[group, whole]
        else:
            returns = np.vecdot(at_zero, survival[group])
        return _OnLattice(1 - np.cumsum(total)[whole + floor[group, 0]] + returns, total)

    def _powers(self, masses: Array, size: int) -> Iterator[tuple[Array, Array]]:
        """Yield the law of the sum of n = 0, 1, … claims, and its Fourier transform."""
        one, power = fft.rfft(masses, size), np.eye(1, len(masses))[0]
        for _ in range(self.counts):
            work.spend(20 * work.CALL + 2.5 * work.FFT_POINT * size)
            spectrum = fft.rfft(power, size)
            yield power, spectrum
            power = fft.irfft(spectrum * one, size)[: len(masses)]
            if power.sum() < NEGLIGIBLE_CHANCE:
                return


def _poisson(mean: Array) -> Iterator[Array]:
    """Yield P(N = n) for n = 0, 1, …, in a form that does not cancel when n is large."""
    chance = np.exp(-mean)
    for n in itertools.count(1):
        yield chance
        work.spend(5 * work.ELEMENT * mean.size)
        if n % RESTART:
            chance = chance * mean / n
        else:  # Stirling's series has all its digits from here on.
            stirling = (1 / 12 - (1 / 360 - 1 / (1260 * n**2)) / n**2) / n
            exponent = special.xlog1py(n, mean / n - 1) - (mean - n) - stirling
            chance = np.exp(exponent) / math.sqrt(2 * math.pi * n)
