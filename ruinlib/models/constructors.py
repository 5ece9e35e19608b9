"""The named models of ruin theory, each a thin way to fill in a `Model`.

Wherever a law is taken, give a number, a SciPy distribution, or a `PhaseType`, `Mixture` or
`Empirical`. A premium is a rate per unit of time. A claim may be negative, as a refund is.
"""

import math
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ruinlib._inputs import (
    is_sequence,
    items,
    number,
    positive,
    stochastic_matrix,
    switching_rates,
)
from ruinlib.budgets import LONGEST_CYCLE
from ruinlib.laws import Empirical, Law, as_law
from ruinlib.laws.phase_type import Gamma
from ruinlib.models.arguments import (
    as_interest,
    as_schedule,
    as_timing,
    as_wait,
    by_move,
    by_state,
    moves_at,
    one_or_by_state,
)
from ruinlib.models.model import Model
from ruinlib.models.moves import ONE, ZERO, Move, Moves


def cramer_lundberg(
    *,
    claims: Any,
    rate: float = 1.0,
    premium: float | None = None,
    loading: float | None = None,
    volatility: float = 0.0,
    force_of_interest: float = 0.0,
) -> Model:
    """Build the classical model: claims arrive in a Poisson process.

    Parameters
    ----------
    claims
        The law of a claim.
    rate
        The mean number of claims per unit of time.
    premium, loading
        Give one: the premium rate, or the share by which it exceeds the mean rate of claims.
    volatility
        Adds Brownian motion with this standard deviation per unit of time. Ruin can then come
        between claims, and from a surplus of 0 it is certain.
    force_of_interest
        Surplus and premiums earn interest continuously, at this rate per unit of time. It cannot
        be combined with a volatility.

    Examples
    --------
    >>> rl.cramer_lundberg(claims=stats.expon(scale=2), rate=50, loading=0.2)
    cramer_lundberg model
             claim               wait  premium rate
    expon(scale=2)  expon(scale=0.02)           120
    """
    waits = Gamma(1.0, 1 / positive(rate, "rate"))
    model = _renewal("cramer_lundberg", claims, waits, premium, loading)
    volatility = number(volatility, "volatility", 0)
    force = number(force_of_interest, "force_of_interest", 0)
    if volatility and force:
        raise ValueError("give volatility or force_of_interest; both at once are not supported")
    if volatility or force:
        return replace(model, volatility=volatility, force_of_interest=force)
    return model


def sparre_andersen(
    *, claims: Any, waits: Any = 1, premium: float | None = None, loading: float | None = None
) -> Model:
    """Build the renewal model: the `waits` between claims are independent, with any one law.

    Give one of `premium` and `loading`, as in `cramer_lundberg`.

    Examples
    --------
    >>> model = rl.sparre_andersen(claims=stats.gamma(3), waits=stats.uniform(1, 2), loading=0.2)
    >>> round(model.moves()[0].premium, 12)
    1.8
    """
    return _renewal("sparre_andersen", claims, as_wait(waits, "waits"), premium, loading)


def discrete_time(
    *,
    claims: Any,
    premium: float | None = None,
    loading: float | None = None,
    interest: Any = 0,
    timing: Literal["start", "end"] = "end",
) -> Model:
    """Build the model in periods: each brings the `premium` and one total of `claims`.

    Parameters
    ----------
    claims
        The law of a period's total, such as a `Compound`.
    premium, loading
        Give one, as in `cramer_lundberg`.
    interest
        A period's rate of interest: a number, or a law that is drawn afresh for each period.
    timing
        With ``"start"`` the premium earns the period's interest; with ``"end"`` it does not.

    Examples
    --------
    >>> walk = rl.discrete_time(claims=rl.Mixture([0, 2], [0.6, 0.4]), premium=1)
    >>> round(float(rl.ruin_probability(walk, 0)), 5)
    0.66667
    """
    (move,) = _renewal("discrete_time", claims, ONE, premium, loading).moves()
    move = move._replace(interest=as_interest(interest, "interest"))
    return Model("discrete_time", (move,), timing=as_timing(timing))


def regime_switching(
    *, transition: ArrayLike, claims: Any, waits: Any = 1, premium: ArrayLike
) -> Model:
    """Build the model of Gajek and Rudź: a Markov chain switches the laws at each claim.

    Parameters
    ----------
    transition
        The chain's s × s matrix.
    claims, waits
        One law, a list by the state entered, or an s × s table by the move.
    premium
        One rate, or a list by the state left.

    Examples
    --------
    >>> model = rl.regime_switching(
    ...     transition=[[0.9, 0.1], [0.5, 0.5]],
    ...     claims=[stats.expon(), stats.expon(scale=2)],
    ...     premium=[2, 3],
    ... )
    >>> model.states
    2
    """
    moves = _switching(stochastic_matrix(transition, "transition"), claims, waits, premium)
    return Model("regime_switching", moves, (moves[-1].source + 1,))


def markov_modulated(
    generator: ArrayLike, rates: ArrayLike, claims: Any, premium: ArrayLike
) -> Model:
    """Build the model in which a chain in continuous time sets the terms of a Poisson process.

    The state can change at any time, and not only at a claim as in `regime_switching`.

    Parameters
    ----------
    generator
        The chain's s × s matrix of rates of switching. Each row sums to 0.
    rates, claims, premium
        The mean number of claims per unit of time, the law of a claim and the premium rate. Each
        is one value, or a list by state.

    Examples
    --------
    >>> rl.markov_modulated(
    ...     generator=[[-0.25, 0.25], [2, -2]], rates=[1, 4], claims=stats.expon(), premium=1.5
    ... )
    markov_modulated model with 2 states
    state  claim rate           claim  premium rate  rates of switching
        0           1  expon(scale=1)           1.5           0.25 to 1
        1           4  expon(scale=1)           1.5              2 to 0
    """
    events = switching_rates(generator, "generator")
    size = len(events)
    np.fill_diagonal(events, one_or_by_state(rates, "rates", size))
    incomes = one_or_by_state(premium, "premium", size)
    laws = [as_law(law, "claims") for law in (items(claims) if is_sequence(claims) else [claims])]
    if is_sequence(claims) and len(laws) != size:
        raise ValueError(f"claims must be one law or a list of {size}, not of {len(laws)}")
    moves = []
    for i, row in enumerate(events.tolist()):
        if not any(row):  # Nothing ever happens here, which is the same as claims of 0.
            moves.append(Move(i, i, 1.0, ZERO, Gamma(1.0, 1 / (events.max() or 1)), incomes[i]))
            continue
        wait = Gamma(1.0, 1 / sum(row))
        for j in np.flatnonzero(row).tolist():
            claim = laws[i % len(laws)] if i == j else ZERO
            moves.append(Move(i, j, row[j] / sum(row), claim, wait, incomes[i]))
    return Model("markov_modulated", tuple(moves), (size,), modulated=True)


def markov_interest(
    *, rates: ArrayLike, transition: ArrayLike, claims: Any, waits: Any = 1, premium: ArrayLike
) -> Model:
    """Build the model of Diasparra and Romera: the interest rate per step is a Markov chain.

    The rate of the state entered applies, and any rate above -1 is allowed. The other arguments
    are those of `regime_switching`.

    Examples
    --------
    >>> model = rl.markov_interest(
    ...     rates=[0.02, 0.06], transition=[[0.8, 0.2], [0.3, 0.7]], claims=stats.expon(), premium=1
    ... )
    >>> model.has_interest
    True
    """
    matrix = stochastic_matrix(transition, "transition")
    laws = [as_interest(rate, "rates") for rate in by_state(rates, "rates", len(matrix), -math.inf)]
    moves = _switching(matrix, claims, waits, premium)
    moves = tuple(move._replace(interest=laws[move.target]) for move in moves)
    return Model("markov_interest", moves, (len(matrix),))


def markov_cash_flows(
    *,
    premiums: ArrayLike,
    premium_transition: ArrayLike,
    claims: ArrayLike,
    claim_transition: ArrayLike,
    interest: Any,
    timing: Literal["start", "end"] = "end",
) -> Model:
    """Build Quang's models: premiums and claims are independent Markov chains.

    A state is the pair (i, r) of the last premium's and the last claim's positions.

    Parameters
    ----------
    premiums, premium_transition
        The amounts that a period's premium can take, and their chain.
    claims, claim_transition
        The same for a period's claims.
    interest
        The law of each period's interest rate, independent of the rest.
    timing
        With ``"start"`` the premium earns the period's interest; with ``"end"`` it does not.

    Examples
    --------
    >>> even = [[0.5, 0.5], [0.5, 0.5]]
    >>> model = rl.markov_cash_flows(
    ...     premiums=[2, 4],
    ...     premium_transition=even,
    ...     claims=[1, 3],
    ...     claim_transition=even,
    ...     interest=0,
    ... )
    >>> float(rl.ruin_probability(model, 0, state=(0, 0), horizon=1))
    0.25
    """
    first = stochastic_matrix(premium_transition, "premium_transition")
    second = stochastic_matrix(claim_transition, "claim_transition")
    incomes = by_state(premiums, "premiums", len(first), 0)
    losses = [Empirical([amount]) for amount in by_state(claims, "claims", len(second), 0)]
    rate, both = as_interest(interest, "interest"), np.kron(first, second)
    entered = list(product(incomes, losses))
    moves = tuple(
        Move(i, j, float(both[i, j]), entered[j][1], ONE, entered[j][0], rate)
        for i, j in np.argwhere(both).tolist()
    )
    return Model("markov_cash_flows", moves, (len(first), len(second)), as_timing(timing))


def inhomogeneous(*, claims: Any, waits: Any = 1, premium: Any) -> Model:
    """Build the model of Kuras, Sprindys and Šiaulys: the laws change from claim to claim.

    Each argument is one value, a list that repeats, or a function of k = 1, 2, …. Lists become a
    chain that goes round their common period, starting in state 0. Prefer them to a function,
    whose far future cannot be known. With a function among the arguments, no claim may be negative.

    Examples
    --------
    >>> model = rl.inhomogeneous(claims=[2, 0], waits=[1, 2], premium=1)
    >>> rl.ruin_probability(model, [0, 1]).value.round(6)
    array([1., 0.])
    """
    claim = as_schedule(claims, "claims", as_law)
    wait = as_schedule(waits, "waits", as_wait)
    rate = as_schedule(premium, "premium", partial(number, minimum=0))
    period = math.lcm(claim.period, wait.period, rate.period)
    if period > LONGEST_CYCLE:
        raise ValueError(f"the lists repeat after {period:,} steps; the limit is {LONGEST_CYCLE:,}")
    if period:
        steps = range(1, period + 1)
        moves = tuple(
            Move(k - 1, k % period, 1.0, claim.at(k), wait.at(k), rate.at(k)) for k in steps
        )
        return Model("inhomogeneous", moves, (period,), start=0)
    model = Model("inhomogeneous", partial(moves_at, claim, wait, rate))
    model.moves()
    return model


def _renewal(name: str, claims: Any, wait: Law, premium: Any, loading: Any) -> Model:
    claim = as_law(claims, "claims")
    if (premium is None) == (loading is None):
        raise ValueError("give either premium or loading, not both and not neither")
    if loading is not None:
        if claim.mean() == math.inf or wait.mean() == math.inf:
            raise ValueError("loading needs finite means, but a mean is infinite; give premium")
        if claim.mean() < 0:
            raise ValueError("loading needs claims whose mean is not negative; give premium")
        premium = (1 + number(loading, "loading", -1)) * claim.mean() / wait.mean()
    return Model(name, (Move(0, 0, 1.0, claim, wait, number(premium, "premium", 0)),))


def _switching(matrix: Any, claims: Any, waits: Any, premium: Any) -> Moves:
    size = len(matrix)
    claim, wait = by_move(claims, "claims", size, as_law), by_move(waits, "waits", size, as_wait)
    rate = one_or_by_state(premium, "premium", size)
    return tuple(
        Move(i, j, float(matrix[i, j]), claim[i][j], wait[i][j], rate[i])
        for i, j in np.argwhere(matrix).tolist()
    )
