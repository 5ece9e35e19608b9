"""Read the constructors' arguments: values by state, by move or by step, and laws of each kind."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

from ruinlib._inputs import is_sequence, items, numbers
from ruinlib.laws import Law, as_law
from ruinlib.laws.base import NEGLIGIBLE_MASS
from ruinlib.laws.pieces import between
from ruinlib.models.moves import Move, Moves


class Schedule(NamedTuple):
    """The value `at` each step k, and its `period`, which is 0 for a function."""

    at: Callable[[int], Any]
    period: int


def one_or_by_state(values: Any, name: str, size: int) -> list[float]:
    """Return a number of at least 0 for each state, given one for all or a list."""
    return by_state(values if is_sequence(values) else [values] * size, name, size, 0)


def by_state(values: Any, name: str, size: int, minimum: float) -> list[float]:
    """Return a list that has a number for each state."""
    array = numbers(values, name, minimum)
    if array.shape != (size,):
        raise ValueError(
            f"{name} needs one number for each of {size} states, not shape {array.shape}"
        )
    return array.tolist()


def by_move(
    value: Any, name: str, size: int, convert: Callable[[Any, str], Law]
) -> list[list[Law]]:
    """Return a law for each move, given one, a list by the state entered, or a table."""
    if not is_sequence(value):
        return [[convert(value, name)] * size] * size
    entries = items(value)
    nested = [is_sequence(entry) and len(entry) == size for entry in entries]
    if len(entries) != size or any(map(is_sequence, entries)) != all(nested):
        raise ValueError(f"{name} must be one law, a list of {size}, or a {size} × {size} table")
    if not any(nested):
        return [[convert(entry, name) for entry in entries]] * size
    rows = [items(row) for row in entries]
    distinct = {id(entry): entry for row in rows for entry in row}
    laws = {key: convert(entry, name) for key, entry in distinct.items()}
    return [[laws[id(entry)] for entry in row] for row in rows]


def as_schedule(value: Any, name: str, convert: Callable[[Any, str], Any]) -> Schedule:
    """Return the schedule of one value, a list that repeats, or a function of k."""
    if callable(value) and not hasattr(value, "cdf"):
        return Schedule(partial(_called_at, value, name, convert), 0)
    cycle = [convert(entry, name) for entry in (items(value) if is_sequence(value) else [value])]
    if not cycle:
        raise ValueError(f"{name} is an empty list")
    return Schedule(partial(_cycled_at, cycle), len(cycle))


# These three are not closures, so that a model can be pickled.


def _called_at(
    function: Callable[[int], Any], name: str, convert: Callable[[Any, str], Any], k: int
) -> Any:
    return convert(function(k), f"{name} at step {k}")


def _cycled_at(cycle: list[Any], k: int) -> Any:
    return cycle[(k - 1) % len(cycle)]


def moves_at(claim: Schedule, wait: Schedule, premium: Schedule, k: int) -> Moves:
    """Return the one move of step k."""
    law = _amount(claim.at(k), f"claims at step {k}")
    return (Move(0, 0, 1.0, law, wait.at(k), premium.at(k)),)


def _amount(value: Any, name: str) -> Law:
    law = as_law(value, name)
    if law.support()[0] < 0:
        raise ValueError(f"{name} must not be negative, but can be {law.support()[0]:g}")
    return law


def as_wait(value: Any, name: str) -> Law:
    """Return the law of a wait."""
    law = _amount(value, name)
    if law.support()[1] == 0:
        raise ValueError(f"{name} must not always be zero: time has to pass between claims")
    return law


def as_interest(value: Any, name: str) -> Law:
    """Return the law of a rate of interest."""
    law = as_law(value, name)
    if law.support()[0] == -math.inf:  # A normal rate will do, if it keeps far enough from -1.
        lost, kept = between(law, -math.inf, -1), between(law, -1, math.inf)
        if kept and (not lost or lost.mass < NEGLIGIBLE_MASS):
            law = kept.law
    if law.support()[0] < -1 or (law.atoms().values <= -1).any():
        raise ValueError(f"{name} must lie above -1, but can be {law.support()[0]:g}")
    return law


def as_timing(timing: Any) -> Literal["start", "end"]:
    """Return when in a period the premium is paid."""
    if timing not in ("start", "end"):
        raise ValueError(f'timing must be "start" or "end", not {timing!r}')
    return timing
