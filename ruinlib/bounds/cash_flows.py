"""Quang's bounds, for interest rates I >= 0 that are independent and share one law.

Let Z be one step's loss: X - cT if the premium comes at the end of the period, X - cT(1 + I) if it
comes at the start. If E exp(RZ) <= 1 from every state, induction on the horizon gives
ψ(u) <= exp(-Ru). One more step gives ψ(u) <= E exp(-RU'), with U' the next surplus:

    end:    ψ(u, i) <= E exp(-Ru(1 + I)),
    start:  ψ(u, i) <= E_i exp(RX - R(u + cT)(1 + I)).

The paper's factors β are left out, since they equal 1 for every law of interest. It takes discrete
amounts and a continuous rate, but the argument needs neither.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlib._numerics import log_mean_exp
from ruinlib.adjustment import adjustment_vector, positive_root
from ruinlib.bounds._hypotheses import (
    no_negative_interest,
    repeating_laws,
    require,
    root_exists,
    surplus,
)
from ruinlib.bounds.result import Bound
from ruinlib.laws import Law
from ruinlib.models import Model, Moves, money_unit


def premium_at_end(model: Model, u: ArrayLike, *, state: Any = None) -> Bound:
    """Bound ψ by E exp(-Ru(1 + I)), if the premium earns no interest in its first period.

    This is Theorem 4.1 of Quang (2014). R is the least entry of the adjustment vector.

    Parameters
    ----------
    model
        With ``timing="end"``, one law of interest that is never negative, and in every state a
        net profit and a chance of a loss.
    u
        The initial surplus: a number or an array.
    state
        It may be left out: the bound is the same from every state.

    Returns
    -------
    Bound
        Its constants are ``R`` and the ``roots`` by state.

    Examples
    --------
    >>> model = rl.markov_cash_flows(
    ...     premiums=[2, 4], premium_transition=[[0.4, 0.6], [0.35, 0.65]],
    ...     claims=[1, 3], claim_transition=[[0.45, 0.55], [0.5, 0.5]],
    ...     interest=stats.expon(),
    ... )
    >>> rl.bounds.premium_at_end(model, [1, 2]).value.round(5)
    array([0.10718, 0.01725])
    """
    interest, at = _interest(model, "end"), surplus(u)
    if state is not None:
        model.index(state)
    for i in range(model.states):
        _require_risk(_leaving(model, i), 1.0)
    with root_exists():
        roots = adjustment_vector(model)
    r = float(roots.min())
    logs = np.reshape([_log_discount(interest, r * x) for x in at.flat], at.shape)
    name = "Premium at the end (Quang 2014, Theorem 4.1)"
    return Bound(name, at[()], np.exp(logs), {"R": r, "roots": roots})


def premium_at_start(model: Model, u: ArrayLike, *, state: Any = None) -> Bound:
    """Bound ψ by E exp(-RU'), U' being the next surplus, if the premium earns interest at once.

    This is Theorem 4.2 of Quang (2014). R is the least, over the states, of the positive roots of
    E exp(R(X - cT(1 + I))) = 1, so interest may make up for a premium that is too low.

    Parameters
    ----------
    model
        With ``timing="start"``, one law of interest that is never negative, and in every state a
        net profit and a chance of a loss, both counting the premium's interest.
    u
        The initial surplus: a number or an array.
    state
        The chain's initial state. It is required if there are several.

    Returns
    -------
    Bound
        Its constants are ``R`` and the ``roots`` by state.

    Examples
    --------
    >>> model = rl.markov_cash_flows(
    ...     premiums=[2, 4], premium_transition=[[0.4, 0.6], [0.35, 0.65]],
    ...     claims=[1, 3], claim_transition=[[0.45, 0.55], [0.5, 0.5]],
    ...     interest=stats.expon(scale=0.05), timing="start",
    ... )
    >>> rl.bounds.premium_at_start(model, [1, 2], state=(0, 0)).value.round(4)
    array([0.195 , 0.0382])
    """
    _interest(model, "start")
    require(all(np.ptp(m.wait.support()) == 0 for m in model.moves()), "periods of fixed length")
    at, moves = surplus(u), _leaving(model, model.index(state))
    roots = np.array([_root(_leaving(model, i)) for i in range(model.states)])
    r = float(roots.min())
    logs = np.reshape([_log_next(moves, r, x) for x in at.flat], at.shape)
    name = "Premium at the start (Quang 2014, Theorem 4.2)"
    return Bound(name, at[()], np.exp(logs), {"R": r, "roots": roots})


def _interest(model: Model, timing: str) -> Law:
    """Check the hypotheses that the two theorems share, and return the law of interest."""
    repeating_laws(model)
    require(model.has_interest, "a model with interest")
    require(model.timing == timing, f'timing="{timing}", but this model has "{model.timing}"')
    no_negative_interest(model)
    laws = {move.interest for move in model.moves()}
    require(len(laws) == 1, "one law of interest, but this model's depends on the chain")
    return laws.pop()


def _leaving(model: Model, state: int) -> Moves:
    return tuple(move for move in model.moves() if move.source == state)


def _require_risk(moves: Moves, growth: float) -> None:
    """Require that a claim can exceed the premium, once that has grown by the given factor."""
    require(
        any(m.claim.support()[1] > m.premium * m.wait.support()[0] * growth for m in moves),
        f"a chance of a loss from every state, but there is none from state {moves[0].source}",
    )


def _log_discount(interest: Law, x: float) -> float:
    """Return log E exp(-x(1 + I))."""
    return interest.log_mgf(-x) - x


def _log_next(moves: Moves, r: float, u: float) -> float:
    """Return log E exp(-rU') over one state's moves, with the premium at the start."""
    incomes = {move.income for move in moves}
    funds = {x: _log_discount(moves[0].interest, r * (u + x)) for x in incomes}
    logs = np.array([move.claim.log_mgf(r) + funds[move.income] for move in moves])
    if not math.isfinite(logs.max()):
        return float(logs.max())
    return log_mean_exp(logs, np.array([move.probability for move in moves]))


def _root(moves: Moves) -> float:
    """Return the root of Lemma 4.2 for one state's moves."""
    interest = moves[0].interest
    income = sum(move.probability * move.income for move in moves)
    gain = income and income * (1 + interest.mean())
    gain -= sum(move.probability * move.claim.mean() for move in moves)
    require(gain > 0, f"a net profit in every state, but state {moves[0].source} has {gain:.6g}")
    _require_risk(moves, 1 + interest.support()[0])
    limit = min(move.claim.mgf_limit() for move in moves)
    with root_exists():
        return positive_root(lambda r: _log_next(moves, r, 0.0), limit, 1 / money_unit(moves))
