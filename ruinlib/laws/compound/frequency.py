"""The number of claims in a total, known by its generating function G(z) = E z^N.

G is taken at z = 1 + w, with w given, since 100,000 claims would magnify the rounding of z.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from ruinlib._inputs import Array
from ruinlib._numerics import LOG_LARGEST, TINY, log_mean_exp
from ruinlib.budgets import MOST_GENERATING_TERMS
from ruinlib.laws.adapters import as_law
from ruinlib.laws.base import NEGLIGIBLE_MASS, Law, is_atomic
from ruinlib.laws.empirical import Empirical

#: A listed count is evaluated for this many arguments at a time, to bound memory.
ARGUMENTS_PER_BATCH = 1024


class Frequency(ABC):
    """A law on 0, 1, 2, …."""

    @abstractmethod
    def mean(self) -> float:
        """Return E N."""

    @abstractmethod
    def support(self) -> tuple[float, float]:
        """Return the least and the greatest count."""

    @abstractmethod
    def mgf_limit(self) -> float:
        """Return the t beyond which E exp(tN) is infinite."""

    @abstractmethod
    def log_mgf(self, t: float) -> float:
        """Return log G(exp(t)), for a t that is finite or -inf."""

    @abstractmethod
    def generating(self, w: Array) -> Array:
        """Return G(1 + w), for complex w with |1 + w| <= 1."""

    @abstractmethod
    def tilted(self, t: float) -> "Frequency":
        """Return the law whose masses are proportional to exp(tn) P(N = n)."""

    @abstractmethod
    def others(self) -> "Frequency":
        """Return the law of the number of claims beside a given one: G' / E N generates it."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Draw counts, as integers."""

    def log_chance(self, share: float) -> float:
        """Return log G(share): how likely all claims are to come from this share of their law."""
        return self.log_mgf(min(math.log(share), 0) if share else -math.inf)


@dataclass(frozen=True)
class Poisson(Frequency):
    """G(1 + w) = exp(rate w)."""

    rate: float

    def mean(self) -> float:
        return self.rate

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def mgf_limit(self) -> float:
        return math.inf

    def log_mgf(self, t: float) -> float:
        return self.rate * math.expm1(t) if t < LOG_LARGEST else math.inf

    def generating(self, w: Array) -> Array:
        return np.exp(self.rate * w)

    def tilted(self, t: float) -> Frequency:
        return Poisson(self.rate * math.exp(t))

    def others(self) -> Frequency:
        return self

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.poisson(self.rate, size)


@dataclass(frozen=True)
class NegativeBinomial(Frequency):
    """G(1 + w) = (1 + w)^least (1 - odds w)^-shape. Only a geometric count may start at 1."""

    shape: float
    odds: float
    least: int = 0

    def mean(self) -> float:
        return self.least + self.shape * self.odds

    def support(self) -> tuple[float, float]:
        return float(self.least), math.inf

    def mgf_limit(self) -> float:
        return math.log1p(1 / self.odds)

    def log_mgf(self, t: float) -> float:
        if t >= self.mgf_limit() or self.odds * math.expm1(t) >= 1:
            return math.inf
        value = -self.shape * math.log1p(-self.odds * math.expm1(t))
        return value + t if self.least else value

    def generating(self, w: Array) -> Array:
        values = np.exp(-self.shape * special.log1p(-self.odds * w))
        return values * (1 + w) if self.least else values

    def tilted(self, t: float) -> Frequency:
        return replace(self, odds=self.odds * math.exp(t) / (1 - self.odds * math.expm1(t)))

    def others(self) -> Frequency:
        return NegativeBinomial(self.shape + 1, self.odds)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.least + rng.poisson(rng.gamma(self.shape, self.odds, size))


@dataclass(frozen=True)
class Listed(Frequency):
    """Any other count, by its masses."""

    law: Law

    def mean(self) -> float:
        return self.law.mean()

    def support(self) -> tuple[float, float]:
        return self.law.support()

    def mgf_limit(self) -> float:
        return self.law.mgf_limit()

    def log_mgf(self, t: float) -> float:
        counts, masses = self.law.atoms()
        if t == -math.inf:
            return math.log(masses[0]) if counts[0] == 0 else -math.inf
        return math.inf if t >= self.mgf_limit() else log_mean_exp(t * counts, masses)

    def generating(self, w: Array) -> Array:
        """Write each count as first + i × stride + j, so that the sum is a matrix product."""
        counts, masses = self.law.atoms()
        counts, masses = counts[masses > NEGLIGIBLE_MASS], masses[masses > NEGLIGIBLE_MASS]
        first, stride = counts[0], math.isqrt(int(counts[-1] - counts[0])) + 1
        logs = special.log1p(np.where(w == -1, w + 1j * TINY, w))
        alive = np.flatnonzero(first * logs.real > math.log(NEGLIGIBLE_MASS))
        if len(alive) * stride**2 > MOST_GENERATING_TERMS:
            raise ValueError(
                f"counts spreads over {stride**2:,} values, too many for these claims; use "
                "stats.poisson, stats.nbinom or stats.geom, whose sums have closed forms"
            )
        square = np.bincount((counts - first).astype(int), masses, stride**2).reshape(stride, -1)
        values, steps = np.zeros(len(w), complex), np.arange(stride)
        for batch in np.array_split(alive, 1 + len(alive) // ARGUMENTS_PER_BATCH):
            within = square @ np.exp(np.outer(steps, logs[batch]))
            values[batch] = (within * np.exp(np.outer(first + stride * steps, logs[batch]))).sum(0)
        return values

    def tilted(self, t: float) -> Frequency:
        return Listed(self.law.tilted(t))

    def others(self) -> Frequency:
        counts, masses = self.law.atoms()
        return Listed(Empirical(counts - 1, counts * masses))

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.law.sample(rng, size).astype(np.int64)


class Counts(NamedTuple):
    """A reader's law of counts, and the `label` by which it prints."""

    frequency: Frequency
    label: str


def as_counts(counts: Any) -> Counts:
    """Read a law of counts, in closed form if its family has one."""
    if not isinstance(getattr(counts, "dist", None), stats.rv_discrete):
        law = as_law(counts, "counts")
        return Counts(_listed(law), str(counts) if hasattr(counts, "icdf") else repr(law))
    names = [*(counts.dist.shapes or "").replace(",", " ").split(), "loc"]
    given = dict(zip(names, counts.args, strict=False)) | counts.kwds
    if any(map(np.ndim, given.values())):
        return Counts(_listed(as_law(counts, "counts")), counts.dist.name)
    given = {name: float(value) for name, value in given.items()}
    label = f"{counts.dist.name}({', '.join(f'{k}={v:.6g}' for k, v in given.items())})"
    closed = _closed_form(type(counts.dist), given)
    return Counts(closed or _listed(as_law(counts, "counts")), label)


def _closed_form(family: type, given: dict[str, float]) -> Frequency | None:
    """Recognise the usual families. Odd parameters are left for `as_law` to judge."""
    loc = given.get("loc", 0)
    if family is type(stats.poisson) and loc == 0 and 0 < given["mu"] < math.inf:
        return Poisson(given["mu"])
    if not 0 < given.get("p", 0) < 1:
        return None
    odds = (1 - given["p"]) / given["p"]
    if family is type(stats.nbinom) and loc == 0 and 0 < given["n"] < math.inf:
        return NegativeBinomial(given["n"], odds)
    if family is type(stats.geom) and loc in (-1, 0):
        return NegativeBinomial(1.0, odds, least=int(loc) + 1)
    return None


def _listed(law: Law) -> Frequency:
    values = law.atoms().values
    if not values.size or values.min() < 0 or (values % 1).any():
        raise ValueError(
            f"counts must be a law on 0, 1, 2, …, such as stats.poisson(40), not {law!r}"
        )
    if not is_atomic(law):
        raise ValueError(
            "counts has a density, or a tail too long to list; give it an upper limit, or use "
            "stats.nbinom"
        )
    if len(law.parts()) > 1:
        return Listed(Empirical(*law.atoms()))
    return Listed(law)
