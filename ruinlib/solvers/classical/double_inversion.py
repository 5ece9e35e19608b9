"""Phase-type waits, any claims, a finite time: the transform in both u and t, inverted twice.

For Poisson arrivals, let T be the Laplace transform of the claims' tail, h(s) = c - λ T(s), and ρ
the one root of ρ h(ρ) = q to the right of the imaginary axis. The formula of Pollaczek and
Khinchine becomes

    ∫ exp(-su) E_u exp(-qτ) du = (h(s) - q / ρ) / (s h(s) - q),       E_0 exp(-qτ) = 1 - q / cρ.

With several phases, in the notation of `roots`, h is the matrix C - Σ T_k(s) D_k, and the transform
is the vector (s h(s) + Q - q)⁻¹ (h(s) - q R⁻¹) 1.

In u this is inverted by a Fourier series whose last terms fade out smoothly. Points of about the
same size share a series, and its length does not depend on how many claims they are from zero. So
a book of a million claims a year costs what a small one does, and a far point what a near one does.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ruinlib._inputs import Array
from ruinlib._numerics import EPS, TINY
from ruinlib.budgets import MOST_MATRIX_ENTRIES
from ruinlib.solvers import work
from ruinlib.solvers.classical.arrivals import OBSTACLE, arrivals_of
from ruinlib.solvers.classical.contours import TERM_LIMITS, NoTransform
from ruinlib.solvers.classical.resolvent import Resolvent, work_per_row, work_to_prepare
from ruinlib.solvers.classical.roots import Roots
from ruinlib.solvers.classical.tail_transform import TailTransform, compression_work
from ruinlib.solvers.inversion import FIRST_TERMS, invert_gently, usual_contour
from ruinlib.solvers.problem import RUIN, Answer, Attempt, Problem
from ruinlib.solvers.ripples import MANY_CLAIMS
from ruinlib.solvers.rounding import Approximation
from ruinlib.solvers.second_opinion import doubt

NAME = "pollaczek-khinchine"
#: Points within this factor of each other share a series. Its period is this many times the
#: largest of them, so that undoing the damping magnifies rounding only a little.
BAND, PERIOD = 4.0, 8.0
#: The damping over one period is this much more than that in time, which makes it harmless.
EXTRA_DAMPING = 3.0
#: The lengths of the series. A third of the first just leaves behind the jump at u = 0, and does so
#: with fewer terms if the points are closer together than `BAND`.
LENGTHS = (2**11, 2**13, 2**15, 2**17)
#: The series is also summed to these shares of its length, to see how it converges.
SHORTER = (1 / 2, 1 / 3)
#: The terms fade as erfc of this times their distance from the middle, from 1 down to rounding.
FADING = 12.0
#: Beside a kink the sums converge only as 1 / length, and their changes oscillate.
SERIES_SAFETY = 2.0
#: h rounds by this share of its larger term.
ROUNDING = 2 * EPS
#: The points of a batch times the terms, which is the size of the largest array.
BATCH = 2**19
#: A series holds about this many complex matrices for each term, each like two real ones.
MATRICES_HELD = 10
#: The work for one root.
ROOT_WORK = 1e6
#: With less `coherence` than this, different premiums have smoothed the kinks in time.
MIXED = 1e-2


def obstacle(problem: Problem) -> str | None:
    """Say why the method does not apply to a problem with a time, if so."""
    if problem.guaranteed or problem.payoff != RUIN:
        return "with a time, it only estimates the probability of ruin"
    if not (arrivals := arrivals_of(problem.model)):
        return OBSTACLE
    if not arrivals.premiums.all() or any(not 0 < law.mean() < math.inf for law in arrivals.claims):
        return "with a time, it needs a premium and claims with a finite mean"
    state, time = problem.state, problem.time or 0.0
    sizes = [claim.mean() for claim in arrivals.claims if claim.atoms().values.any()]
    few = sizes and round(arrivals.expected_claims(state, time), 6) < MANY_CLAIMS
    if few and arrivals.coherence(state, time, max(sizes)) > MIXED:
        return f"claims with atoms put kinks into a time that spans fewer than {MANY_CLAIMS}"
    return None


def solve(problem: Problem) -> Iterator[Attempt]:
    """Lengthen the series in u or in t, whichever limits the error, until neither would help."""
    # The size of ψ is not known yet, so a relative tolerance gets all the digits there are.
    book = _Book(replace(problem, atol=problem.atol or TINY))
    lengths, limits = list(LENGTHS), list(TERM_LIMITS)
    wanted = np.ones(len(problem.u), bool)
    while wanted.any():
        length, limit = lengths[0], limits[0]
        phases = len(book.arrivals)
        batches = list(_batches(problem.u, wanted, length, _widest_band(length, phases)))
        terms = FIRST_TERMS if limit == TERM_LIMITS[0] else limit / 2
        forecast = terms * ROOT_WORK * phases
        for chosen in batches:
            own = _shortened(length, problem.u[chosen])
            forecast += sum(compression_work(claim, 4 * own) for claim in book.arrivals.claims)
            forecast += own * (work_to_prepare(phases) + 2 * terms * work_per_row(phases))
            forecast += own * (2 * terms + 50) * len(chosen)
        size = f"{length:,} terms in u and up to {limit:,} in t"
        yield Attempt(size, forecast, partial(book.improve, batches, length, limit))
        wanted = np.zeros(len(problem.u), bool)
        for short, stages in ((book.short_in_u, lengths), (book.short_in_time, limits)):
            if short.any() and len(stages) > 1:
                wanted |= short
                del stages[0]


def _shortened(length: int, u: Array) -> int:
    """Return the length that resolves these points as well as `length` does a whole band."""
    return length // 2 ** int(math.log2(BAND * (u.min() + TINY) / (u.max() + TINY)))


def _fits(length: float, phases: int) -> bool:
    """Tell whether there is memory for a series."""
    return length * phases**2 <= MOST_MATRIX_ENTRIES / MATRICES_HELD


def _widest_band(length: int, phases: int) -> float:
    """Return `BAND` or, if there is no memory for its series, a narrower one that needs less."""
    band = BAND
    while band > 1 and not _fits(length * band / BAND, phases):
        band /= 2
    return band


def _batches(u: Array, wanted: Array, length: int, band: float) -> Iterator[Array]:
    """Yield the positions of points that can share a series."""
    order = np.flatnonzero(wanted)[np.argsort(u[wanted])]
    rising, stop = u[order], len(order)
    while stop:
        start, nearer = np.searchsorted(
            rising, rising[stop - 1] / np.array([band, min(band, BAND / 2)])
        )
        if stop - start < BAND:  # So few would be quicker apart, each with a shorter series.
            start = nearer
        start = max(start, stop - BATCH // length)
        yield order[start:stop]
        stop = start


class _Book:
    """The best that has been found so far, at each point of one problem."""

    def __init__(self, problem: Problem) -> None:
        arrivals = arrivals_of(problem.model)
        assert arrivals is not None
        self.problem, self.arrivals, self.start = problem, arrivals, arrivals.starts[problem.state]
        #: The matrices D_k, and the most of each claim that a unit of premium can bring.
        self.rates = np.array(list(arrivals.claims.values()))
        self.frequencies = (self.rates.sum(axis=2) / arrivals.premiums).max(axis=1)
        #: The points that miss the tolerance, by the series that is most to blame.
        self.short_in_u, self.short_in_time = np.zeros((2, len(problem.u)), bool)
        self._value, self._doubt = np.zeros((2, len(problem.u)))
        self._error = np.ones(len(problem.u))
        self._stop_loss = np.array([claim.stop_loss(problem.u) for claim in arrivals.claims])
        self.roots = Roots(arrivals)

    def improve(self, batches: list[Array], length: int, limit: int) -> Answer | None:
        """Work out the batches with `length` terms in u, and at most `limit` in t."""
        self.short_in_u[:] = self.short_in_time[:] = False
        try:
            for chosen in batches:
                if self.problem.u[chosen].max() * self.frequencies.sum() < EPS:
                    self._at_zero(chosen, limit)
                else:
                    self._by_series(chosen, length, limit)
        except NoTransform:
            self.short_in_u[:] = self.short_in_time[:] = False
            return None
        estimate = self.problem.estimate(self._value.copy(), self._error.copy(), NAME)
        return Answer(estimate, self._doubt.copy)

    def _at_zero(self, chosen: Array, limit: int) -> None:
        def transform(rates: Array) -> Iterator[Approximation]:
            weights = np.tile(self.start / self.arrivals.premiums, (len(chosen), 1))
            for survival, error in map(self.roots.survival, rates):
                yield Approximation(1 - weights @ survival, ROUNDING + weights @ error)

        found = invert_gently(transform, self.problem.only(chosen), limit)
        self._value[chosen], self._error[chosen] = found
        self.short_in_time[chosen] = found.error > self.problem.tolerance(found.value)

    def _by_series(self, chosen: Array, length: int, limit: int) -> None:
        part = self.problem.only(chosen)
        series = _Series(self, part.u, self._stop_loss[:, chosen], _shortened(length, part.u))
        found, in_time = invert_gently(partial(map, series.discounted), part, limit)
        value, *changes = found.reshape(-1, len(chosen))
        in_u = SERIES_SAFETY * np.abs(changes).max(axis=0) + series.aliasing
        error = in_time + in_u
        doubted = doubt(series.misreading(), error)
        self._value[chosen], self._error[chosen], self._doubt[chosen] = value, error, doubted
        short = error + doubted > part.tolerance(value)
        self.short_in_u[chosen] = short & (in_time < in_u + doubted)
        self.short_in_time[chosen] = short & ~self.short_in_u[chosen]


class _Side(NamedTuple):
    """The transforms at the nodes s on one side of the real axis."""

    s: Array
    #: h(s) 1.
    source: Array
    #: By claim, the transform of its stop-loss transform.
    of_stop_loss: Array


class _Series:
    """The Fourier series in u that serves some points.

    ψ inherits the kinks of the claims' stop-loss transforms. So a multiple of each is taken out of
    the series, and put back as the law itself gives it.
    """

    def __init__(self, book: _Book, u: Array, stop_loss: Array, length: int) -> None:
        self._book, self._stop_loss, arrivals = book, stop_loss, book.arrivals
        period, damping = PERIOD * u.max(), usual_contour(book.problem).damping + EXTRA_DAMPING
        s = (damping + 2j * math.pi * np.arange(length)) / period
        if not _fits(length, len(arrivals)):
            raise NoTransform
        grid = period / (2 * length), 4 * length
        tails = np.array([TailTransform(x, *grid).on_line(s, 2 * length) for x in arrivals.claims])
        claimed = np.tensordot(tails.T, book.rates, 1)
        h = np.diag(arrivals.premiums) - claimed
        means = np.array([[claim.mean()] for claim in arrivals.claims])
        self._resolvent = Resolvent(book.start, s[:, None, None] * h + arrivals.generator)
        upper = _Side(s, h.sum(axis=2), (means - tails) / s)
        # A function with complex values has the terms of its real and imaginary parts.
        self._sides = upper, _Side(*map(np.conj, upper))
        #: By phase, the rounding of a row of h, and of Q.
        self._h_rounding = ROUNDING * np.maximum(arrivals.premiums, claimed[0].real.sum(axis=1))
        self._q_rounding = ROUNDING * abs(arrivals.generator.diagonal())
        work.spend(length * (100 + 50 * len(u)))
        self._waves = 2 / period * np.exp(np.outer(s, u))
        self._waves[0] /= 2
        places = np.arange(length) / length / np.array([1, *SHORTER])[:, None]
        self._fading = special.erfc(FADING * (places - 0.5)) / 2
        self._growth = np.exp(damping * u / period) / period
        #: What the later periods add, where ψ and the part taken out are at their largest.
        self.aliasing = math.exp(-damping) * np.maximum(book.frequencies @ stop_loss, 1)
        #: How far discounted ruin falls from u = 0 over the shortest wave that counts.
        self._fall = 0.0

    def discounted(self, rate: complex) -> Approximation:
        """Return E exp(-qτ) for a rate q, and then its changes as the series is shortened."""
        book, length = self._book, len(self._waves)
        work.spend(40 * work.CALL + 10 * length * len(book.start) + 1.5 * self._waves.size)
        (survival, error), premiums = book.roots.survival(rate), book.arrivals.premiums
        weights = book.start / premiums @ book.rates @ (survival / premiums)
        sums, felt, misled = [], np.zeros(length), np.zeros(length)
        rows = self._resolvent.at(rate), self._resolvent.at(rate.conjugate()).conj()
        for side, row in zip(self._sides, rows, strict=True):
            spectrum = (row * (side.source - survival)).sum(axis=1)
            sizes, size = abs(row), abs(spectrum)
            felt += sizes @ self._h_rounding * (1 + abs(side.s) * size)
            felt += sizes @ self._q_rounding * size
            misled += sizes @ error
            sums.append((spectrum - weights @ side.of_stop_loss) * self._fading)
        if not rate.imag:
            at_zero, middle = 1 - book.start @ (survival / premiums), length // 4
            self._fall = max(self._fall, abs(at_zero - side.s[middle] * spectrum[middle]))
        upper, lower = sums
        values = (upper @ self._waves + (lower.conj() @ self._waves).conj()) / 2
        values += weights @ self._stop_loss
        # Rounding differs from term to term, but an error in the roots is the same in all.
        noise = np.linalg.norm(felt * self._resolvent.condition * self._fading[0])
        noise += misled @ self._fading[0]
        return Approximation(np.append(values[0], np.diff(values, axis=0)), noise * self._growth)

    def misreading(self) -> Array:
        """Return the error in ψ that the series' error in the stop-loss transforms points to.

        The laws give those directly, so this shows an atom or a narrow peak that all the sums
        smooth over. ψ feels it as far as it falls over the shortest wave of the series.
        """
        summed = ((self._sides[0].of_stop_loss * self._fading[0]) @ self._waves).real
        return self._fall * self._book.frequencies @ abs(summed - self._stop_loss)
