"""Try a reader's own function ρ as a bound: Theorems 3.1 and 3.2 of Gajek and Rudź (2020).

If ρ >= 0 and Lρ <= ρ, then ψ <= ρ. If ρ <= Lρ, and ρ lies below a function whose iterates tend to
ψ, then ρ <= ψ. The theorems need these at every u >= 0; here they are tried on a grid, to a
tolerance. A failure shows that the theorem does not apply, but a pass is no proof.
"""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ruinlib._inputs import Array, numbers, positive
from ruinlib.bounds._hypotheses import least_root, repeating_laws, require, surplus
from ruinlib.bounds.result import Bound
from ruinlib.models import Model, money_unit
from ruinlib.operators import RiskOperator, by_state


def supersolution(
    model: Model,
    u: ArrayLike,
    *,
    rho: Any,
    state: Any = None,
    grid: ArrayLike | None = None,
    atol: float = 1e-8,
) -> Bound:
    """Return ρ as an upper bound if ρ >= 0 and Lρ <= ρ on a grid, in every state. It is no proof.

    Parameters
    ----------
    model, u, state
        Any model whose laws repeat, and where to evaluate ρ.
    rho
        A bounded function, in any form that `RiskOperator` takes.
    grid
        The surpluses to try, besides `u`. By default they reach 50 typical steps, or twice the
        largest u if that is more.
    atol
        A violation smaller than this goes unseen. The constant ``"margin"`` is the least ρ - Lρ.

    Raises
    ------
    HypothesisError
        If an inequality fails. The message says where, and by how much.

    Examples
    --------
    >>> model = rl.cramer_lundberg(claims=stats.expon(), loading=0.25)
    >>> round(float(rl.bounds.supersolution(model, 0, rho=lambda u: 0.9 * np.exp(-u / 5))), 6)
    0.9
    """
    return _try(model, u, rho, 0, state, grid, atol, "upper")


def subsolution(
    model: Model,
    u: ArrayLike,
    *,
    rho: Any,
    ceiling: Any = None,
    state: Any = None,
    grid: ArrayLike | None = None,
    atol: float = 1e-8,
) -> Bound:
    """Return ρ as a lower bound if ρ <= Lρ and ρ <= `ceiling` on a grid. It is no proof.

    The ceiling is a function whose iterates tend to ψ. By default it is exp(-r_* u), with the
    hypotheses of `lundberg`; for any other, that limit is taken on trust. The other arguments are
    those of `supersolution`, and the constant ``"margin"`` is the least Lρ - ρ.

    Examples
    --------
    >>> model = rl.cramer_lundberg(claims=stats.expon(), loading=0.25)
    >>> round(float(rl.bounds.subsolution(model, 0, rho=lambda u: 0.7 * np.exp(-u / 5))), 6)
    0.7
    """
    if ceiling is not None:
        trust = "; the ceiling's iterates are assumed to tend to ψ"
        return _try(model, u, rho, ceiling, state, grid, atol, "lower", trust)
    r = least_root(model)
    return _try(model, u, rho, lambda x: np.exp(-r * x), state, grid, atol, "lower")


def _try(
    model: Model,
    u: ArrayLike,
    rho: Any,
    barrier: Any,
    state: Any,
    grid: ArrayLike | None,
    atol: float,
    side: Literal["upper", "lower"],
    trust: str = "",
) -> Bound:
    """Require that Lρ and the barrier both lie below ρ (upper side) or above it (lower side)."""
    repeating_laws(model)
    u, start, atol = surplus(u), model.index(state), positive(atol, "atol")
    points = np.union1d(_default_grid(model, u) if grid is None else numbers(grid, "grid", 0), u)
    if not points.size:
        raise ValueError("grid and u are both empty; give some surpluses to try")
    sign, names = (
        (1, ("ρ >= 0", "Lρ <= ρ")) if side == "upper" else (-1, ("ρ <= its ceiling", "ρ <= Lρ"))
    )
    function = by_state(rho, model)
    for name, other in zip(names, (barrier, RiskOperator(model, atol=atol / 2)(rho)), strict=True):
        compared = by_state(other, model)
        gaps = sign * np.array(
            [function(points, i) - compared(points, i) for i in range(model.states)]
        )
        i, k = np.unravel_index(gaps.argmin(), gaps.shape)
        where = f"at u = {points[k]:.6g} in state {i}"
        require(gaps[i, k] >= -atol, f"{name}, but that fails by {-gaps[i, k]:.3g} {where}")
    caveat = (
        f"tried at {len(points)} points up to u = {points[-1]:.4g}, to {atol:g}: no proof{trust}"
    )
    name = f"{'Super' if side == 'upper' else 'Sub'}solution (Gajek and Rudź 2020)"
    value = function(u.ravel(), start).reshape(u.shape)
    return Bound(name, u, value, {"margin": float(gaps.min())}, side, caveat)


def _default_grid(model: Model, u: Array) -> Array:
    far = max(50 * money_unit(model.moves()), 2 * u.max(initial=0))
    return far * np.linspace(0, 1, 201) ** 2
