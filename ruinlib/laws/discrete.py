"""SciPy's discrete distributions, listed atom by atom from their own formulas."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from ruinlib._inputs import Array
from ruinlib._numerics import TINY
from ruinlib.budgets import MOST_ATOMS
from ruinlib.laws.base import MASS_TOLERANCE, NEGLIGIBLE_LOG, Law
from ruinlib.laws.blend import Blend
from ruinlib.laws.continuous import FromSciPy
from ruinlib.laws.decay import decay_rate
from ruinlib.laws.empirical import Empirical
from ruinlib.laws.phase_type import Gamma
from ruinlib.laws.pieces import Share

#: A list starts with this many atoms, which is enough for most small counts, and then doubles.
FIRST_COUNT = 2**8
#: With a mean above this, a list starts this many deviations below it, where masses underflow.
FAR_MEAN, DEVIATIONS = 1e4, 40
#: A list's end is judged by this many last masses, since a law may skip some values.
LAST_ATOMS = 64
#: A law with fewer atoms than this above underflow is taken to have no others.
FEWEST_UNBOUNDED = 3
#: A density may take over from atoms lighter than this, which is far below the usual tolerances.
LIGHT_ATOM = 1e-11
#: A heavy tail never underflows. After this many atoms it is close to a power law.
HEAVY_COUNT = 2**16
#: A tail's index is measured across this many atoms, since neighbours differ too little.
INDEX_SPAN = 1000
#: The share of the mean that a long sum may lose by rounding.
MEAN_ROUNDING = 1e-13
#: The rate of decay is measured from this count on, and no further than SciPy keeps its digits.
TYPICAL_COUNT, LARGEST_PRECISE_COUNT = 64.0, 1e7
#: Terms of an mgf beyond the list are added in these batches, and then as a geometric series.
UNLISTED_BATCHES = (2**10, 2**13, 2**16)


class Source(NamedTuple):
    """An unbounded SciPy law, the `rate` at which its masses decay, and what is added to it."""

    distribution: Any
    rate: float
    label: str
    shift: float


def listed(distribution: Any, low: float, high: float, label: str, shift: float = 0.0) -> Law:
    """Return the law of X + shift. A tail too long to list goes on as a matching density."""
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        mean = float(distribution.mean())
        if low == -math.inf:
            low = _end_of_left_tail(distribution, mean, label)
        low = first_atom(distribution, low, mean)
        rate = math.inf
        if high == math.inf:
            rate = decay_rate(lambda x: _log_pmf(distribution, low, x), TYPICAL_COUNT)
        masses, count = np.empty(0), FIRST_COUNT
        while count <= MOST_ATOMS:
            values = low + np.arange(min(count, high - low + 1))
            masses = np.append(masses, distribution.pmf(values[len(masses) :]))
            total, last = masses.sum(), masses[-LAST_ATOMS:].max()
            if abs(total - 1) < MASS_TOLERANCE and (values[-1] == high or last < TINY):
                values, masses = values[masses > TINY], masses[masses > TINY]
                if high < math.inf or len(values) < FEWEST_UNBOUNDED:
                    return Empirical(values + shift, masses)
                return Enumerated(values, masses, Source(distribution, rate, label, shift))
            long_enough = count >= (MOST_ATOMS if rate else HEAVY_COUNT)
            if long_enough and last < LIGHT_ATOM and masses[-INDEX_SPAN:].all():
                if rate:
                    rest, tail = _exponential_tail(values, masses, shift)
                else:
                    rest, tail = _power_tail(values, masses, mean, shift)
                if abs(total + rest - 1) < MASS_TOLERANCE:
                    return Blend([Empirical(values + shift, masses), tail], [1 - rest, rest])
            count *= 2
    raise ValueError(
        f"the first {len(values):,} atoms of {label} hold {total:.9g} of its mass, and no "
        "more can be listed; use a continuous law or rl.Empirical"
    )


def _end_of_left_tail(distribution: Any, mean: float, label: str) -> float:
    """Return a value at which the masses of a law with no lower end have underflowed."""
    if math.isfinite(mean):
        candidates = math.floor(mean) - 2.0 ** np.arange(1, math.log2(MOST_ATOMS))
        if (empty := ~(distribution.pmf(candidates) > TINY))[-1]:
            return float(candidates[np.flatnonzero(~empty).max(initial=-1) + 1])
    raise ValueError(f"the left tail of {label} is too long to list; use a continuous law")


def first_atom(distribution: Any, low: float, mean: float) -> float:
    """Return the value at which to start a list."""
    if not FAR_MEAN < mean < math.inf:
        return low
    variance = distribution.var() if hasattr(distribution, "var") else distribution.variance()
    if not math.isfinite(variance):
        return low
    return low + max(0, math.floor(mean - low - DEVIATIONS * math.sqrt(variance)))


def _exponential_tail(values: Array, masses: Array, shift: float) -> Share:
    """Return the mass beyond the list, and its law, if the last two masses set the pace."""
    slope = math.log(masses[-2] / masses[-1])
    return Share(masses[-1] / math.expm1(slope), Gamma(1.0, 1 / slope, values[-1] + 0.5 + shift))


def _power_tail(values: Array, masses: Array, mean: float, shift: float) -> Share:
    """Return the mass beyond the list, and a Pareto law for it."""
    edge, fall = values[-1] + 0.5, math.log(masses[-INDEX_SPAN] / masses[-1])
    index = fall / math.log(values[-1] / values[-INDEX_SPAN]) - 1
    rest = masses[-1] * values[-1] / index * (values[-1] / edge) ** index
    missing = mean - values @ masses
    if max(MEAN_ROUNDING * mean, edge * rest) < missing < math.inf:
        index = 1 / (1 - edge * rest / missing)  # The tail then carries the exact mean.
    pareto = stats.pareto(index, shift, edge)
    label = f"pareto(b={index:.6g}, loc={shift:.6g}, scale={edge:.6g})"
    return Share(rest, FromSciPy(pareto, edge + shift, math.inf, label, key=(index, shift, edge)))


def _log_pmf(distribution: Any, low: float, x: Array) -> Array:
    """Interpolate the log-probabilities between whole numbers, as far as SciPy is precise."""
    x = np.where(x < LARGEST_PRECISE_COUNT, x, np.nan)
    below, above = (distribution.logpmf(low + np.floor(x) + k) for k in (0, 1))
    return below + (above - below) * (x % 1)


class Enumerated(Empirical):
    """The law of factor (X + shift), for an unbounded X listed until its masses underflow."""

    def __init__(self, counts: Array, masses: Array, source: Source, factor: float = 1.0) -> None:
        super().__init__(factor * (counts + source.shift), masses)
        self._counts, self._source, self._factor = counts, source, factor

    def support(self) -> tuple[float, float]:
        return float(self._values[0]), math.inf

    def mgf_limit(self) -> float:
        return self._source.rate / self._factor

    def log_mgf(self, r: float) -> float:
        if r > 0 and r >= self.mgf_limit():
            return math.inf
        total, last = super().log_mgf(r), r * self._values[-1] + math.log(self._masses[-1])
        start, source = self._counts[-1] + 1, self._source
        for size in UNLISTED_BATCHES:
            if last < total - NEGLIGIBLE_LOG:
                return total
            k = start + np.arange(size)
            terms = r * self._factor * (k + source.shift) + source.distribution.logpmf(k)
            total = float(np.logaddexp(total, special.logsumexp(terms)))
            start, last = start + size, terms[-1]
        if last == -math.inf:
            return total
        fall = terms[-2] - last
        if fall <= 0:
            return math.inf
        return float(np.logaddexp(total, last - math.log(math.expm1(fall))))

    def scaled(self, factor: float) -> Law:
        return Enumerated(self._counts, self._masses, self._source, self._factor * factor)

    def __repr__(self) -> str:
        if self._factor == 1:
            return self._source.label
        return f"{self._factor:g} × {self._source.label}"
