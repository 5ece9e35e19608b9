"""Turn numbers and SciPy distributions, old style or new, into laws."""

import math
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats

from ruinlib._inputs import Array, is_sequence, number
from ruinlib.laws.base import Law
from ruinlib.laws.continuous import Continuous
from ruinlib.laws.empirical import Empirical, Enumerated
from ruinlib.laws.mixture import Mixture
from ruinlib.laws.phase_type import Gamma
from ruinlib.laws.table import Table, decay_rate, tabulate

_MOST_ATOMS = 2**21
_GAMMA_FAMILIES = {type(stats.expon), type(stats.gamma), type(stats.erlang), type(stats.chi2)}


def as_law(value: Any, name: str) -> Law:
    """Return `value` as a law; `name` is the argument that it came in."""
    if isinstance(value, Law):
        return value
    if isinstance(value, stats.rv_continuous | stats.rv_discrete):
        if value.numargs:
            raise TypeError(f"{name}: give {value.name} its parameters ({value.shapes})")
        value = value()
    if isinstance(getattr(value, "dist", None), stats.rv_continuous | stats.rv_discrete):
        return _from_frozen(value, name)
    if isinstance(value, stats.Mixture):
        return Mixture(value.components, value.weights)
    if hasattr(value, "icdf") and not isinstance(value, type):
        return _from_variable(value, name)
    if is_sequence(value):
        raise TypeError(f"{name} must be one law; for a sample, pass rl.Empirical(values)")
    if not isinstance(value, Real | np.ndarray):
        raise TypeError(
            f"{name} must be a number, a SciPy distribution, rl.PhaseType, rl.Mixture or "
            f"rl.Empirical, not {value!r:.60}"
        )
    return Empirical([number(value, name)])


def _from_frozen(frozen: Any, name: str) -> Law:
    family = frozen.dist
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    if any(not isinstance(value, Real) and np.ndim(value) for value in given.values()):
        raise TypeError(f"{name}: {family.name} has array parameters; give one law at a time")
    parameters = {key: float(value) for key, value in given.items()}
    shapes = [parameters[key] for key in names[:-2]]
    loc, scale = parameters.get("loc", 0.0), parameters.get("scale", 1.0)
    if not math.isfinite(loc + scale):
        raise ValueError(f"{name}: the loc or scale of {family.name} is NaN or infinite")
    if type(family) in _GAMMA_FAMILIES and all(0 < value < math.inf for value in [scale, *shapes]):
        if family.name == "chi2":
            return Gamma(shapes[0] / 2, 2 * scale, loc)
        return Gamma(shapes[0] if shapes else 1.0, scale, loc)
    label = f"{family.name}({', '.join(f'{key}={value:.6g}' for key, value in parameters.items())})"
    if hasattr(family, "xk"):
        return Empirical(family.xk + loc, family.pk)
    low, high = _support(frozen, name, label)
    if isinstance(family, stats.rv_discrete):
        return _enumerate(frozen, low, high, label)
    law = _SciPy(frozen, low, high, label)
    if type(family) is type(vars(stats).get(family.name)):
        law._key = (family.name, *shapes, loc, scale)
    return law


def _from_variable(variable: Any, name: str) -> Law:
    low, high = _support(variable, name, str(variable))
    if any(kind.__name__ == "DiscreteDistribution" for kind in type(variable).__mro__):
        return _enumerate(variable, low, high, str(variable))
    return _SciPy(variable, low, high, str(variable))


def _support(distribution: Any, name: str, label: str) -> tuple[float, float]:
    low, high = distribution.support()
    if np.ndim(low):
        raise TypeError(f"{name}: {label} is an array of laws; give one law at a time")
    if math.isnan(low):
        raise ValueError(f"{name}: {label} has invalid parameters")
    if low == -math.inf:
        raise ValueError(f"{name}: {label} takes negative values without limit; truncate it")
    return float(low), float(high)


class _SciPy(Continuous):
    """A continuous SciPy distribution."""

    def __init__(self, distribution: Any, low: float, high: float, label: str) -> None:
        self._distribution, self._ends, self._label = distribution, (low, high), label

    def _logpdf(self, x: Array) -> Array:
        return self._distribution.logpdf(x)

    def _tabulate(self) -> Table:
        quantile = getattr(self._distribution, "ppf", None) or self._distribution.icdf
        hints = quantile(np.array([1e-4, 0.5, 0.999]))
        return tabulate(self._logpdf, self._distribution.cdf, *self._ends, hints)

    def support(self) -> tuple[float, float]:
        return self._ends

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        if hasattr(self._distribution, "rvs"):
            return self._distribution.rvs(size=size, random_state=rng)
        return self._distribution.sample(size, rng=rng)

    def __repr__(self) -> str:
        return self._label


def _enumerate(distribution: Any, low: float, high: float, label: str) -> Law:
    """List a discrete law's atoms. A tail too long to list goes on as a matching density."""
    with np.errstate(all="ignore"):
        mean = float(distribution.mean())
        if 1e4 < mean < math.inf and math.isfinite(variance := _variance(distribution)):
            low += max(0, math.floor(mean - low - 40 * math.sqrt(variance)))
        count = 256
        rate = decay_rate(lambda x: _log_pmf(distribution, low, x), 64.0) if high == math.inf else 1
        while True:
            values = low + np.arange(min(count, high - low + 1))
            masses = distribution.pmf(values)
            if values[-1] == high:
                return Empirical(values, masses)
            exhausted = masses.sum() > 0.5 and masses[-1] < 1e-300
            fine = masses.sum() > 0.5 and masses[-1] < 1e-11
            if exhausted or (fine and count >= (_MOST_ATOMS if rate else 2**16)):
                break
            if (count := 2 * count) > _MOST_ATOMS:
                raise ValueError(f"{label} has over {_MOST_ATOMS:,} atoms; use a continuous law")
    if exhausted:
        return Enumerated(values[masses > 1e-300], masses[masses > 1e-300], rate, label)
    edge = values[-1] + 0.5
    if rate > 0:
        slope = math.log(masses[-2] / masses[-1])
        rest, tail = masses[-1] / math.expm1(slope), stats.expon(edge, 1 / slope)
    else:
        index = math.log(masses[-1000] / masses[-1]) / math.log(values[-1] / values[-1000]) - 1
        rest = masses[-1] * values[-1] / index * (values[-1] / edge) ** index
        if (missing := mean - values @ masses) > 1e-13 * mean and mean < math.inf:
            index = 1 / (1 - edge * rest / missing)  # The tail then carries the exact mean.
        tail = stats.pareto(index, scale=edge)
    return Mixture([Empirical(values, masses), tail], [1 - rest, rest])


def _variance(distribution: Any) -> float:
    return float(distribution.var() if hasattr(distribution, "var") else distribution.variance())


def _log_pmf(distribution: Any, low: float, x: Array) -> Array:
    """Interpolate the log-probabilities between whole numbers, as far as SciPy is precise."""
    x = np.where(x < 1e7, x, np.nan)
    below, above = (distribution.logpmf(low + np.floor(x) + k) for k in (0, 1))
    return below + (above - below) * (x % 1)
