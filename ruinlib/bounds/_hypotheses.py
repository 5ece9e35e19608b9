"""The hypotheses that several theorems share, and the error raised when one fails."""

from collections.abc import Iterator
from contextlib import contextmanager

from numpy.typing import ArrayLike

from ruinlib._inputs import Array, numbers
from ruinlib.models import Model, require_model


class HypothesisError(ValueError):
    """A model does not meet a theorem's hypotheses. The message names the one that fails."""


def require(condition: object, hypothesis: str) -> None:
    """Raise `HypothesisError` unless the condition holds; `hypothesis` says what is needed."""
    if not condition:
        raise HypothesisError(f"this bound needs {hypothesis}")


def surplus(u: ArrayLike) -> Array:
    """Return the initial surplus as a checked array."""
    return numbers(u, "the surplus u", 0)


def repeating_laws(model: Model) -> None:
    """Require laws that depend on a finite chain alone."""
    require_model(model)
    require(model.homogeneous, "laws that repeat, but this model's are a function of k")


def no_interest(model: Model) -> None:
    """Require a model without interest."""
    require_model(model)
    require(not model.has_interest, "a model without interest")


def no_negative_interest(model: Model) -> None:
    """Require interest rates that are never negative."""
    require_model(model)
    least = min(move.interest.support()[0] for move in model.moves())
    require(least >= 0, f"interest that is never negative, but a rate can be {least:g}")


@contextmanager
def root_exists() -> Iterator[None]:
    """Report a missing adjustment coefficient as a failed hypothesis."""
    try:
        yield
    except HypothesisError:
        raise
    except ValueError as error:
        raise HypothesisError(f"this bound needs an exponent, but there is {error}") from None
