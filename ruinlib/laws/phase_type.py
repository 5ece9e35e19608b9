"""Phase-type and gamma laws, whose moment generating functions are known in closed form."""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ruinlib._inputs import Array, balanced_rates, numbers, probabilities
from ruinlib._numerics import TIE, gauss, matrix_exponential_curve, split
from ruinlib.budgets import MOST_ERLANG_PHASES
from ruinlib.laws.base import Law, PhaseForm, Rules
from ruinlib.laws.continuous import Continuous
from ruinlib.laws.table import Table
from ruinlib.laws.tabulation import tabulate

#: Below this, an mgf has lost digits if it is found from its difference from 1.
SMALL_MGF = 0.5
#: These gamma densities need no table: cells with these edges, in units of the scale, and this
#: many nodes resolve them as far out as a table would.
TAME_SHAPES = (1, 2, 3, 4)
TAME_EDGES, TAME_NODES = np.arange(0, 321, 16), 28
#: The quantiles at which a gamma table starts. Beside a pole, a low one costs many cells.
LANDMARKS, LANDMARKS_WITH_POLE = (1e-4, 0.5, 1 - 1e-5), (0.25, 0.5, 1 - 1e-5)
#: Above this shape the usual log-density cancels, and three terms of Stirling's series are exact.
LARGE_SHAPE = 100


class PhaseType(Continuous):
    """The time until a Markov jump process leaves its phases: P(X > x) = α exp(Tx) 1.

    Parameters
    ----------
    alpha
        The probabilities of starting in each phase. For an atom at 0, use a `Mixture`.
    T
        The sub-generator: rates between phases off the diagonal, rows that sum to at most 0.

    Examples
    --------
    >>> rl.PhaseType([0.5, 0.5], [[-1, 0], [0, -2]]).mean()
    0.75
    """

    def __init__(self, alpha: ArrayLike, T: ArrayLike) -> None:
        generator = numbers(T, "T")
        if generator.ndim != 2 or generator.shape[0] != generator.shape[1]:
            raise ValueError(f"T must be a square matrix, but has shape {generator.shape}")
        start = probabilities(alpha, "alpha", len(generator))
        generator = balanced_rates(generator)
        rates, exits = -generator.diagonal(), -generator.sum(axis=1)
        if (generator + np.diag(rates) < 0).any() or (exits < -TIE * rates).any():
            raise ValueError(
                "T needs non-negative rates off the diagonal and row sums of at most 0"
            )
        reach = (generator > 0) | np.eye(len(start), dtype=bool)
        for _ in range(len(start).bit_length()):
            reach = reach @ reach
        used = (start > 0) @ reach
        if not (reach @ (exits > TIE * rates))[used].all():
            raise ValueError("T has phases that the process never leaves, so the law is defective")
        self._alpha, self._generator = start[used], generator[used][:, used]
        self._exits = np.maximum(exits[used], 0)
        self._key = (self._alpha.tobytes(), self._generator.tobytes())

    def _sojourns(self, r: float) -> Array:
        """Return (-T - r)^-1 1, which is (E exp(rX) - 1) / r from each phase."""
        size = len(self._alpha)
        return np.linalg.solve(-self._generator - r * np.eye(size), np.ones(size))

    def _curve(self, column: Array, x: Array) -> Array:
        values = matrix_exponential_curve(self._alpha, self._generator, column, x.ravel())
        return np.maximum(values, 0).reshape(x.shape)

    def _logpdf(self, x: Array) -> Array:
        return np.log(self._curve(self._exits, x))

    def _tabulate(self) -> Table:
        landmarks = np.array([self.mean(), 1 / self.mgf_limit(), 1 / abs(self._generator).max()])
        ones = np.ones(len(self._alpha))
        return tabulate(self._logpdf, lambda x: 1 - self._curve(ones, x), 0.0, math.inf, landmarks)

    @cached_property
    def _limit(self) -> float:
        return float(-np.linalg.eigvals(self._generator).real.max())

    @cached_property
    def _mean(self) -> float:
        return float(self._alpha @ self._sojourns(0))

    def mean(self) -> float:
        return self._mean

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def log_mgf(self, r: float) -> float:
        if r >= self.mgf_limit():
            return math.inf
        excess = r * float(self._alpha @ self._sojourns(r))
        if 1 + excess > SMALL_MGF:
            return math.log1p(excess)
        return math.log(self._alpha @ self._transforms(r))

    def _transforms(self, r: float) -> Array:
        """Return E exp(rX) from each phase."""
        return np.linalg.solve(-self._generator - r * np.eye(len(self._alpha)), self._exits)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        rates = -self._generator.diagonal()
        if np.count_nonzero(self._generator) > len(rates):
            return super().sample(rng, size)
        phase = np.searchsorted(np.cumsum(self._alpha)[:-1], rng.random(size))
        return rng.standard_exponential(size) / rates[phase]

    def scaled(self, factor: float) -> Law:
        return PhaseType(self._alpha, self._generator / factor)

    def tilted(self, r: float) -> Law:
        h = self._transforms(r)
        generator = (self._generator + r * np.eye(len(h))) * h / h[:, None]
        np.fill_diagonal(generator, 0)
        np.fill_diagonal(generator, -generator.sum(axis=1) - self._exits / h)
        return PhaseType(self._alpha * h / (self._alpha @ h), generator)

    def phase_form(self) -> PhaseForm:
        return PhaseForm(self._alpha, self._generator)

    def __repr__(self) -> str:
        return f"PhaseType({len(self._alpha)} phases, mean {self.mean():.4g})"


class Gamma(Continuous):
    """The gamma law, moved right by `shift`. With a whole shape and no shift it is phase-type."""

    def __init__(self, shape: float, scale: float, shift: float = 0.0) -> None:
        self.shape, self.scale, self.shift = self._key = shape, scale, shift

    def _logpdf(self, x: Array) -> Array:
        return log_gamma_density(self.shape, (x - self.shift) / self.scale) - math.log(self.scale)

    def _tabulate(self) -> Table:
        def cdf(x: Array) -> Array:
            return special.gammainc(self.shape, (x - self.shift) / self.scale)

        bulk = special.gammaincinv(self.shape, LANDMARKS if self.shape > 1 else LANDMARKS_WITH_POLE)
        return tabulate(self._logpdf, cdf, self.shift, math.inf, self.shift + self.scale * bulk)

    def spread(self) -> float:
        return self.scale * float(np.ptp(special.gammaincinv(self.shape, [0.25, 0.5])))

    def median(self) -> float:
        return self.shift + self.scale * float(special.gammaincinv(self.shape, 0.5))

    def sf(self, x: ArrayLike) -> Array:
        if self.shape not in TAME_SHAPES:
            return super().sf(x)
        z = np.maximum(np.subtract(x, self.shift), 0) / self.scale
        return np.exp(-z) if self.shape == 1 else special.gammaincc(self.shape, z)

    def rules_between(self, lows: Array, highs: Array) -> Iterator[Rules]:
        if self.shape not in TAME_SHAPES:
            yield from super().rules_between(lows, highs)
            return
        pieces, rule = split(lows, highs, self.shift + self.scale * TAME_EDGES), gauss(TAME_NODES)
        halves = (pieces.stops - pieces.starts)[:, None] / 2
        x = pieces.starts[:, None] + halves * (rule.nodes + 1)
        z = (x - self.shift) / self.scale
        factors = halves / (self.scale * math.gamma(self.shape))
        yield Rules(pieces.interval, x, z ** (self.shape - 1) * np.exp(-z) * rule.weights * factors)

    def mean(self) -> float:
        return self.shift + self.shape * self.scale

    def support(self) -> tuple[float, float]:
        return self.shift, math.inf

    def mgf_limit(self) -> float:
        return 1 / self.scale

    def log_mgf(self, r: float) -> float:
        if r * self.scale >= 1:
            return math.inf
        return r * self.shift - self.shape * math.log1p(-r * self.scale)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        if self.shape == 1 and self.shift == 0:  # The same draws, in less time.
            return rng.exponential(self.scale, size)
        return self.shift + rng.gamma(self.shape, self.scale, size)

    def scaled(self, factor: float) -> Law:
        return Gamma(self.shape, self.scale * factor, self.shift * factor)

    def shifted(self, offset: float, mass: float) -> Law:
        if self.lowest(mass) > self.shift:
            return super().shifted(offset, mass)
        return Gamma(self.shape, self.scale, self.shift + offset)

    def tilted(self, r: float) -> Law:
        return Gamma(self.shape, self.scale / (1 - r * self.scale), self.shift)

    def phase_form(self) -> PhaseForm | None:
        size = int(self.shape)
        if self.shift or size != self.shape or size > MOST_ERLANG_PHASES:
            return None
        alpha, generator = _erlang(size)
        return PhaseForm(alpha, generator / self.scale)

    def __repr__(self) -> str:
        family = "expon(" if self.shape == 1 else f"gamma({self.shape:g}, "
        loc = f"loc={self.shift:g}, " if self.shift else ""
        return f"{family}{loc}scale={self.scale:.6g})"


@lru_cache(maxsize=16)
def _erlang(size: int) -> PhaseForm:
    """Return the Erlang law of scale 1. Its arrays are shared, and so read-only."""
    alpha, generator = np.eye(1, size)[0], np.eye(size, k=1) - np.eye(size)
    alpha.flags.writeable = generator.flags.writeable = False
    return PhaseForm(alpha, generator)


def log_gamma_density(shape: float, z: Array) -> Array:
    """Return the log-density of the gamma law of scale 1, without cancellation."""
    mode = shape - 1
    if shape <= LARGE_SHAPE:
        return special.xlogy(mode, z) - z - math.lgamma(shape)
    stirling = 1 / (12 * mode) - 1 / (360 * mode**3) + 1 / (1260 * mode**5)
    at_mode = -math.log(2 * math.pi * mode) / 2 - stirling
    offset = (z - mode) / mode
    return at_mode + special.xlog1py(mode, offset) - mode * offset
