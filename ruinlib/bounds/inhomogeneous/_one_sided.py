"""Expectations of one step's loss ξ = X - Y over a half-line, with Y = cT the premium collected.

Each is an integral over the claim, cut where the law of Y has an atom or changes its polynomial.
The part of E exp(hξ) on ξ > 0 is found as the mgf less a bounded integrand, so no tail is lost.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import TIE
from ruinlib.bounds._moves import income_law
from ruinlib.laws import Law
from ruinlib.laws.base import Rule
from ruinlib.laws.continuous import Continuous
from ruinlib.models import Move
from ruinlib.models.exponents import log_mgf

#: A moment of this size or more counts as infinite; smaller ones can be summed without overflow.
OVERFLOW = 1e200
#: Where less than this is left of the income's tail, its cells no longer cut the integral.
_NEGLIGIBLE_TAIL = 1e-18
#: Nodes that weigh less are dropped. The integrands are bounded, so this is below rounding.
_NEGLIGIBLE_WEIGHT = 1e-22


def large_incomes(move: Move, cuts: Array) -> Array:
    """Return E(Y; Y >= c) for each c."""
    if not move.premium:
        return np.zeros(len(cuts))
    waits = cuts / move.premium
    return move.premium * move.wait.stop_loss(waits) + cuts * _reaches(move.wait, waits)


def _reaches(law: Law, level: Array) -> Array:
    """Return P(Y >= level). An atom that ties up to rounding counts, which is the safe side."""
    if isinstance(law, Continuous):
        return law.sf(level)
    return law.sf(np.nextafter(level * (1 - TIE), -np.inf))


class Loss:
    """The loss of a move whose claim and wait are not mixtures."""

    def __init__(self, move: Move) -> None:
        self._move = move
        self._gains: dict[float, float] = {}
        self._growths: dict[bytes, Array] = {}

    @cached_property
    def _income(self) -> Law:
        return income_law(self._move)

    @cached_property
    def _knots(self) -> Array:
        if isinstance(self._income, Continuous):
            table = self._income.table
            return table.edges[: np.count_nonzero(table.tails > _NEGLIGIBLE_TAIL) + 1]
        return self._income.atoms().values

    def _claims(self, shift: float) -> Rule:
        """Return a rule, in ascending order, for functions that follow Y's law at X + shift."""
        x, weights = self._move.claim.rule(self._knots - shift)
        kept = np.flatnonzero(weights > _NEGLIGIBLE_WEIGHT)
        kept = kept[np.argsort(x[kept])]
        return Rule(x[kept], weights[kept])

    def no_loss(self) -> float:
        """Return P(ξ <= 0)."""
        x, weights = self._claims(0)
        return float(_reaches(self._income, x) @ weights)

    def large_gain(self, c: float) -> float:
        """Return E(|ξ|; ξ <= -c)."""
        if c not in self._gains:
            x, weights = self._claims(c)
            given_claim = self._income.stop_loss(x + c) + c * _reaches(self._income, x + c)
            self._gains[c] = float(given_claim @ weights)
        return self._gains[c]

    def large_income(self, c: float) -> float:
        """Return E(Y; Y >= c)."""
        return float(large_incomes(self._move, np.array([c]))[0])

    def growth(self, rates: Array) -> Array:
        """Return E max(exp(hξ), 1) for each h, or more than `OVERFLOW` where it overflows."""
        if (key := rates.tobytes()) not in self._growths:
            self._growths = {key: self._growth(rates)}
        return self._growths[key]

    def _growth(self, rates: Array) -> Array:
        x, weights = self._claims(0)
        within = np.zeros((len(rates), len(x)))  # E(exp(-h(Y - x)); x < Y <= the next x)
        for owner, y, masses in self._income.rules_between(x, np.append(x[1:], np.inf)):
            gaps = y - x[owner, None]
            for row, h in zip(within, rates, strict=True):
                row += np.bincount(owner, np.einsum("ij,ij->i", np.exp(-h * gaps), masses), len(x))
        exponents = np.outer(rates, x)
        with np.errstate(divide="ignore"):
            logs = np.log(within.clip(0)) - exponents
        above = np.exp(np.logaddexp.accumulate(logs[:, ::-1], axis=1)[:, ::-1] + exponents)
        mgfs = np.exp([min(log_mgf(self._move, h), math.log(OVERFLOW) + 1) for h in rates])
        return np.maximum(mgfs + (self._income.sf(x) - above) @ weights, 1)


#: The bounds from each state of a cycle, and each theorem's, ask for the same integrals.
loss_of = lru_cache(maxsize=16)(Loss)
