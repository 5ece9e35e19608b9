"""The hypotheses that several theorems share, and the exponents that they guarantee."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlib._inputs import Array, numbers
from ruinlib.adjustment import positive_root
from ruinlib.bounds._moves import leaving, log_row_sums
from ruinlib.chains import profit
from ruinlib.models import Model, Move, Moves, mgf_limit, money_unit, require_model


class HypothesisError(ValueError):
    """A model does not meet a theorem's hypotheses. The message names the one that fails."""


def require(condition: object, hypothesis: str) -> None:
    """Raise `HypothesisError` unless the condition holds; `hypothesis` says what is needed."""
    if not condition:
        raise HypothesisError(f"this bound needs {hypothesis}")


def surplus(u: ArrayLike) -> Array:
    """Return the initial surplus as a checked array."""
    return numbers(u, "the surplus u", 0)


def any_state(model: Model, state: Any) -> None:
    """Check the state, if one is given, for a bound that is the same from all."""
    if state is not None:
        model.index(state)


def repeating_laws(model: Model) -> None:
    """Require laws that depend on a finite chain alone."""
    require_model(model)
    require(model.homogeneous, "laws that repeat, but this model's are a function of k")


def no_interest(model: Model) -> None:
    """Require a model without interest."""
    require_model(model)
    require(not model.has_interest, "a model without interest")


def no_negative_interest(model: Model) -> None:
    """Require laws that repeat, with interest rates that are never negative."""
    repeating_laws(model)
    least = min(move.interest.support()[0] for move in model.moves())
    require(least >= 0, f"interest that is never negative, but a rate can be {least:g}")


def light_tails(moves: Iterable[Move]) -> None:
    """Require claims whose mgf is finite somewhere above 0."""
    require(mgf_limit(moves) > 0, "claims with an exponential moment, but these are heavy-tailed")


def net_profit(state: int, gain: float) -> None:
    """Require that a state's mean gain per step is positive."""
    require(gain > 0, f"a net profit in every state, but state {state} gains {gain:.6g} a step")


@contextmanager
def root_exists() -> Iterator[None]:
    """Report a missing adjustment coefficient as a failed hypothesis."""
    try:
        yield
    except ValueError as error:
        raise HypothesisError(f"this bound needs an exponent, but there is {error}") from None


def root(cumulant: Callable[[float], float], moves: Moves) -> float:
    """Return the positive root of a cumulant that is finite as far as the claims' mgfs are."""
    with root_exists():
        return positive_root(cumulant, mgf_limit(moves), 1 / money_unit(moves))


def least_root(model: Model) -> float:
    """Check the hypotheses of `lundberg`, and return r_*, the positive root of max M^i(r) = 1.

    It is the least entry of the adjustment vector. A state that cannot lose money has no entry
    there, and is no obstacle here.
    """
    no_negative_interest(model)
    light_tails(model.moves())
    for state, moves in enumerate(leaving(model)):
        net_profit(state, profit(moves, np.ones(model.states)))
    return root(lambda r: log_row_sums(model, r).max(), model.moves())
