"""Expectations of one step's loss ξ = X - Y over a half-line, with Y = cT the premium collected.

Each is an integral over the claim, cut where the law of Y has an atom or changes its polynomial.
The part of E exp(hξ) on ξ > 0 is found as the mgf less a bounded integrand, so no tail is lost.
"""

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import TIE
from ruinlib.adjustment import log_mgf
from ruinlib.bounds._moves import income_law
from ruinlib.laws.continuous import Continuous
from ruinlib.models import Move


class Loss:
    """The loss of a move whose claim and wait are not mixtures."""

    def __init__(self, move: Move) -> None:
        self._move = move
        self._income = income_law(move)
        self._knots = self._income._atoms()[0]
        if isinstance(self._income, Continuous):
            table = self._income._table
            self._knots = table.edges[: np.count_nonzero(table.tails > 1e-18) + 1]

    def _claims(self, shift: float) -> tuple[Array, Array]:
        """Return a rule, in ascending order, for functions that follow Y's law at X + shift."""
        x, weights = self._move.claim._rule(self._knots - shift)
        kept = np.flatnonzero(weights > 1e-22)
        kept = kept[np.argsort(x[kept])]
        return x[kept], weights[kept]

    def _reaches(self, level: Array | float) -> Array:
        """Return P(Y >= level). An atom that ties up to rounding counts, which is the safe side."""
        if isinstance(self._income, Continuous):
            return self._income.sf(level)
        return self._income.sf(level * (1 - TIE) - 1e-300)

    def no_loss(self) -> float:
        """Return P(ξ <= 0)."""
        x, weights = self._claims(0)
        return float(self._reaches(x) @ weights)

    def large_gain(self, c: float) -> float:
        """Return E(|ξ|; ξ <= -c)."""
        x, weights = self._claims(c)
        return float((self._income.stop_loss(x + c) + c * self._reaches(x + c)) @ weights)

    def large_income(self, c: float) -> float:
        """Return E(Y; Y >= c)."""
        return float(self._income.stop_loss(c) + c * self._reaches(c))

    def growth(self, rates: Array) -> Array:
        """Return E max(exp(hξ), 1) for each h, or a huge number where that overflows."""
        x, weights = self._claims(0)
        within = np.zeros((len(rates), len(x)))  # E(exp(-h(Y - x)); x < Y <= the next x)
        for owner, y, masses in self._income._nodes(x, np.append(x[1:], np.inf)):
            gaps = y - x[owner, None]
            for row, h in zip(within, rates, strict=True):
                row += np.bincount(owner, np.einsum("ij,ij->i", np.exp(-h * gaps), masses), len(x))
        exponents = np.outer(rates, x)
        with np.errstate(divide="ignore"):
            logs = np.log(within.clip(0)) - exponents
        above = np.exp(np.logaddexp.accumulate(logs[:, ::-1], axis=1)[:, ::-1] + exponents)
        mgfs = np.exp([min(log_mgf(self._move, h), 600) for h in rates])
        return np.maximum(mgfs + (self._income.sf(x) - above) @ weights, 1) + 1e300 * (mgfs > 1e250)
