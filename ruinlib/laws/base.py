"""What a reader, and what the library, may ask of a probability law.

`Law` holds the promised names. `LawInternals` declares what the solvers and the bounds need
besides; its names may change.

A new law seldom implements these itself. One with a density extends `continuous.Continuous` and
gives `support` and `_logpdf`; the rest comes from a table of that density. One made of atoms
extends `Empirical`, and passes it their values and masses. Either goes straight into a model.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ruinlib._inputs import Array
from ruinlib._numerics import LOG_LARGEST

#: A left tail this light may be left out of a claim: it changes ψ by less than rounding, at any
#: size of ψ. Not so for a wait, where it may be the only way to ruin.
NEGLIGIBLE_MASS = 1e-22
#: A term this far below a sum, in logarithms, is lost in its rounding, as are many like it.
NEGLIGIBLE_LOG = 45
#: A law whose mass is further than this from 1 is wrong, not merely rounded.
MASS_TOLERANCE = 1e-8
#: A law is like a sample if it has more than this many atoms of this mass, or this many in all.
FEW_ATOMS, NOTABLE_MASS, LONG_LIST = 12, 1e-6, 10**5


class Atoms(NamedTuple):
    """The values that have a probability of their own, and those probabilities."""

    values: Array
    masses: Array


class Rule(NamedTuple):
    """A quadrature rule: E f(X) is close to the sum of weights times f(nodes)."""

    nodes: Array
    weights: Array


class Rules(NamedTuple):
    """Quadrature rules, one to a row, each for a piece of one of several intervals."""

    interval: Array
    nodes: Array
    weights: Array


class PhaseForm(NamedTuple):
    """A phase-type law: P(X > x) = alpha exp(generator x) 1. What alpha lacks is an atom at 0."""

    alpha: Array
    generator: Array


class LawInternals(ABC):
    """What the library needs of a law."""

    @abstractmethod
    def scaled(self, factor: float) -> "Law":
        """Return the law of factor * X, for a positive factor."""

    @abstractmethod
    def capped(self, limit: float) -> "Law":
        """Return the law of min(X, limit)."""

    @abstractmethod
    def tilted(self, r: float) -> "Law":
        """Return the law whose density against this one is proportional to exp(rx)."""

    @abstractmethod
    def rules_between(self, lows: Array, highs: Array) -> Iterator[Rules]:
        """Yield, in batches, rules that integrate polynomials over each (low, high]."""

    @abstractmethod
    def parts(self) -> "list[tuple[float, Law]]":
        """Return the purely atomic and purely continuous components, with their weights."""

    @abstractmethod
    def magnitude(self) -> float:
        """Return a typical size, which is finite even if the mean is not."""

    @abstractmethod
    def lowest(self, mass: float = NEGLIGIBLE_MASS) -> float:
        """Return the least value, leaving out a left tail of less than this `mass`."""

    def atoms(self) -> Atoms:
        """Return the atoms."""
        return Atoms(np.empty(0), np.empty(0))

    def phase_form(self) -> PhaseForm | None:
        """Return the law as a phase-type one, if it is."""
        return None

    def spread(self) -> float:
        """Return the narrowest density's width from lower quartile to median, or 0."""
        spreads = [part.spread() for _, part in self.parts() if part is not self]
        return min(filter(None, spreads), default=0.0)

    def tail_error(self, tail: ArrayLike) -> Array:
        """Estimate the error of P(X > x) where that has about this size.

        It is 0 for a law that is known to rounding. A sum of claims is not, nor what is made of it.
        """
        return np.zeros(np.shape(tail))

    def rule(self, breaks: ArrayLike = ()) -> Rule:
        """Return one rule for the whole law, for functions that are smooth between the `breaks`."""
        edges = np.unique(np.concatenate([[-np.inf, np.inf], np.ravel(breaks)]))
        batches = list(self.rules_between(edges[:-1], edges[1:]))
        nodes = np.concatenate([batch.nodes.ravel() for batch in batches])
        weights = np.concatenate([batch.weights.ravel() for batch in batches])
        return Rule(nodes[weights > 0], weights[weights > 0])


class Law(LawInternals):
    """The law of a claim, a wait or an interest rate: atoms, densities or a mixture of both."""

    #: Laws of one class with equal keys are equal, so that work done for one serves the other.
    #: Without a key, a law is equal only to itself.
    _key: Hashable = None

    @abstractmethod
    def mean(self) -> float:
        """Return E X, which may be infinite."""

    @abstractmethod
    def support(self) -> tuple[float, float]:
        """Return the least and the greatest possible value."""

    @abstractmethod
    def sf(self, x: ArrayLike) -> Array:
        """Return P(X > x)."""

    @abstractmethod
    def stop_loss(self, x: ArrayLike) -> Array:
        """Return E max(X - x, 0)."""

    @abstractmethod
    def mgf_limit(self) -> float:
        """Return the r beyond which E exp(rX) is infinite: 0 for a heavy tail."""

    @abstractmethod
    def log_mgf(self, r: float) -> float:
        """Return log E exp(rX), which is infinite beyond `mgf_limit`."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Draw `size` independent values."""

    def cdf(self, x: ArrayLike) -> Array:
        """Return P(X <= x)."""
        return 1 - self.sf(x)

    def mgf(self, r: float) -> float:
        """Return E exp(rX), which is infinite beyond `mgf_limit`."""
        value = self.log_mgf(r)
        return math.exp(value) if value < LOG_LARGEST else math.inf

    def expect(self, function: Callable[[Array], Array], breaks: ArrayLike = ()) -> Any:
        """Return E f(X) for a vectorised f that is smooth and tame between the `breaks`.

        The function gets a vector of values, and may return an array with those on its last axis.
        """
        values, weights = self.rule(breaks)
        return function(values) @ weights

    def parts(self) -> "list[tuple[float, Law]]":
        return [(1.0, self)]

    def magnitude(self) -> float:
        return abs(self.mean())

    def __eq__(self, other: object) -> bool:
        if self is other:
            return True
        if not isinstance(other, Law) or type(other) is not type(self):
            return False
        return self._key is not None and self._key == other._key

    def __hash__(self) -> int:
        return id(self) if self._key is None else hash(self._key)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(mean {self.mean():.4g})"


def is_atomic(law: Law) -> bool:
    """Tell whether a law has no density."""
    return all(part.atoms().values.size for _, part in law.parts())


def has_many_atoms(law: Law) -> bool:
    """Tell whether a law has too many atoms to take one by one, as a sample has."""
    masses = law.atoms().masses
    return len(masses) > LONG_LIST or int(np.count_nonzero(masses > NOTABLE_MASS)) > FEW_ATOMS
