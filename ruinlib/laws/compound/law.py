"""The total of a random number of claims, as a law."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from ruinlib._inputs import Array
from ruinlib._numerics import EPS, TINY
from ruinlib.budgets import MOST_DRAWN_CLAIMS
from ruinlib.laws.adapters import as_law
from ruinlib.laws.base import Atoms, Law, is_atomic
from ruinlib.laws.blend import Blend
from ruinlib.laws.compound.assembly import Assembled, assemble
from ruinlib.laws.compound.doubt import FIT_SHARE, TooRough, tolerance
from ruinlib.laws.compound.drawing import drawn_sums, draws_needed
from ruinlib.laws.compound.frequency import Frequency, as_counts
from ruinlib.laws.continuous import Continuous
from ruinlib.laws.empirical import Empirical
from ruinlib.laws.table import Table

#: Taking the atoms' part from an mgf keeps its digits if that part is below this share.
MINOR_SHARE = 0.5


class Total(Blend):
    """The law of a sum of claims. It is tabulated when needed, which a tilted one seldom is."""

    def __init__(self, counts: Frequency, claims: Law, label: str) -> None:
        self._counts, self._claims, self._label = counts, claims, label
        self._key = (counts, claims)

    @cached_property
    def _assembled(self) -> Assembled:
        if not self.mean():
            return Assembled(Atoms(np.zeros(1), np.ones(1)), None, 0.0, [])
        try:
            return assemble(self._counts, self._claims, self.support())
        except TooRough as cause:
            remedy = _remedy(self._claims)
            raise ValueError(f"{self!r} cannot be tabulated: {cause}. {remedy}") from None

    @cached_property
    def _components(self) -> list[tuple[float, Law]]:  # type: ignore[override]
        atoms, table, mass, _ = self._assembled
        parts: list[tuple[float, Law]] = []
        if table:
            parts.append((mass, _Density(self)))
        if atoms.values.size:
            parts.append((float(atoms.masses.sum()), Empirical(*atoms)))
        total = sum(weight for weight, _ in parts)
        return [(weight / total, part) for weight, part in parts]

    @cached_property
    def _weights(self) -> Array:  # type: ignore[override]
        return np.array([weight for weight, _ in self._components])

    def mean(self) -> float:
        return _times(self._counts.mean(), self._claims.mean())

    def support(self) -> tuple[float, float]:
        (fewest, most), (least, largest) = self._counts.support(), self._claims.support()
        return fewest * least, _times(most, largest)

    def tail_error(self, tail: ArrayLike) -> Array:
        errors = [doubt.at(tail) for doubt in self._assembled.doubts]
        if self._assembled.table:
            errors.append(FIT_SHARE * tolerance(tail))
        return np.max([np.zeros(np.shape(tail)), *errors], axis=0)

    def magnitude(self) -> float:
        return self.mean() if self.mean() < math.inf else super().magnitude()

    def mgf_limit(self) -> float:
        return self._limit

    @cached_property
    def _limit(self) -> float:
        if not self.mean():
            return math.inf
        limit, level = self._claims.mgf_limit(), self._counts.mgf_limit()
        if level == math.inf or not limit * level:
            return min(limit, level)
        high = min(2 * level / self._claims.mean(), limit * (1 - EPS))  # By Jensen's inequality.
        if self._claims.log_mgf(high) <= level:
            return limit
        return optimize.brentq(
            lambda r: min(self._claims.log_mgf(r) - level, level), 0, high, xtol=TINY
        )

    def log_mgf(self, r: float) -> float:
        if not r or not self.mean():
            return 0.0
        by_claim = self._claims.log_mgf(r)
        return self._counts.log_mgf(by_claim) if by_claim < math.inf else math.inf

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        if size * draws_needed(self._claims, self._counts.mean()) > MOST_DRAWN_CLAIMS:
            return super().sample(rng, size)
        return drawn_sums(self._claims, self._counts.sample(rng, size), rng)

    def scaled(self, factor: float) -> Law:
        total = Total(self._counts, self._claims.scaled(factor), f"{factor:g} × {self!r}")
        atoms, table, mass, doubts = self._assembled
        atoms = Atoms(factor * atoms.values, atoms.masses)
        total._assembled = Assembled(atoms, table.scaled(factor) if table else None, mass, doubts)
        return total

    def capped(self, limit: float) -> Law:
        return _Capped(self, limit)

    def tilted(self, r: float) -> Law:
        counts = self._counts.tilted(self._claims.log_mgf(r))
        return Total(counts, self._claims.tilted(r), f"{self!r} tilted by {r:g}")

    def __repr__(self) -> str:
        return self._label


class Compound(Total):
    """The law of a sum of N independent claims, such as a year's total.

    Its tail is computed to about 1e-11, and far out to a few digits of its own size. The page on
    methods says which sums are known less well, and which are refused.

    Parameters
    ----------
    counts
        The law of N: a SciPy law on 0, 1, 2, …, an `Empirical` of counts, or a whole number.
    claims
        The law of a claim, which must not be negative.

    Raises
    ------
    ValueError
        If the sum is too rough to tabulate, as a few claims from a sample are. The message says
        what would help.

    Examples
    --------
    >>> year = rl.Compound(stats.poisson(40), stats.gamma(2.5))
    >>> year.mean(), round(float(year.sf(125)), 9)
    (100.0, 0.095216754)
    >>> rl.discrete_time(claims=year, loading=0.15)
    discrete_time model
                                            claim  wait  premium rate
    Compound(poisson(mu=40), gamma(2.5, scale=1))     1           115
    """

    def __init__(self, counts: Any, claims: Any) -> None:
        frequency, label = as_counts(counts)
        law = as_law(claims, "claims")
        if law.support()[0] < 0:
            raise ValueError(
                f"claims must not be negative, and {law!r} reaches {law.support()[0]:g}; "
                "truncate it at 0, or fit it with floc=0"
            )
        super().__init__(frequency, law, f"Compound({label}, {law!r})")
        self.parts()  # A sum that cannot be tabulated is refused now.


class _Capped(Blend):
    """The law of min(S, limit), which is still drawn claim by claim."""

    def __init__(self, total: Total, limit: float) -> None:
        super().__init__([Blend.capped(total, limit)], [1.0])
        self._total, self._cap = total, limit

    def tail_error(self, tail: ArrayLike) -> Array:
        return self._total.tail_error(tail)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return np.minimum(self._total.sample(rng, size), self._cap)

    def scaled(self, factor: float) -> Law:
        return self._total.scaled(factor).capped(factor * self._cap)

    def capped(self, limit: float) -> Law:
        return _Capped(self._total, min(limit, self._cap))

    def __repr__(self) -> str:
        return f"min({self._total!r}, {self._cap:g})"


class _Density(Continuous):
    """The part of a sum that has a density."""

    def __init__(self, total: Total) -> None:
        # A copy without parts, since a key that led back here could not be unpickled.
        self._total = Total(total._counts, total._claims, repr(total))
        self._total._assembled = self._assembled = total._assembled
        self._key = total._key

    def _tabulate(self) -> Table:
        assert self._assembled.table
        return self._assembled.table

    def _logpdf(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.table.pdf(x))

    def support(self) -> tuple[float, float]:
        return float(self.table.edges[0]), self._total.support()[1]

    def tail_error(self, tail: ArrayLike) -> Array:
        return self._total.tail_error(tail)

    def mgf_limit(self) -> float:
        return self._total.mgf_limit()

    def log_mgf(self, r: float) -> float:
        """Use the closed form if the atoms are a small part of it, since the table has an end."""
        whole, (values, masses) = self._total.log_mgf(r), self._assembled.atoms
        if whole > 1 and (share := np.exp(r * values + np.log(masses) - whole).sum()) < MINOR_SHARE:
            return whole + math.log1p(-share) - math.log(self._assembled.mass)
        return super().log_mgf(r)

    def _log_mgf_beyond(self, r: float, end: float) -> float:
        return -math.inf

    def __repr__(self) -> str:
        return repr(self._total)


def _times(count: float, amount: float) -> float:
    """Multiply, taking no claims of infinite size, or the reverse, to be 0."""
    return count * amount if count and amount else 0.0


def _remedy(claims: Law) -> str:
    rounded = "rl.Empirical(step * np.round(amounts / step))"
    if is_atomic(claims):
        return (
            f"Round the claims to a coarser step, as in {rounded}: sums on a lattice are exact, "
            "and rounding down and up brackets any probability of ruin"
        )
    return (
        f"Sums on a lattice are exact, so round many quantiles of the claims, as in {rounded}. "
        "Or give the claims to rl.cramer_lundberg, which needs no total"
    )
