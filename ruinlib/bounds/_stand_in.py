"""The papers' theorems speak of the plain recursion. Here other models find one that equals them.

A stand-in has the reader's states, and takes one step for each of the reader's claims, so all that
a theorem says of it holds for the reader's model. A force of interest needs none: the bounds that
may leave interest out do so, and the others see that there is some.
"""

from collections.abc import Callable
from functools import cache, lru_cache, wraps
from typing import Any, TypeVar, cast

from ruinlib.bounds._hypotheses import require
from ruinlib.bounds._moves import income_law
from ruinlib.laws.pieces import shifted
from ruinlib.models import Model, Move, require_model
from ruinlib.models.reductions import by_claims, has_refunds

Function = TypeVar("Function", bound=Callable[..., Any])


def on_stand_in(function: Function) -> Function:
    """Make a function whose first argument is a model work on that model's stand-in."""

    @wraps(function)
    def restated(model: Model, *args: Any, **kwargs: Any) -> Any:
        require_model(model)
        return function(stand_in(model), *args, **kwargs)

    return cast(Function, restated)


def stand_in(model: Model) -> Model:
    """Return the model itself if it is plain, and else one that equals it from claim to claim."""
    require(
        not model.volatility,
        "ruin that comes only at claims, but this model has a volatility; `lundberg` allows one",
    )
    if model.modulated:
        model = by_claims(model)
    return _without_refunds(model) if has_refunds(model) else model


@lru_cache(maxsize=16)
def _without_refunds(model: Model) -> Model:
    """If a claim is never below -a, pay a more and collect a more."""
    require(
        not model.has_interest or (model.timing == "end" and not model.force_of_interest),
        "claims that are never negative, when the premium earns interest",
    )
    claims = {move.claim for move in model.moves()}
    # A shift leaves out a density's negligible left tail, but keeps every atom.
    least = min(claim.atoms().values.min(initial=claim.lowest()) for claim in claims)
    lift = max(-float(least), 0.0)
    paid = cache(lambda claim: shifted(claim, lift))
    collected = cache(lambda income: shifted(income, lift, mass=0.0))

    def paid_up(move: Move) -> Move:
        return move._replace(claim=paid(move.claim), wait=collected(income_law(move)), premium=1.0)

    return model.with_moves(tuple(map(paid_up, model.moves())))
