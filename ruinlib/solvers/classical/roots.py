"""The roots of Lundberg's equation for complex rates q, and the survival from zero that they give.

Let Q be the generator of the phases, C their premiums, and D_k the rates of the claim with the tail
transform T_k. The equation det(sC + Q - q - Σ s T_k(s) D_k) = 0 has one root for each phase to the
right of the imaginary axis. They are the eigenvalues of the matrix R that solves

    RC + Q - q - Σ R T_k(R) D_k = 0.

Only one solution has all its eigenvalues there, so any that is found is the right one. Then
C (1 - E_0 exp(-qτ)) = q R⁻¹ 1, by the first phase.
"""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import EPS
from ruinlib.solvers import work
from ruinlib.solvers.classical.arrivals import Arrivals
from ruinlib.solvers.classical.contours import TERM_LIMITS, NoTransform
from ruinlib.solvers.classical.tail_transform import (
    LAST_E_FOLD,
    WIDEST_ANGLE,
    TailTransform,
    with_slopes,
)
from ruinlib.solvers.rounding import Approximation

#: The grid for a root leaves it room to grow by this factor before another is needed.
ROOM = 8.0
#: Newton's method has this many steps. It ends with one that is, relatively, as small as rounding,
#: or with the third in a row that is nearly so. The last step is taken for the error.
NEWTON_STEPS, ROUNDED, NEARLY_THERE = 12, 16 * EPS, 1e-7
#: If it fails, the way to the rate is halved, at most this many times over. A guess that fails is
#: made again at a rate this many times higher, where the claims matter less.
MOST_HALVINGS, HIGHER_RATE = 8, 16.0
#: The first guess at the least root is one of these multiples of its upper bound.
GUESSES = 2.0 ** -np.arange(0, 60, 0.25)
#: Eigenvectors that are conditioned worse than this can steer a step, but not judge the result,
#: once their rounding exceeds what the step would leave.
WORST_CONDITION = 1e4
#: Between roots that are this close, relatively, a difference quotient would cancel.
SAME_ROOT = 1e-6


class _Point(NamedTuple):
    """A rate, and its R or a guess at that."""

    rate: complex
    solution: Array


class _Grid:
    """The claims' tail transforms, on a grid that is fine and long enough for roots near one."""

    def __init__(self, arrivals: Arrivals, root: complex) -> None:
        self._least, self._spacing = root.real / 2, WIDEST_ANGLE / ROOM / abs(root)
        cells = math.ceil(LAST_E_FOLD / self._least / self._spacing)
        self.tails = [TailTransform(claim, self._spacing, cells) for claim in arrivals.claims]

    def serves(self, roots: Array) -> Array:
        return (abs(roots) * self._spacing <= WIDEST_ANGLE) & (roots.real >= self._least)


class Roots:
    """The solutions along vertical lines of rates, each found from the one before."""

    def __init__(self, arrivals: Arrivals) -> None:
        self._arrivals, self._rates = arrivals, np.array(list(arrivals.claims.values()))
        self._found: dict[complex, Approximation] = {}
        self._last: dict[float, _Point] = {}
        self._grids: list[_Grid] = []

    def survival(self, rate: complex) -> Approximation:
        """Return q R⁻¹ 1 and its error. Ask along each line in order, from its real rate up."""
        if rate not in self._found:
            start = self._last.get(rate.real) or _Point(rate, self._guess(rate.real))
            before, solution = self._reach(rate, start, MOST_HALVINGS)
            self._last[rate.real] = _Point(rate, solution)
            last, value = rate * np.linalg.inv([before, solution]).sum(axis=-1)
            self._found[rate] = Approximation(value, abs(value - last))
        return self._found[rate]

    def _guess(self, rate: float) -> Array:
        """Return an R whose least root is a little too large, from the claims' layers."""
        arrivals = self._arrivals
        tried = (rate + arrivals.speed) / arrivals.premiums.min() * GUESSES
        edges = np.append(0, 1 / tried / LAST_E_FOLD)
        layers = np.array([-np.diff(claim.stop_loss(edges)) for claim in arrivals.claims])
        work.spend(sum(1e6 + 20 * len(claim.atoms().values) for claim in arrivals.claims))

        def unpaid(root: float) -> Array:
            tails = layers @ np.exp(-root * edges[:-1])
            claimed = root * np.tensordot(tails, self._rates, 1)
            return rate * np.eye(len(arrivals)) - arrivals.generator + claimed

        def is_too_small(root: float) -> bool:
            exponent = root * np.diag(arrivals.premiums) - unpaid(root)
            return bool(np.linalg.eigvals(exponent).real.max() < 0)

        least = tried[max(bisect_left(list(tried), True, key=is_too_small) - 1, 0)]
        return (unpaid(least) / arrivals.premiums).astype(complex)

    def _reach(self, rate: complex, start: _Point, halvings: int) -> tuple[Array, Array]:
        """Do as `_newton` does, by way of other rates if need be."""
        try:
            return self._newton(rate, start.solution)
        except (NoTransform, np.linalg.LinAlgError):
            if not halvings:
                raise NoTransform from None
        via = np.sqrt(rate * start.rate) if start.rate != rate else HIGHER_RATE * rate
        if start.rate == rate:
            start = _Point(via, self._guess(via.real))
        _, solution = self._reach(via, start, halvings - 1)
        return self._reach(rate, _Point(via, solution), halvings - 1)

    def _newton(self, rate: complex, solution: Array) -> tuple[Array, Array]:
        """Return R before and after the last step."""
        moves = [1.0, 1.0]
        for _ in range(NEWTON_STEPS):
            step = self._step(rate, solution, moves[-1])
            before, solution = solution, solution - step
            moves.append(abs(np.linalg.solve(solution, step)).sum(axis=1).max())
            if moves[-1] < ROUNDED or max(moves[-3:]) < NEARLY_THERE:
                return before, solution
        raise NoTransform

    def _step(self, rate: complex, solution: Array, moved: float) -> Array:
        """Return Newton's step, given the relative size of the last. It is found in R's eigenbasis.

        The derivative of a matrix function is there made of its difference quotients.
        """
        premiums, size = self._arrivals.premiums, len(solution)
        work.spend(60 * work.CALL + size**3 * (60 + (size + len(self._rates)) / 2))
        roots, columns = np.linalg.eig(solution.T)
        left, (claimed, slopes) = columns.T, self._claimed(roots)
        paying = left @ self._rates
        condition = np.linalg.cond(left)
        if condition > WORST_CONDITION and condition * EPS > moved**2:
            residual = left @ self._residual(rate, solution, roots.real.min())
        else:
            residual = roots[:, None] * left * premiums - np.einsum("ki,kij->ij", claimed, paying)
            residual += left @ self._arrivals.generator - rate * left
        gaps, rises = np.subtract.outer(roots, roots), claimed[:, :, None] - claimed[:, None]
        apart = abs(gaps) > SAME_ROOT * abs(roots)
        quotients = np.where(apart, rises / np.where(apart, gaps, 1), slopes[:, None])
        jacobians = left * premiums - (quotients.T @ paying.swapaxes(0, 1)).swapaxes(0, 1)
        change = np.linalg.solve(jacobians.mT, residual[..., None])[..., 0]
        return np.linalg.solve(left, change @ left)

    def _residual(self, rate: complex, solution: Array, least: float) -> Array:
        """Return the left side of the equation, without eigenvectors."""
        arrivals, spacing = self._arrivals, WIDEST_ANGLE / np.linalg.norm(solution, 2)
        residual = solution * arrivals.premiums + arrivals.generator - rate * np.eye(len(solution))
        for claim, rates in arrivals.claims.items():
            tail = TailTransform(claim, spacing, math.ceil(LAST_E_FOLD / least / spacing))
            residual -= solution @ tail.of_matrix(solution) @ rates
        return residual

    def _claimed(self, roots: Array) -> Array:
        """Return s T_k(s) and its derivative, by claim and root."""
        if not (abs(roots) < TERM_LIMITS[-1] * roots.real).all():
            raise NoTransform
        found = np.zeros((2, len(self._rates), len(roots)), complex)
        left = np.ones(len(roots), bool)
        while left.any():
            first = roots[left.argmax()]
            if not (grid := next((g for g in reversed(self._grids) if g.serves(first)), None)):
                self._grids.append(grid := _Grid(self._arrivals, first))
            served = left & grid.serves(roots)
            s = roots[served]
            tails, slopes = with_slopes(grid.tails, s)
            found[:, :, served] = s * tails, tails + s * slopes
            left &= ~served
        return found
