"""Laws with a density. A subclass gives the log-density, and whatever it knows in closed form."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, special

from ruinlib._inputs import Array
from ruinlib._numerics import TIE, log_mean_exp
from ruinlib.laws.base import NEGLIGIBLE_LOG, NEGLIGIBLE_MASS, Law, Rules
from ruinlib.laws.blend import Blend
from ruinlib.laws.decay import decay_rate
from ruinlib.laws.empirical import Empirical
from ruinlib.laws.table import Table
from ruinlib.laws.tabulation import tabulate, tabulate_both_tails

#: The quantiles at which a SciPy law's table starts: they span the bulk, and are quick to find.
LANDMARKS = np.array([1e-4, 0.5, 0.999])
#: A cell's rule integrates exp(rx) over this many of its e-folds. Cuts that far apart go on until
#: it has underflowed.
MGF_CUTS = 16 * np.arange(1, 50)
#: Past the table, the peak of exp(rx) f(x) is sought at these multiples of the table's end.
PEAK_SEARCH = 2.0 ** np.arange(0, 60, 0.05)
#: Stands for log 0, which the quadrature would take for a singularity.
LOG_ZERO = -1e300
#: A cap with less mass than this below it leaves a constant, up to rounding.
LEAST_MASS_BELOW_CAP = 1e-15
#: Rules are yielded for this many intervals at a time, to bound memory.
INTERVALS_PER_BATCH = 2048
#: A tilted law with more mass than this in its table's last cell has lost some beyond it.
LAST_CELL_MASS = 1e-12


class Continuous(Law):
    """A law with a density, integrated through its table.

    A subclass gives `support` and `_logpdf`. It may override whatever it knows in closed form.
    """

    @abstractmethod
    def _logpdf(self, x: Array) -> Array:
        """Return the logarithm of the density, for an array of any shape within the support."""

    def _landmarks(self) -> ArrayLike:
        """Return points spread over the bulk of the law, lest the table miss a narrow peak."""
        return ()

    def _tabulate(self) -> Table:
        return tabulate(self._logpdf, None, *self.support(), self._landmarks())

    @cached_property
    def table(self) -> Table:
        return self._tabulate()

    @cached_property
    def _limit(self) -> float:
        low, high = self.support()
        if high < math.inf:
            return math.inf
        start = low if low > -math.inf else self.median()
        return decay_rate(lambda x: self._logpdf(start + x), self.magnitude())

    def mean(self) -> float:
        return self.table.mean()

    def sf(self, x: ArrayLike) -> Array:
        return self.table.sf(np.asarray(x, float))

    def stop_loss(self, x: ArrayLike) -> Array:
        return self.table.stop_loss(np.asarray(x, float))

    def mgf_limit(self) -> float:
        return self._limit

    def log_mgf(self, r: float) -> float:
        if r == 0:
            return 0.0
        if r > 0 and r >= self.mgf_limit():
            return math.inf
        start, end = self.table.edges[[0, -1]]
        values, weights = self.rule((end if r > 0 else start) - MGF_CUTS / r)
        result = log_mean_exp(r * values, weights)
        if r < 0 or self.support()[1] < math.inf or end <= 0:
            return result
        if r * values[-1] + math.log(weights[-1]) < result - NEGLIGIBLE_LOG:
            return result
        return float(np.logaddexp(result, self._log_mgf_beyond(r, end)))

    def _log_mgf_beyond(self, r: float, end: float) -> float:
        """Integrate exp(rx) past the table, in logarithms, on either side of the peak."""
        x = end * PEAK_SEARCH
        with np.errstate(all="ignore"):
            peak = x[np.nanargmax(r * x + self._logpdf(x))]
            parts = integrate.tanhsinh(
                lambda t: np.fmax(r * end * t + self._logpdf(end * t), LOG_ZERO),
                np.array([1, peak / end]),
                np.array([peak / end, np.inf]),
                log=True,
            )
        return float(special.logsumexp(parts.integral.real) + math.log(end))

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.table.isf(rng.random(size))

    def scaled(self, factor: float) -> Law:
        return Scaled(self, factor)

    def shifted(self, offset: float, mass: float) -> Law:
        """Return the law of X + offset, without what lies below `lowest(mass)`."""
        return Shifted(self, offset, mass)

    def capped(self, limit: float) -> Law:
        above = float(self.sf(limit))
        if above == 0:
            return self if self.support()[1] <= limit else Reweighted(self, limit, 0.0)
        if above > 1 - LEAST_MASS_BELOW_CAP or limit <= self.lowest():
            return Empirical([limit])
        return Blend([Reweighted(self, limit, 0.0), Empirical([limit])], [1 - above, above])

    def tilted(self, r: float) -> Law:
        return Reweighted(self, math.inf, r)

    def rules_between(self, lows: Array, highs: Array) -> Iterator[Rules]:
        for start in range(0, len(lows), INTERVALS_PER_BATCH):
            batch = slice(start, start + INTERVALS_PER_BATCH)
            owner, x, weights = self.table.nodes(lows[batch], highs[batch])
            yield Rules(owner + start, x, weights)

    def spread(self) -> float:
        return float(np.ptp(np.interp([-0.75, -0.5], -self.table.tails, self.table.edges)))

    def median(self) -> float:
        """Return the median, roughly."""
        return float(np.interp(-0.5, -self.table.tails, self.table.edges))

    def lowest(self, mass: float = NEGLIGIBLE_MASS) -> float:
        below = np.cumsum(2 * abs(self.table.series[:, 0]))
        return float(self.table.edges[np.searchsorted(below, mass)])

    def magnitude(self) -> float:
        if self.support()[0] == -math.inf:
            return abs(self.median()) + self.spread()
        if self.mean() < math.inf:
            return abs(self.mean()) or self.support()[1] - self.support()[0]
        return float(self.table.edges[np.searchsorted(-self.table.tails, -0.5)])


class FromSciPy(Continuous):
    """A continuous SciPy distribution."""

    def __init__(
        self,
        distribution: Any,
        low: float,
        high: float,
        label: str,
        *,
        key: Hashable = None,
        has_cdf: bool = True,
    ) -> None:
        self._key, self._has_cdf = key, has_cdf
        self._distribution, self._ends, self._label = distribution, (low, high), label

    def _logpdf(self, x: Array) -> Array:
        return self._distribution.logpdf(x)

    def _tabulate(self) -> Table:
        quantile = getattr(self._distribution, "ppf", None) or self._distribution.icdf
        with warnings.catch_warnings(action="ignore"):  # A rough quantile will do.
            landmarks = quantile(LANDMARKS)
        if self._ends[0] == -math.inf:
            return tabulate_both_tails(
                self._logpdf, self._distribution.cdf, self._ends[1], landmarks
            )
        cdf = self._distribution.cdf if self._has_cdf else None
        return tabulate(self._logpdf, cdf, *self._ends, landmarks)

    def support(self) -> tuple[float, float]:
        return self._ends

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        if hasattr(self._distribution, "rvs"):
            return self._distribution.rvs(size=size, random_state=rng)
        return self._distribution.sample(size, rng=rng)

    def __repr__(self) -> str:
        return self._label


class Derived(Continuous):
    """A density that is made from another, its base, and so is known no better."""

    _base: Continuous

    def tail_error(self, tail: ArrayLike) -> Array:
        return self._base.tail_error(tail)


class Scaled(Derived):
    """The law of factor * X."""

    def __init__(self, base: Continuous, factor: float) -> None:
        self._base, self._factor = base, factor
        self._key = (base, factor)

    def _logpdf(self, x: Array) -> Array:
        return self._base._logpdf(x / self._factor) - math.log(self._factor)

    def _tabulate(self) -> Table:
        return self._base.table.scaled(self._factor)

    def support(self) -> tuple[float, float]:
        low, high = self._base.support()
        return low * self._factor, high * self._factor

    def mgf_limit(self) -> float:
        return self._base.mgf_limit() / self._factor

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self._factor * self._base.sample(rng, size)

    def __repr__(self) -> str:
        return f"{self._factor:g} × {self._base!r}"


class Shifted(Derived):
    """The law of X + offset, without a left tail of less than this `mass`."""

    def __init__(self, base: Continuous, offset: float, mass: float) -> None:
        self._base, self._offset, self._mass = self._key = base, offset, mass

    def _logpdf(self, x: Array) -> Array:
        return self._base._logpdf(x - self._offset)

    def _tabulate(self) -> Table:
        table = self._base.table
        first = np.searchsorted(table.edges, self._base.lowest(self._mass))
        table = replace(table, edges=table.edges[first:], series=table.series[first:])
        table = table.shifted(self._offset)
        if abs(table.edges[0]) <= TIE * abs(self._offset) < table.edges[1]:
            table.edges[0] = 0.0
        return table

    def support(self) -> tuple[float, float]:
        return float(self.table.edges[0]), self._base.support()[1] + self._offset

    def mgf_limit(self) -> float:
        return self._base.mgf_limit()

    def __repr__(self) -> str:
        return f"{self._base!r} {self._offset:+g}"


class Reweighted(Derived):
    """The law whose density is proportional to exp(rx) f(x) below a limit, and 0 above it."""

    def __init__(self, base: Continuous, limit: float, r: float) -> None:
        self._base, self._cut, self._r = base, limit, r
        self._key = (base, limit, r)

    def _logpdf(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.table.pdf(x))

    def _tabulate(self) -> Table:
        table = self._base.table.reweighted(self._cut, self._r)
        if self._r > 0 and self.support()[1] == math.inf and table.tails[-2] > LAST_CELL_MASS:
            raise ValueError(f"{self._base!r} cannot be tilted so close to the end of its mgf")
        return table

    def support(self) -> tuple[float, float]:
        low, high = self._base.support()
        return low, min(high, self._cut)

    def mgf_limit(self) -> float:
        return math.inf if self._cut < math.inf else self._base.mgf_limit() - self._r

    def __repr__(self) -> str:
        if self._r:
            return f"{self._base!r} tilted by {self._r:g}"
        return f"{self._base!r} below {self._cut:g}"
