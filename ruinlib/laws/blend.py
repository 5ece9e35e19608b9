"""Finite mixtures: the one way in which atoms and densities combine."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ruinlib._inputs import Array
from ruinlib._numerics import log_mean_exp
from ruinlib.laws.base import NEGLIGIBLE_MASS, Atoms, Law, PhaseForm, Rules
from ruinlib.laws.empirical import Empirical

#: A mixture prints this many of its components.
SHOWN_COMPONENTS = 4


class Blend(Law):
    """A mixture of laws, with shares that sum to 1. `Mixture` checks and converts a reader's."""

    def __init__(self, laws: Iterable[Law], shares: Iterable[float]) -> None:
        parts = [
            (float(share) * weight, part)
            for share, law in zip(shares, laws, strict=True)
            if share > 0
            for weight, part in law.parts()
        ]
        atomic = [(weight, part) for weight, part in parts if type(part) is Empirical]
        if len(atomic) > 1:
            values = np.concatenate([part.atoms().values for _, part in atomic])
            masses = np.concatenate([weight * part.atoms().masses for weight, part in atomic])
            parts = [pair for pair in parts if type(pair[1]) is not Empirical]
            parts.append((float(masses.sum()), Empirical(values, masses)))
        self._components = parts
        self._weights = np.array([weight for weight, _ in parts])
        self._key = tuple(parts)

    def mean(self) -> float:
        return sum(weight * part.mean() for weight, part in self._components)

    def support(self) -> tuple[float, float]:
        lows, highs = zip(*(part.support() for _, part in self._components), strict=True)
        return min(lows), max(highs)

    def lowest(self, mass: float = NEGLIGIBLE_MASS) -> float:
        return min(part.lowest(mass) for _, part in self._components)

    def tail_error(self, tail: ArrayLike) -> Array:
        return np.max([part.tail_error(tail) for _, part in self._components], axis=0)

    def sf(self, x: ArrayLike) -> Array:
        return np.sum([weight * part.sf(x) for weight, part in self._components], axis=0)

    def stop_loss(self, x: ArrayLike) -> Array:
        return np.sum([weight * part.stop_loss(x) for weight, part in self._components], axis=0)

    def mgf_limit(self) -> float:
        return min(part.mgf_limit() for _, part in self._components)

    def log_mgf(self, r: float) -> float:
        logs = [part.log_mgf(r) for _, part in self._components]
        return log_mean_exp(np.array(logs), self._weights)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        choice = np.searchsorted(np.cumsum(self._weights)[:-1], rng.random(size))
        values = np.empty(size)
        for k, (_, part) in enumerate(self._components):
            chosen = np.flatnonzero(choice == k)
            values[chosen] = part.sample(rng, len(chosen))
        return values

    def scaled(self, factor: float) -> Law:
        return Blend([part.scaled(factor) for _, part in self._components], self._weights)

    def capped(self, limit: float) -> Law:
        return Blend([part.capped(limit) for _, part in self._components], self._weights)

    def tilted(self, r: float) -> Law:
        logs = np.array([part.log_mgf(r) for _, part in self._components])
        weights = self._weights * np.exp(logs - logs.max())
        return Blend([part.tilted(r) for _, part in self._components], weights / weights.sum())

    def rules_between(self, lows: Array, highs: Array) -> Iterator[Rules]:
        for weight, part in self._components:
            for owner, values, weights in part.rules_between(lows, highs):
                yield Rules(owner, values, weight * weights)

    def parts(self) -> list[tuple[float, Law]]:
        return self._components

    def atoms(self) -> Atoms:
        return self._atoms

    @cached_property
    def _atoms(self) -> Atoms:
        values = [part.atoms().values for _, part in self._components]
        masses = [weight * part.atoms().masses for weight, part in self._components]
        return Atoms(np.concatenate(values), np.concatenate(masses))

    def phase_form(self) -> PhaseForm | None:
        return self._phase_form

    @cached_property
    def _phase_form(self) -> PhaseForm | None:
        forms = [(w, form) for w, part in self._components if (form := part.phase_form())]
        if len(forms) < len(self._components):
            return None
        alpha = np.concatenate([weight * form.alpha for weight, form in forms])
        # SciPy's block_diag alone would take a tenth of the fastest call.
        generator, start = np.zeros((len(alpha), len(alpha))), 0
        for _, form in forms:
            stop = start + len(form.alpha)
            generator[start:stop, start:stop] = form.generator
            start = stop
        return PhaseForm(alpha, generator)

    def magnitude(self) -> float:
        return sum(weight * part.magnitude() for weight, part in self._components)

    def __repr__(self) -> str:
        if len(self._components) == 1:
            return repr(self._components[0][1])
        parts = [f"{weight:.4g}: {part!r}" for weight, part in self._components]
        if len(parts) > SHOWN_COMPONENTS:
            parts[SHOWN_COMPONENTS:] = ["…"]
        return f"Mixture({', '.join(parts)})"
