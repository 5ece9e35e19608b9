"""Poisson arrivals and any claims: the Pollaczek-Khinchine formula by FFT.

The record deficits form a terminating renewal process. With ladder density g(x) = (λ/c) P(X > x),

    ψ(u) = ∫_u^∞ g(x) dx + ∫_0^u ψ(u - x) g(x) dx.

Only [0, u] is involved, so heavy tails cost nothing. On a grid this is one division of power
series. Moving each cell's mass to its left or right end gives proven bounds; half to each end
gives the trapezoidal rule.

Paying z for each claim until ruin keeps this form, and the derivative at z = 1 gives the mean
number m(u) = E[τ; τ < ∞] of those claims. With Ḡ the tail of g, and k = λ / (c - λ E X),

    m(u) = ψ(u) + k ∫_u^∞ Ḡ(x) dx + k ∫_0^u ψ(u - x) Ḡ(x) dx + ∫_0^u m(u - x) g(x) dx.

With a time, the first formula is discounted and inverted twice, in `double_inversion`.
"""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import fft, integrate, signal

from ruinlib._inputs import Array
from ruinlib._numerics import TINY, common_divisor, snap
from ruinlib.budgets import MOST_CELLS
from ruinlib.estimate import Estimate
from ruinlib.models.exponents import adjustment_coefficient
from ruinlib.solvers import narrowing, work
from ruinlib.solvers.classical import double_inversion
from ruinlib.solvers.classical.poisson import poisson_rate
from ruinlib.solvers.problem import Answer, Attempt, Payoff, Problem
from ruinlib.solvers.rounding import (
    FFT_ROUNDING,
    LEVELS,
    STENCIL,
    WORK_TO_READ_LAW,
    Approximation,
    aligned,
    extrapolate,
    interpolate,
    off_node,
    richardson,
)
from ruinlib.solvers.second_opinion import doubt

NAME = double_inversion.NAME
#: The first grid has this many cells to a mean claim. The first for a proof has twice as many, but
#: at most this many in all, since it only shows how fine the next must be.
CELLS_PER_CLAIM = 8
FIRST_PROOF_CELLS = 4096
#: Below this tolerance, ψ is multiplied by exp(Ru) first, which keeps the digits of tiny values.
TILTED_BELOW = 1e-10
#: The tilt may grow by no more than exp of this over the grid, or it would overflow. It is lowered
#: by this factor until the rounded series still converges.
GREATEST_LOG_TILT = 300.0
TILT_REDUCTION = 0.98
#: Damping the series keeps the FFT from wrapping round, but magnifies its rounding. Each pair is
#: the padding and the log of the damping: the first for tolerances above the last number.
LOOSE_FFT, TIGHT_FFT, LOOSE_ABOVE = (2, 11.5), (4, 7.2), 1e-7
#: The work for each cell: to read the law, and to divide on two grids or with two roundings.
WORK_PER_CELL = 2 * (WORK_TO_READ_LAW + 3 * TIGHT_FFT[0] * work.FFT_POINT)
#: The claims' second moment takes their tail as a power law from this far out. The difference
#: between the two choices is the error in doing so.
POWER_LAW_FROM = (1e15, 1e25)
#: The second opinion is taken at these shares of the range, and cuts its integrals at these shares
#: of u, which close in on the low surpluses where ψ bends most.
CHECKED_SHARES = np.array([1.0, 0.25])
CHECK_CUTS = 1 - np.append(0.25 ** np.arange(1, 5), 0)


def obstacle(problem: Problem) -> str | None:
    """Say why the method does not apply, if so."""
    if problem.time is not None:
        return double_inversion.obstacle(problem)
    if not poisson_rate(problem.model):
        return "it needs Poisson arrivals, one state and no interest"
    (move,) = problem.model.moves()
    counting = problem.payoff == Payoff(per_step=True) and move.income > move.claim.mean()
    return None if problem.ultimate or counting else "it needs a time or an infinite horizon"


def solve(problem: Problem) -> Iterator[Attempt]:
    """Solve the renewal equation on finer and finer grids, and extrapolate or enclose."""
    if problem.time is not None:
        yield from double_inversion.solve(problem)
        return
    if problem.guaranteed:
        yield from _enclosures(problem)
        return
    renewal = _Counting(problem) if problem.payoff.per_step else _Renewal(problem)
    mean, reach = renewal.claim.mean(), renewal.reach
    divisor = common_divisor(renewal.claim.atoms().values, mean / CELLS_PER_CLAIM / 2)
    spacings = aligned(mean / CELLS_PER_CLAIM, divisor) / 2.0 ** np.arange(LEVELS)
    while reach / spacings[-1] <= MOST_CELLS and spacings[-1] > mean / MOST_CELLS:
        yield renewal.attempt(spacings[-1], partial(renewal.refine, spacings))
        spacings = spacings[-1:] / 2


def _enclosures(problem: Problem) -> Iterator[Attempt]:
    def enclose(part: Problem, spacing: float) -> Estimate:
        return _Renewal(part).enclose(spacing)

    mean, reach = problem.model.moves()[0].claim.mean(), float(problem.u.max())
    spacing = max(min(mean, reach or mean) / CELLS_PER_CLAIM / 2, reach / FIRST_PROOF_CELLS)
    prover = narrowing.Prover(enclose, 0.0, 2 * MOST_CELLS, WORK_PER_CELL)
    return narrowing.attempts(problem, prover, spacing)


class _Nodes(NamedTuple):
    """A solution on a grid."""

    spacing: float
    psi: Array


class _Renewal:
    """The renewal equation of one problem."""

    #: A point inherits at most this multiple of the residual at a node that was checked.
    _MOST_INHERITED = 1.0

    def __init__(self, problem: Problem) -> None:
        (self.move,) = problem.model.moves()
        self.problem, self.claim = problem, self.move.claim
        #: λ / c.
        self.scale = 1 / self.move.income
        self.at_zero = self.scale * self.claim.mean()
        self.reach = float(problem.u.max())
        self._levels: list[Approximation] = []
        self._nodes: list[_Nodes] = []
        self._tilt = 0.0
        if problem.atol < TILTED_BELOW and self.claim.mgf_limit() > 0:
            try:
                self._tilt = adjustment_coefficient(problem.model)
            except ValueError:
                self._tilt = min(self.claim.mgf_limit(), 1 / self.claim.mean())

    @cached_property
    def _tail_at_u(self) -> Array:
        return self.scale * self.claim.stop_loss(self.problem.u)

    def attempt(self, spacing: float, run: partial[Answer]) -> Attempt:
        """Describe the work on a grid, and on the coarser ones before it."""
        cells = math.ceil(self.reach / spacing)
        return Attempt(f"{cells:,} cells", cells * WORK_PER_CELL, run)

    def refine(self, spacings: Array) -> Answer:
        """Add levels with these spacings, and return the limit."""
        # The grids are nested, so the law is read once, on the finest.
        strides = np.rint(spacings / spacings[-1]).astype(int)
        tail = self._ladder_tail(spacings[-1], margin=strides[0])
        for spacing, stride in zip(spacings, strides, strict=True):
            self._levels.append(self.level(spacing, tail[::stride][: self._cells(spacing)]))
        coarse, fine = self._nodes = self._nodes[-2:]
        limit = extrapolate(self._levels)
        assert limit is not None
        second_opinion = partial(self._doubt, coarse, fine, limit)
        return Answer(self.problem.estimate(*limit, NAME), second_opinion)

    def level(self, spacing: float, tail: Array) -> Approximation:
        """Return the trapezoidal solution, given the ladder's tail at the nodes."""
        psi, noise = self._trapezoidal(tail[:-1], tail, spacing)
        self._nodes.append(_Nodes(spacing, psi))
        return self._at_points(Approximation(psi, noise), 1 - tail[0], tail, spacing)

    def _trapezoidal(self, source: Array, tail: Array, spacing: float) -> Approximation:
        """Solve f = source + g * f; return f at the nodes, and its rounding at each u."""
        masses = -np.diff(tail)
        kernel = (masses + np.append(0, masses[:-1])) / 2
        return self._divide(source - masses * source[0] / 2, kernel, spacing)

    def _at_points(
        self, found: Approximation, kinked: float, tail: Array, spacing: float
    ) -> Approximation:
        """Interpolate a solution that has the kinks of `kinked` times the ladder's tail."""
        places = self.problem.u / spacing
        smooth, rough = interpolate(found.value - kinked * tail[:-1], places)
        value = smooth + kinked * self._tail_at_u
        return Approximation(value, found.error + rough * off_node(places))

    def enclose(self, spacing: float) -> Estimate:
        """Return the interval that a grid proves."""
        tail, places = self._ladder_tail(spacing), snap(self.problem.u / spacing)
        masses = -np.diff(tail)
        # Rounded down, the total is at least k cells only if it exceeds k in truth.
        low = self._divide(tail[1:], masses, spacing)
        high = self._divide(tail[:-1], np.append(0, masses[:-1]), spacing)
        lower = np.append(self.at_zero, low.value)[np.ceil(places).astype(int)] - low.error
        return self.problem.enclosure(lower, high.value[places.astype(int)] + high.error, NAME)

    def _cells(self, spacing: float, margin: int = 1) -> int:
        """Count the nodes that go far enough to interpolate at any u, `margin` times over.

        The second opinion reads only every other node, and must still find a whole stencil.
        """
        return math.ceil(self.reach / spacing) + margin * 2 * STENCIL

    def _ladder_tail(self, spacing: float, margin: int = 1) -> Array:
        """Return the ladder's tail at the nodes."""
        cells = self._cells(spacing, margin)
        work.spend(100 * work.CALL + WORK_TO_READ_LAW * cells)
        return self.scale * self.claim.stop_loss(spacing * np.arange(cells))

    def _divide(self, source: Array, kernel: Array, spacing: float) -> Approximation:
        """Solve f = source + kernel * f; return f at the nodes, and its rounding at each u."""
        cells, u = len(source), self.problem.u
        padding, damping = LOOSE_FFT if self.problem.atol > LOOSE_ABOVE else TIGHT_FFT
        size = fft.next_fast_len(padding * cells, real=True)
        work.spend(50 * work.CALL + 3 * work.FFT_POINT * size)
        nodes = spacing * np.arange(cells)
        tilt = min(self._tilt, GREATEST_LOG_TILT / nodes[-1])
        while tilt and kernel @ np.exp(tilt * nodes) > 1:
            tilt *= TILT_REDUCTION
        weights = np.exp((tilt - damping / nodes[-1]) * nodes)
        renewals = 1 / (1 - fft.rfft(kernel * weights, size))
        quotient = fft.rfft(source * weights, size) * renewals
        damped = fft.irfft(quotient, size)[:cells]
        largest = abs(damped).max()
        if self.problem.guaranteed:  # The divisor's rounding may add up at every frequency.
            felt = 2 * abs((quotient * renewals).view(float)).mean()
        else:
            felt = largest * math.sqrt(abs(renewals[0]))
        rounding = FFT_ROUNDING * felt * np.exp(damping * u / nodes[-1])
        wrapped = math.exp(-padding * damping) * (1 + largest if tilt else 1)
        return Approximation(damped / weights, (rounding + wrapped) * np.exp(-tilt * u))

    def _doubt(self, coarse: _Nodes, fine: _Nodes, found: Approximation) -> Array:
        """Put the last two grids' limit into the renewal equation, with the claims' own quadrature.

        With G(y) the integral of ψ from y on, the equation reads

            ψ(u) = (λ/c) (E max(X - u, 0) + E G(max(u - X, 0)) - G(u)).

        It is checked at a few nodes, and the relative error is taken to be alike at other points.
        """
        spacing, count = coarse.spacing, min(len(coarse.psi), (len(fine.psi) + 1) // 2)
        rough, close = coarse.psi[:count], fine.psi[: 2 * count - 1]
        psi = richardson(rough, close[::2])
        area = richardson(_area_beyond(rough, spacing), _area_beyond(close, spacing / 2)[::2])
        nodes = np.maximum((CHECKED_SHARES * self.reach / spacing).astype(int), 1)
        amounts, weights = self.claim.rule(np.outer(nodes * spacing, CHECK_CUTS))
        inside = amounts < nodes.max() * spacing
        left = (nodes[:, None] - amounts[inside] / spacing).clip(0)
        partly = interpolate(area, left.ravel()).value.reshape(left.shape) - area[nodes, None]
        mean = partly @ weights[inside] + (area[0] - area[nodes]) * weights[~inside].sum()
        residuals = abs(self.scale * (self.claim.stop_loss(nodes * spacing) + mean) - psi[nodes])
        shares = np.minimum(
            abs(found.value[:, None]) / (abs(psi[nodes]) + TINY), self._MOST_INHERITED
        )
        worst = (shares * residuals).max(axis=1)
        return doubt(np.where(self.problem.u > 0, worst, 0), found.error)


class _Counting(_Renewal):
    """The renewal equation for the mean number of claims until ruin."""

    _MOST_INHERITED = math.inf  # The mean has the relative error of ψ, and is larger.

    def level(self, spacing: float, tail: Array) -> Approximation:
        psi, psi_noise = self._trapezoidal(tail[:-1], tail, spacing)
        self._nodes.append(_Nodes(spacing, psi))
        nodes, k = spacing * np.arange(len(psi)), self.scale / (1 - self.at_zero)
        rough, far = (self._area_from(nodes[-1], reach) for reach in POWER_LAW_FROM)
        area = _area_beyond(tail[:-1], spacing) + far
        weights = np.exp(min(self._tilt, GREATEST_LOG_TILT / nodes[-1]) * nodes)
        work.spend(50 * work.CALL + 6 * work.FFT_POINT * len(psi))
        sums = signal.fftconvolve(psi * weights, tail[:-1] * weights)[: len(psi)] / weights
        source = psi + k * (area + spacing * (sums - tail[0] * (psi + tail[:-1]) / 2))
        most = (1 + k * area[0]) / (1 - self.at_zero)  # The division expects values below 1.
        share, noise = self._trapezoidal(source / most, tail, spacing)
        mean = most * share
        of_far_tail = k * abs(far - rough) / (1 - self.at_zero)
        found = Approximation(mean, most * (noise + psi_noise) + of_far_tail)
        return self._at_points(found, 1 - tail[0] - mean[0], tail, spacing)

    def _area_from(self, start: float, reach: float) -> float:
        """Return the integral of Ḡ from `start`, with a power law beyond `reach` times as far."""
        end = reach * max(start, self.claim.mean())
        amounts, weights = self.claim.rule([start, end])
        area = (amounts.clip(start, end) - start) ** 2 @ weights / 2
        if excess := float(self.claim.stop_loss(end)):
            index = end * float(self.claim.sf(end)) / excess
            area += excess * (end - start + end / (index - 1))
        return self.scale * area


def _area_beyond(psi: Array, spacing: float) -> Array:
    return integrate.cumulative_trapezoid(psi[::-1], dx=spacing, initial=0)[::-1]
