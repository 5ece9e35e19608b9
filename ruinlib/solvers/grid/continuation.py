"""Proven bounds for ever from a short grid, which Lundberg's exponential continues.

At a small loading ψ takes thousands of claims to die out, but only a few to settle on a multiple of
exp(-Ru). So the grid need only prove that multiple. This needs an exponent R, and no interest.

Take r just below R, for the upper bound. Let v be Perron's vector of K(r), and w = K(r) v < v. For
a move to the state j, let G(y) be the chance of ruin when its claim X is about to be paid from y,
and let Φ(y) = v_j E exp(-r (y - X)). Let C be the supremum of G / Φ over all moves and all y beyond
the grid. It is finite, since ψ falls at the rate R.

1. Beyond the grid, ψ_i(x) <= C w_i exp(-rx), since a premium only raises the surplus.
2. At the nodes, ψ <= A + CB. On the grid that rounds down, A is the chance of ruin before the
   surplus leaves, and B is the mean of Φ where it does. This holds because ψ decreases.
3. From a y beyond the grid, pay the claim and collect the next premium. If the surplus is again
   beyond the grid, then G - CΦ <= 0 there. Otherwise it is ruined, or 2 applies. The mean of Φ
   has meanwhile shrunk from v to w. Together that gives G(y) - CΦ(y) <= N(y) - C D(y), where N
   and D are known.
4. The left side comes as close to 0 as we please. So if D is positive, C <= max N / D.

The lower bound is the mirror image, with r just above R, a grid that rounds up, and the infimum.

Rounding now moves the surplus for a few dozen steps, and only where ψ has the slope R. So the width
is about R times the spacing, where a grid that outlasts ψ has the spacing over R.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import snap
from ruinlib.laws import Law
from ruinlib.models import ZERO, Move, mgf_limit
from ruinlib.models.exponents import log_radius, mgf_matrix, perron_vector, positive_root
from ruinlib.solvers import work
from ruinlib.solvers.grid import certificate
from ruinlib.solvers.grid.convolution import Grid
from ruinlib.solvers.grid.layout import GREATEST_LOG_TILT, Layout
from ruinlib.solvers.narrowing import cells_to_spend
from ruinlib.solvers.problem import Answer, Attempt, Problem
from ruinlib.solvers.rounding import Rounding, aligned, rounded_tail
from ruinlib.solvers.steps import Stage

#: In 3, the surplus, the claim and the premium are each rounded by up to a cell.
ROUNDINGS = 3
#: The gap between r and R may take this share of the tolerance, and be this share of R.
SHARE_OF_EXPONENT, WIDEST_GAP = 0.1, 0.01
#: w must differ from v, whose largest entry is 1, by this much. That is well above the error in
#: the laws' transforms.
LEAST_SLACK = 1e-12
#: N / D is worked out as far as a claim reaches. From farther out it is below this.
FAR_RATIO = 1e-3
#: Beyond the premium that is sure to come, the first range is this many times the narrowest
#: feature, this share of the claims' reach, or what a lingering regime can gain.
FIRST_WIDTHS, SHARE_OF_REACH = 2, 1 / 16
#: The claims' reach is sought among these multiples of a typical step.
REACHES = 1.25 ** np.arange(100)
#: Each range starts with this many cells, which then grow by a factor between these. The second
#: grid stays small, since it shows whether the range will do.
FIRST_CELLS = 512
LEAST_GROWTH, FIRST_GROWTH, GREATEST_GROWTH = 1.5, 3.0, 16.0
#: The number of cells aims this far past the tolerance.
OVERSHOOT = 1.15
#: The range is doubled if no spacing would bring the error below this share of the tolerance. That
#: is an extrapolation, to be trusted only if it comes to this share of the present error.
SHARE_OF_RANGE, DISCERNIBLE = 0.7, 0.1
#: Beyond this share of the full range, a grid that outlasts ψ is the cheaper.
SHARE_OF_FULL_RANGE = 0.5
#: The grid may have this share of the most cells, since N and D are needed on a longer one.
SHARE_OF_CELLS = 1 / 8
#: An attempt takes as much work as this many solutions: A, B and a certificate, for two ends.
SOLUTIONS = 6


def applies(problem: Problem) -> bool:
    """Tell whether this is ruin at any time, with no interest."""
    return problem.ultimate and not problem.model.has_interest


def attempts(layout: Layout, full_range: float, floor: Array) -> Iterator[Attempt]:
    """Yield grids of growing range and size, for as long as they beat one of the full range.

    The `floor` is a lower bound that is known already.
    """
    try:
        proof = _Proof(layout, floor)
    except ValueError:  # There is no exponent, or none that floating point can work with.
        return
    most = min(layout.cells_for(work.left() / SOLUTIONS / 2), SHARE_OF_CELLS * layout.most_cells)
    if layout.lattice.exact:
        most = min(most, full_range / layout.lattice.exact)
    sure = min(move.premium * move.wait.support()[0] for move in layout.moves)
    fine, _, long = layout.scales
    margin = max(FIRST_WIDTHS * fine, SHARE_OF_REACH * proof.reach, long - sure)
    while margin < SHARE_OF_FULL_RANGE * full_range:
        span, cells, last = sure + margin, float(FIRST_CELLS), None
        while True:
            spacing = aligned(span / cells, layout.lattice.divisor)
            cells = span / spacing
            forecast = SOLUTIONS * layout.forecast(cells)
            run = partial(proof.enclose, spacing, span)
            yield Attempt(f"{math.ceil(cells):,} cells, continued", forecast, run)
            trial = _Trial(spacing, proof.shortfall)
            by_range = _at_no_spacing(last, trial) if last else 0.0
            if by_range > max(SHARE_OF_RANGE, DISCERNIBLE * trial.shortfall):
                break
            growth = OVERSHOOT * (trial.shortfall - by_range) / (1 - min(by_range, SHARE_OF_RANGE))
            room = cells_to_spend(growth * cells, most) / cells
            if room < LEAST_GROWTH:
                return
            growth = np.clip(growth, LEAST_GROWTH, GREATEST_GROWTH if last else FIRST_GROWTH)
            cells, last = cells * min(growth, room), trial
        margin *= 2


class _Trial(NamedTuple):
    spacing: float
    #: The error over the tolerance.
    shortfall: float


def _at_no_spacing(coarse: _Trial, fine: _Trial) -> float:
    """Extrapolate the shortfall, which is of first order."""
    slope = (coarse.shortfall - fine.shortfall) / (coarse.spacing - fine.spacing)
    return max(fine.shortfall - slope * fine.spacing, 0.0)


class _Proof:
    """The two ends for one problem."""

    def __init__(self, layout: Layout, floor: Array) -> None:
        problem = layout.problem
        self._problem, self._floor = problem, floor
        limit = mgf_limit(layout.moves)
        cumulant = partial(log_radius, problem.model)
        root = positive_root(cumulant, limit, 1 / layout.scales.unit)
        size = np.exp(-root * problem.u)
        felt = ((1 + root * problem.u) * size / problem.tolerance(size)).max()
        gap = root * SHARE_OF_EXPONENT / max(felt, SHARE_OF_EXPONENT / WIDEST_GAP)
        self._lower = _End(layout, min(root + gap, (root + limit) / 2), "up")
        self._upper = _End(layout, root - gap, "down")
        self.reach = max(self._lower.reach(0), self._upper.reach(0))
        if root * self.reach > GREATEST_LOG_TILT / 2:
            raise ValueError("the tilted claims reach too far")
        #: The last interval's error over the tolerance.
        self.shortfall = math.inf

    def enclose(self, spacing: float, span: float) -> Answer:
        """Return the interval that a grid proves."""
        lower, upper = self._lower.bound(spacing, span), self._upper.bound(spacing, span)
        estimate = self._problem.enclosure(np.maximum(lower, self._floor), upper, "enclosure")
        self.shortfall = self._problem.shortfall(estimate)
        return Answer(estimate)


class _End:
    """One end of the interval: its exponent, and the laws tilted by that."""

    def __init__(self, layout: Layout, r: float, rounding: Rounding) -> None:
        self._layout, self._r, self._rounding = layout, r, rounding
        self._side = 1 if rounding == "down" else -1
        matrix = mgf_matrix(layout.problem.model, r)
        self._v = perron_vector(matrix)
        self._w = matrix @ self._v
        if not (self._side * (self._v - self._w) > LEAST_SLACK).all():
            raise ValueError("the exponent has no slack")
        self._claims = {law: law.tilted(r) for law in {move.claim for move in layout.moves}}
        incomes = {(move.wait, move.premium) for move in layout.moves if move.premium}
        self._incomes = {key: key[0].tilted(-r * key[1]).scaled(key[1]) for key in incomes}

    @cached_property
    def _mgfs(self) -> dict[Law, float]:
        return {law: law.mgf(self._r) for law in self._claims}

    def reach(self, span: float) -> float:
        """Return a distance beyond the grid from which N / D is below `FAR_RATIO`.

        With Q the tilted chance of a longer claim, N / Φ <= exp(r span) Q / v, and D / Φ has the
        slack (v - w) / v. For the lower end, the same Q leaves D negative.
        """
        rare = FAR_RATIO * abs(self._v - self._w).min() * math.exp(-self._r * span)
        distances = self._layout.scales.unit * REACHES
        chances = np.max([law.sf(distances) for law in self._claims.values()], axis=0)
        return float(distances[chances <= rare].min(initial=math.inf))

    def bound(self, spacing: float, span: float) -> Array:
        """Return this end at each u."""
        layout, problem, side = self._layout, self._layout.problem, self._side
        (step,), grid = layout.steps, layout.grid(spacing, span, self._rounding, self._r)
        ruin = step.apply(np.zeros((len(step.targets), grid.cells)), grid.act)
        leaving = self._on_leaving(grid)
        solutions = certificate.bounded_solutions(grid, step, [ruin, leaving])
        constant = self._constant(grid, leaving, *solutions) if solutions else math.inf
        if not solutions or constant == math.inf:
            return np.full(len(problem.u), max(side, 0.0))
        places = snap(np.minimum(problem.u / spacing, grid.cells))
        nodes = (np.floor if side > 0 else np.ceil)(places).astype(int)
        a, b = (f[problem.state].take(nodes, mode="clip") for f in solutions)
        beyond = constant * self._w[problem.state] * np.exp(-self._r * problem.u)
        return np.where(nodes < grid.cells, a + constant * b, beyond)

    def _on_leaving(self, grid: Grid) -> Array:
        """Return the source of B: the mean of Φ after a premium that leaves the grid."""
        tails = {
            key: key[0].mgf(-self._r * key[1])
            * rounded_tail(law, grid.spacing, grid.cells, grid.rounding)[::-1]
            for key, law in self._incomes.items()
        }
        source = np.zeros((len(self._v), grid.cells))
        for move in (move for move in self._layout.moves if move.premium):
            at_zero = self._v[move.target] * self._mgfs[move.claim]
            source[move.source] += move.probability * at_zero * tails[move.wait, move.premium]
        return source * _falling(self._r, grid)

    def _constant(self, grid: Grid, leaving: Array, a: Array, b: Array) -> float:
        """Return the bound on C, or infinity if there is none."""
        (step,), side = self._layout.steps, self._side
        reach = self.reach(grid.end)
        if self._r * (grid.end + reach) > GREATEST_LOG_TILT:
            return math.inf
        long = replace(grid, cells=grid.cells + math.ceil(reach / grid.spacing) + ROUNDINGS)
        # The parts of N and D after the claim, from premiums that stay on the grid. The premium is
        # exact in the mean of Φ, so only the other roundings count against that.
        staying = np.outer(self._w, _falling(self._r, grid)) - leaving
        worst = _across(ROUNDINGS - 1, self._r * grid.spacing, side)
        parts = np.zeros((len(self._v), 2, long.cells))
        parts[:, 0, : grid.cells] = step.apply(a, grid.act)
        parts[:, 1, : grid.cells] = worst * staying - step.apply(b, partial(grid.act, at_ruin=0.0))
        # Rounding up carries a surplus off the grid from a little below its end.
        first, ratios = grid.cells if side > 0 else grid.cells - ROUNDINGS + 1, []
        paying = {(m.claim, m.target): m for m in self._layout.moves if m.claim != ZERO}
        for move in paying.values():
            top, bottom = self._paid(long, move, parts[move.target])[:, first:]
            if side > 0 and bottom.min() <= 0:
                return math.inf
            ratios.append(top[bottom > 0].clip(0) / bottom[bottom > 0])
        if side > 0:
            return float(np.concatenate(ratios).max(initial=FAR_RATIO))
        return float(np.concatenate(ratios).min(initial=math.inf))

    def _paid(self, long: Grid, move: Move, parts: Array) -> Array:
        """Return N and D before a move's claim, from their parts after it."""
        side, v, w = self._side, self._v[move.target], self._w[move.target]
        pay = long.prepare(Stage("pay", move.claim))
        top, bottom = pay.apply(parts)
        rounding: Rounding = "up" if side > 0 else "down"
        ruinous = rounded_tail(self._claims[move.claim], long.spacing, long.cells, rounding)
        of_ruin = w * ruinous * _across(1, self._r * long.spacing, side)
        of_slack = (v - w) * math.exp(-self._r * long.spacing)
        bottom += self._mgfs[move.claim] * (of_ruin + of_slack) * _falling(self._r, long)
        noise = side * 2 * certificate.noise(long, parts)
        return np.array([top + pay.tail + noise, bottom - noise])


def _falling(r: float, grid: Grid) -> Array:
    return np.exp(-r * grid.spacing * np.arange(grid.cells))


def _across(cells: int, fall: float, side: int) -> float:
    """Return the factor on Φ if the true surplus is this many cells from its node, at worst."""
    return math.exp(-side * cells * fall)
