"""Upper bounds that gain from interest (Diasparra and Romera 2009).

The claims X and the waits T are i.i.d., and the interest I >= 0 follows a chain. With R0 the
adjustment coefficient without interest, and E_i the expectation from state i:

    inductive     ψ(u, i) <= β E_i exp(-R0 u (1 + I)),    1/β = inf_t E[exp(R0 (X - t)) | X > t]
    martingale    ψ(u, i) <= exp(-R1 u),    R1 = min_i ρ_i,    E_i exp(ρ_i (X - cT) / (1 + I)) = 1

If the claims are new worse than used in convex order (NWUC), then 1/β = E exp(R0 X). For a
retention b, pass ``model.reinsure(retention=b, loading=θ)``.
"""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ruinlib._inputs import Array
from ruinlib._numerics import TIE, log_mean_exp
from ruinlib.bounds._exponents import each
from ruinlib.bounds._hypotheses import (
    ROOT_ERROR,
    any_state,
    light_tails,
    no_negative_interest,
    require,
    root_exists,
    surplus,
)
from ruinlib.bounds._moves import leaving, log_discount
from ruinlib.bounds._stand_in import on_stand_in
from ruinlib.bounds.interest._overshoot import NWUC_SLACK, is_nwuc, least_overshoot
from ruinlib.bounds.result import Bound
from ruinlib.laws import Law
from ruinlib.laws.base import Rule
from ruinlib.models import Model, Move, Moves
from ruinlib.models.exponents import adjustment_coefficient, log_mgf, positive_root

#: Across the first cell above the lowest rate of interest, ρ / (1 + I) falls by at most so many
#: times R0, so that the integrand is tame there.
_FIRST_CELL = 8
#: The later cells end at these multiples of the first: 18 decades, for a root beside the pole.
_CELL_ENDS = 4.0 ** np.arange(30)


class _Renewal(NamedTuple):
    """The step that all moves share, without interest, and its adjustment coefficient R0."""

    step: Move
    r: float


@on_stand_in
def inductive(model: Model, u: ArrayLike, *, state: Any = None) -> Bound:
    """Bound ψ by β E exp(-R0 u (1 + I)): Theorem 1 of Diasparra and Romera (2009).

    I is the next interest rate, and β is worked out for any light-tailed law of the claims.

    Parameters
    ----------
    model
        Claims, waits and premium must be the same in every state, and interest never negative.
    u, state
        As for `ruinlib.ruin_probability`.

    Examples
    --------
    >>> model = rl.cramer_lundberg(claims=stats.gamma(2), premium=3)
    >>> bound = rl.bounds.inductive(model, 10)
    >>> round(bound.constants["beta"], 4), round(float(bound), 4)
    (0.7676, 0.0751)
    """
    u, (step, r) = surplus(u), _renewal(model)
    least, caveat = least_overshoot(step.claim, r * (1 - ROOT_ERROR))
    value = _discounted(model, state, r * u) / least
    name = "Inductive bound (Diasparra and Romera 2009, Theorem 1)"
    return Bound(name, u, value, {"R0": r, "beta": 1 / least}, caveat=caveat)


@on_stand_in
def inductive_nwuc(model: Model, u: ArrayLike, *, state: Any = None) -> Bound:
    """Bound ψ as `inductive` does, with β = 1 / E exp(R0 X): the same paper's Corollary 1.

    The arguments are those of `inductive`. The claims must also be new worse than used in convex
    order (NWUC), as every mixture of exponential laws is. This is tested on a grid.

    Examples
    --------
    >>> model = rl.markov_interest(
    ...     rates=[0.08], transition=[[1]], claims=stats.expon(0, 2), waits=stats.expon(), premium=4
    ... )
    >>> round(float(rl.bounds.inductive_nwuc(model, 1)), 4)
    0.3817
    """
    u, (step, r) = surplus(u), _renewal(model)
    # Exponential claims make the two sides equal, so the mgf is taken a little further down.
    safe = r * (1 - ROOT_ERROR)
    mgf = step.claim.mgf(safe * (1 - ROOT_ERROR))
    # The second test is the consequence that the bound rests on, searched more finely.
    require(
        is_nwuc(step.claim) and least_overshoot(step.claim, safe).least >= mgf * (1 - NWUC_SLACK),
        f"claims that are NWUC, but {step.claim!r} is not; `inductive` takes any light tail",
    )
    name = "Inductive bound for NWUC claims (Diasparra and Romera 2009, Corollary 1)"
    value = _discounted(model, state, r * u) / mgf
    caveat = "NWUC was tested on a grid, which is no proof"
    return Bound(name, u, value, {"R0": r, "beta": 1 / mgf}, caveat=caveat)


@on_stand_in
def martingale(model: Model, u: ArrayLike, *, state: Any = None) -> Bound:
    """Bound ψ by exp(-R1 u): Theorem 2 of Diasparra and Romera (2009).

    The arguments are those of `inductive`, but the bound is the same for every `state`. The
    constant ``rho`` holds each state's root, and R1 is the least of them.

    Examples
    --------
    >>> model = rl.markov_interest(
    ...     rates=[0.08], transition=[[1]], claims=stats.expon(0, 2), waits=stats.expon(), premium=4
    ... )
    >>> round(rl.bounds.martingale(model, 1).constants["R1"], 12)  # 1.08 times R0
    0.27
    """
    u, (step, r) = surplus(u), _renewal(model)
    any_state(model, state)
    rows = [tuple(_next_interest(moves).items()) for moves in leaving(model)]
    with root_exists():
        roots = {row: _discounted_root(step, dict(row), r) for row in set(rows)}
    least = min(roots.values())
    constants = {"R0": r, "R1": least, "rho": np.array([roots[row] for row in rows])}
    name = "Martingale bound (Diasparra and Romera 2009, Theorem 2)"
    return Bound(name, u, np.exp(-least * u), constants)


@on_stand_in
def no_reinsurance_loading(model: Model) -> float:
    """Return the reinsurer's loading from which no quota share raises the adjustment coefficient.

    With Poisson arrivals this is E[X exp(R0 X)] / E X - 1, condition (15) of Diasparra and Romera.
    Other waits are allowed too. Interest is left out, as it is from R0: with interest, a dearer
    treaty can still lower the probability of ruin.

    Examples
    --------
    >>> model = rl.cramer_lundberg(claims=stats.expon(scale=2), premium=4)
    >>> round(rl.bounds.no_reinsurance_loading(model), 12)
    3.0
    """
    step, r = _renewal(model)
    require(step.wait.mean() < math.inf, "waits with a finite mean, to price the treaty")
    # One step's cumulant at R0 is convex in the retention, so its slope at 1 decides.
    claims = step.claim.tilted(r).mean() / step.claim.mean()
    waits = step.wait.tilted(-r * step.premium).mean() / step.wait.mean()
    return claims / waits - 1


def _renewal(model: Model) -> _Renewal:
    """Check the hypotheses, and return the model without its interest."""
    no_negative_interest(model)
    moves = model.moves()
    first = min(moves, key=lambda move: move.premium)
    for name, same in {
        "law of the claims": all(move.claim == first.claim for move in moves),
        "law of the waits": all(move.wait == first.wait for move in moves),
        "premium": all(move.premium <= first.premium * (1 + TIE) for move in moves),
    }.items():
        require(same, f"the same {name} in every state, but this model's changes with the state")
    light_tails(moves)
    step = Move(0, 0, 1.0, first.claim, first.wait, first.premium)
    with root_exists():
        return _Renewal(step, adjustment_coefficient(Model(model.name, (step,))))


def _next_interest(moves: Moves) -> dict[Law, float]:
    """Return the laws that the next interest rate can have, with their probabilities."""
    chances: dict[Law, float] = defaultdict(float)
    for move in moves:
        chances[move.interest] += move.probability
    return chances


def _discounted(model: Model, state: Any, exponent: Array) -> Array:
    """Return E exp(-exponent (1 + I)) for the next interest rate I."""
    chances = _next_interest(leaving(model)[model.index(state)]).items()
    return each(lambda x: sum(p * math.exp(log_discount(law, x)) for law, p in chances), exponent)


def _discounted_root(step: Move, chances: dict[Law, float], guess: float) -> float:
    """Return the ρ > 0 with E exp(ρ (X - cT) / (1 + I)) = 1."""
    lowest = 1 + min(law.support()[0] for law in chances)
    limit = lowest * step.claim.mgf_limit()

    def cumulant(r: float) -> float:
        growth, weights = _growth(chances, lowest * min(1 - r / limit, _FIRST_CELL * guess / r))
        logs = each(lambda factor: log_mgf(step, r / factor), growth)
        return log_mean_exp(logs, weights)

    return positive_root(cumulant, limit, guess * lowest)


def _growth(chances: dict[Law, float], finest: float) -> Rule:
    """Return a rule for 1 + I that resolves a width of `finest` above the lowest rate."""
    rules = [law.rule(law.support()[0] + finest * _CELL_ENDS) for law in chances]
    weights = [chance * rule.weights for chance, rule in zip(chances.values(), rules, strict=True)]
    return Rule(1 + np.concatenate([rule.nodes for rule in rules]), np.concatenate(weights))
