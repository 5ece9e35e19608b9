"""Laws on finitely many points: constants, lattices and samples."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlib._inputs import Array, numbers
from ruinlib._numerics import log_mean_exp, ranges
from ruinlib.laws.base import NEGLIGIBLE_MASS, Atoms, Law, PhaseForm, Rule, Rules

#: Longer lists get no key, and so equal only themselves: comparing them would cost too much.
LONGEST_KEY = 256
#: Rules are yielded in batches of about this many atoms, to bound memory.
ATOMS_PER_BATCH = 2**17


class Empirical(Law):
    """The law that puts its mass on the given values.

    Parameters
    ----------
    values
        A sample, or the possible values. Those under a NumPy mask are left out.
    weights
        Their probabilities or counts. By default all values weigh the same.

    Examples
    --------
    >>> claims = rl.Empirical([1, 1, 2, 8])
    >>> claims.mean(), float(claims.sf(1))
    (3.0, 0.5)
    """

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        if isinstance(values, np.ma.MaskedArray) or isinstance(weights, np.ma.MaskedArray):
            values, weights = _unmasked(values, weights)
        points = numbers(values, "values")
        if points.ndim != 1 or not points.size:
            raise ValueError(f"values must be a non-empty vector, but has shape {points.shape}")
        masses = np.ones(len(points)) if weights is None else numbers(weights, "weights", 0)
        if masses.shape != points.shape or not masses.any():
            raise ValueError("weights must have one entry for each value, and not all be zero")
        if not masses.all():
            points, masses = points[masses > 0], masses[masses > 0]
        total = masses.sum()
        if (points[1:] <= points[:-1]).any():  # A long list is usually in order already.
            points, position = np.unique(points, return_inverse=True)
            masses = np.bincount(position, masses)
        self._hold(points, masses / total)

    def _hold(self, values: Array, masses: Array) -> None:
        self._values, self._masses = values, masses
        if len(values) <= LONGEST_KEY:
            self._key = (values.tobytes(), masses.tobytes())

    @cached_property
    def _tails(self) -> Array:
        """The mass at and above each value, then 0."""
        tails = np.append(np.cumsum(self._masses[::-1], dtype=np.longdouble)[::-1], 0)
        return (tails / tails[0]).astype(float)

    @cached_property
    def _stop_losses(self) -> Array:
        """E max(X - x, 0) at each value."""
        layers = np.diff(self._values) * self._tails[1:-1]
        return np.append(np.cumsum(layers[::-1], dtype=np.longdouble)[::-1], 0).astype(float)

    def mean(self) -> float:
        return float(self._values @ self._masses)

    def support(self) -> tuple[float, float]:
        return float(self._values[0]), float(self._values[-1])

    def lowest(self, mass: float = NEGLIGIBLE_MASS) -> float:
        return float(self._values[np.searchsorted(np.cumsum(self._masses), mass)])

    def sf(self, x: ArrayLike) -> Array:
        return self._tails[np.searchsorted(self._values, np.asarray(x, float), "right")]

    def stop_loss(self, x: ArrayLike) -> Array:
        x = np.asarray(x, float)
        above = np.minimum(np.searchsorted(self._values, x), len(self._values) - 1)
        gap = np.maximum(self._values[above] - x, 0)
        return self._stop_losses[above] + gap * self._tails[above]

    def mgf_limit(self) -> float:
        return math.inf

    def log_mgf(self, r: float) -> float:
        if len(self._values) == 1:
            return r * float(self._values[0])
        return log_mean_exp(r * self._values, self._masses)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        if len(self._values) == 1:
            return np.full(size, self._values[0])
        return self._values[np.searchsorted(-self._tails[1:], -rng.random(size))]

    def scaled(self, factor: float) -> Law:
        return Empirical(self._values * factor, self._masses)

    def capped(self, limit: float) -> Law:
        return Empirical(np.minimum(self._values, limit), self._masses)

    def tilted(self, r: float) -> Law:
        logs = r * self._values + np.log(self._masses)
        return Empirical(self._values, np.exp(logs - logs.max()))

    def rules_between(self, lows: Array, highs: Array) -> Iterator[Rules]:
        starts, stops = (np.searchsorted(self._values, ends, "right") for ends in (lows, highs))
        batch = np.cumsum(np.maximum(stops - starts, 0)) // ATOMS_PER_BATCH
        for group in np.split(np.arange(len(lows)), np.flatnonzero(np.diff(batch)) + 1):
            owner, atom = ranges(starts[group], stops[group])
            yield Rules(group[owner], self._values[atom, None], self._masses[atom, None])

    def rule(self, breaks: ArrayLike = ()) -> Rule:
        return Rule(self._values, self._masses)

    def atoms(self) -> Atoms:
        return Atoms(self._values, self._masses)

    def phase_form(self) -> PhaseForm | None:
        return None if self._values.any() else PhaseForm(np.empty(0), np.empty((0, 0)))

    def __repr__(self) -> str:
        if len(self._values) == 1:
            return f"{self._values[0]:g}"
        return f"Empirical({len(self._values):,} values, mean {self.mean():.4g})"


def from_atoms(atoms: Atoms) -> Empirical:
    """Return the law of increasing values with positive masses that sum to 1.

    Nothing is checked or copied, which for millions of atoms is most of the work.
    """
    law = Empirical.__new__(Empirical)
    law._hold(*atoms)
    return law


def _unmasked(values: Any, weights: Any) -> tuple[Array, Any]:
    """Leave out each value that is masked, or whose weight is."""
    if np.ndim(values) != 1 or (weights is not None and np.shape(weights) != np.shape(values)):
        return np.asarray(values), weights  # The constructor says what is wrong with the shapes.
    kept = ~np.ma.getmaskarray(values)
    if weights is not None:
        kept &= ~np.ma.getmaskarray(weights)
        weights = np.asarray(weights)[kept]
    if not kept.any():
        raise ValueError("values has no entry that is not masked")
    return np.asarray(values)[kept], weights
