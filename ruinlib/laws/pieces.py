"""Laws made from other laws: moved, mirrored, or cut to a range.

Each function works on a law's purely atomic and purely continuous parts, so it serves any law.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ruinlib._inputs import Array
from ruinlib._numerics import TINY
from ruinlib.laws.base import NEGLIGIBLE_MASS, Atoms, Law
from ruinlib.laws.blend import Blend
from ruinlib.laws.continuous import Continuous, Derived
from ruinlib.laws.empirical import Empirical
from ruinlib.laws.table import Table


class Share(NamedTuple):
    """A `law`, and the `mass` with which it enters a mixture."""

    mass: float
    law: Law


def mixed(shares: list[Share]) -> Share:
    """Return the total mass of some shares, and their mixture."""
    if len(shares) == 1:
        return shares[0]
    total = sum(share.mass for share in shares)
    return Share(total, Blend([s.law for s in shares], [s.mass / total for s in shares]))


def between(law: Law, low: float, high: float) -> Share | None:
    """Return P(low < X <= high) and the law of X given that, or None if it cannot happen."""
    shares = []
    for weight, part in law.parts():
        least, most = part.support()
        if low < least and most <= high:
            shares.append(Share(weight, part))
        elif isinstance(part, Continuous):
            is_sliver = min(most, high) - max(least, low) <= TINY
            if not is_sliver and (mass := part.table.mass(low, high)):
                shares.append(Share(weight * mass, _Between(part, low, high, mass)))
        else:
            values, masses = part.atoms()
            if (inside := (values > low) & (values <= high)).any():
                atoms = Empirical(values[inside], masses[inside])
                shares.append(Share(weight * float(masses[inside].sum()), atoms))
    return mixed(shares) if shares else None


def shifted(law: Law, offset: float, mass: float = NEGLIGIBLE_MASS) -> Law:
    """Return the law of X + offset. A density loses a left tail of less than this `mass`."""
    return mapped(
        law,
        lambda atoms: Atoms(atoms.values + offset, atoms.masses),
        lambda density: density.shifted(offset, mass),
    )


def mirrored(law: Law) -> Law:
    """Return the law of -X, for an X that is bounded above."""
    return mapped(law, lambda atoms: Atoms(-atoms.values, atoms.masses), _Mirrored)


def mapped(
    law: Law, of_atoms: Callable[[Atoms], Atoms], of_density: Callable[[Continuous], Law]
) -> Law:
    """Return the law that has the same weights, and whose parts are changed by these functions."""
    shares = []
    for weight, part in law.parts():
        if isinstance(part, Continuous):
            shares.append(Share(weight, of_density(part)))
        else:
            shares.append(Share(weight, Empirical(*of_atoms(part.atoms()))))
    return mixed(shares).law


def outside_layer(law: Law, priority: float, cover: float) -> Law:
    """Return the law of what is left of X when the layer `cover` xs `priority` is taken out."""
    top = priority + cover
    lower, upper = between(law, -math.inf, top), between(law, top, math.inf)
    shares = []
    if lower:
        shares.append(Share(lower.mass, lower.law.capped(priority)))
    if upper:
        shares.append(Share(upper.mass, shifted(upper.law, -cover)))
    return _Named(mixed(shares).law, f"{law!r} net of {cover:g} xs {priority:g}")


class _Named(Blend):
    """A law that prints as what it was made from."""

    def __init__(self, law: Law, label: str) -> None:
        super().__init__([law], [1.0])
        self._label = label

    def __repr__(self) -> str:
        return self._label


class _Between(Derived):
    """The law of X, given that low < X <= high, which has the probability `mass`."""

    def __init__(self, base: Continuous, low: float, high: float, mass: float) -> None:
        self._base, self._low, self._high, self._mass = base, low, high, mass
        self._key = (base, low, high)

    def _logpdf(self, x: Array) -> Array:
        return self._base._logpdf(x) - math.log(self._mass)

    def _tabulate(self) -> Table:
        return self._base.table.between(self._low, self._high)

    def support(self) -> tuple[float, float]:
        least, most = self._base.support()
        if self._low > -math.inf:
            least = float(self.table.edges[0])
        return least, min(most, self._high)

    def mgf_limit(self) -> float:
        return self._base.mgf_limit() if self._high == math.inf else math.inf

    def __repr__(self) -> str:
        above = f" above {self._low:g}" if self._low > -math.inf else ""
        below = f" below {self._high:g}" if self._high < math.inf else ""
        return f"{self._base!r}{above}{below}"


class _Mirrored(Derived):
    """The law of -X."""

    def __init__(self, base: Continuous) -> None:
        self._base = self._key = base

    def _logpdf(self, x: Array) -> Array:
        return self._base._logpdf(-x)

    def _tabulate(self) -> Table:
        return self._base.table.mirrored()

    def support(self) -> tuple[float, float]:
        least, most = self._base.support()
        return 0 - most, -least

    def __repr__(self) -> str:
        return f"minus {self._base!r}"
