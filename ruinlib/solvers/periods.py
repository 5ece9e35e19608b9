"""Waits that take separate values: put the clock into the chain, and count steps instead of time.

A step can be one day, with the days waited so far in the state. If a wait can be zero, a few steps
that take no time come before and after each day. Or a step can stay one claim, with the date in the
state, which also serves waits that share no unit. Both chains are exact but for chances far below
rounding, so every method for a horizon then applies, with its proofs.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ruinlib._inputs import Array
from ruinlib._numerics import EPS, TIE, common_divisor
from ruinlib.budgets import LONGEST_HORIZON, LONGEST_UNREPEATED_HORIZON, MOST_CLOCK_MOVES
from ruinlib.laws import Empirical, Law
from ruinlib.laws.base import NEGLIGIBLE_MASS
from ruinlib.models import ZERO, Model, Move, Moves
from ruinlib.solvers.problem import Problem

#: A wait has no memory if its masses are geometric to within this, which is their own rounding.
MEMORYLESS = 1e-15
#: Dates that agree to this many digits are one date, in whatever order their waits were added.
DATE_DIGITS = 14

#: Yields the moves from a state, each with the state that it leads to.
Successors = Callable[[Any], Iterator[tuple[Hashable, Move]]]

#: Nothing happens in this move. The state None, in which time is up, has no other.
_IDLE = Move(0, 0, 1.0, ZERO, Empirical([1.0]), 0.0)


class _Chain(NamedTuple):
    """A chain that starts in state 0, and the number of its steps that cover the time."""

    moves: Moves
    horizon: int


class _Waiting(NamedTuple):
    """A state of the chain in days."""

    step: int
    state: int
    #: Once a wait is under way: the moves that can end it, and the days that it has lasted.
    moves: Moves = ()
    days: int = 0
    #: How many steps that take no time have been taken since the last day.
    instants: int = 0


class _Dated(NamedTuple):
    """A state of the chain in claims."""

    step: int
    state: int
    date: float


class _Lengths(NamedTuple):
    """The values of a wait that are in time, their masses, and the mass of the others."""

    values: Array
    masses: Array
    late: float

    @property
    def at_once(self) -> float:
        """The chance of no wait at all."""
        return float(self.masses[self.values == 0].sum())


def with_clock(problem: Problem, waits: set[Law]) -> Problem:
    """Restate a problem with a time, whose waits have no density before it, with a horizon.

    If the laws do not repeat, the problem's own horizon must be the most steps that come in time.
    """
    time = (problem.time or 0.0) * (1 + TIE)
    lengths = {wait: _lengths(wait, time) for wait in waits}
    daily, most = _in_days(problem, time, lengths), float(MOST_CLOCK_MOVES)
    if daily:  # The other chain has a step for each claim, and is of use only if it costs less.
        claims = time / max(wait.magnitude() for wait in waits)
        most = min(most, len(daily.moves) * daily.horizon / max(claims, 1))
    chains = [daily, _in_claims(problem, time, lengths, most)]
    if not any(chains):
        raise ValueError(
            f"keeping time with these waits needs a chain of more than {MOST_CLOCK_MOVES:,} moves "
            f"or {LONGEST_UNREPEATED_HORIZON:,} claims; round the waits to multiples of a longer "
            "unit, give them a density, or use simulate"
        )
    moves, horizon = min(filter(None, chains), key=lambda chain: len(chain.moves) * chain.horizon)
    states = 1 + max(move.source for move in moves)
    model = replace(problem.model.with_moves(moves), shape=(states,), start=0)
    return replace(problem, model=model, state=0, horizon=horizon, time=None)


def _lengths(wait: Law, time: float) -> _Lengths:
    values, masses = wait.atoms()
    kept = (values <= time) & (masses * len(values) > NEGLIGIBLE_MASS)
    return _Lengths(values[kept], masses[kept], float(wait.sf(time)))


def _explored(start: Hashable, successors: Successors, most: float) -> Moves | None:
    """Return the moves among the states that can be reached, unless they are over `most`."""
    states, positions, moves = [start], {start: 0}, list[Move]()
    for source, state in enumerate(states):
        for target, move in successors(state) if state else [(None, _IDLE)]:
            if move.probability > 0:
                if target not in positions:
                    positions[target] = len(states)
                    states.append(target)
                moves.append(move._replace(source=source, target=positions[target]))
            if len(moves) > most:
                return None
    return tuple(moves)


def _following(problem: Problem, step: int) -> int | None:
    """Return the step whose laws come next, or None after the last that can come in time."""
    if problem.model.homogeneous:
        return step
    return step + 1 if step < (problem.horizon or 0) else None


def _moves_from(model: Model, step: int, state: int) -> Moves:
    return tuple(move for move in model.moves(step) if move.source == state)


def _in_days(problem: Problem, time: float, lengths: dict[Law, _Lengths]) -> _Chain | None:
    """Each step is a day, which ends the wait or does not.

    Interest comes once in a wait: on its first day or, if the premium earns it too, on its last.
    """
    values = np.concatenate([own.values for own in lengths.values()])
    day = common_divisor(values, time / LONGEST_HORIZON) if values.any() else None
    if day is None:
        return None
    days, one_day = math.floor(time / day), Empirical([day])
    instants = _longest_burst(max(own.at_once for own in lengths.values()), days)
    if (horizon := days + (days + 1) * instants) > LONGEST_HORIZON:
        return None
    hazards = cache(lambda wait: _hazards(lengths[wait], day, days))
    interest_is_last = problem.model.timing == "start"

    def successors(now: _Waiting) -> Iterator[tuple[Hashable, Move]]:
        alike, step = defaultdict(list), _following(problem, now.step)
        for move in now.moves or _moves_from(problem.model, now.step, now.state):
            alike[move.wait, move.premium, move.interest].append(move)
        is_day = now.instants == instants
        later = now._replace(instants=0 if is_day else now.instants + 1)
        for (wait, premium, interest), moves in alike.items():
            if is_day:
                hazard, waited = hazards(wait)[now.days], min(now.days + 1, len(hazards(wait)) - 1)
            else:
                hazard, waited, premium = 0.0 if now.moves else lengths[wait].at_once, now.days, 0.0
            total = sum(move.probability for move in moves)
            given = total if now.moves else 1.0
            rate = ZERO if interest_is_last or now.moves else interest
            quiet = Move(0, 0, total / given * (1 - hazard), ZERO, one_day, premium, rate)
            if waited or instants or interest != ZERO or len(alike) > 1:
                yield later._replace(moves=tuple(moves), days=waited), quiet
            else:  # A wait with no memory may as well start afresh.
                yield now, quiet
            for move in moves:
                ending = quiet._replace(
                    probability=move.probability / given * hazard,
                    claim=move.claim,
                    interest=interest if interest_is_last else rate,
                )
                yield _Waiting(step, move.target, instants=later.instants) if step else None, ending

    moves = _explored(_Waiting(1, problem.state), successors, MOST_CLOCK_MOVES)
    return _Chain(moves, horizon) if moves else None


def _longest_burst(at_once: float, days: int) -> int:
    """Return a number of waits of zero in a row that has a negligible chance on any of the days."""
    if not at_once:
        return 0
    return math.ceil(math.log(NEGLIGIBLE_MASS / (days + 1)) / math.log(min(at_once, 1 - EPS)))


def _hazards(wait: _Lengths, day: float, days: int) -> list[float]:
    """Return the chance that a wait ends on each day, if it gets so far. The last one repeats."""
    ending = np.bincount(np.rint(wait.values / day).astype(int), wait.masses, days + 1)[1:]
    first = ending[0] / (1 - wait.at_once)
    if (abs(ending - ending[0] * (1 - first) ** np.arange(days)) <= MEMORYLESS).all():
        return [float(first)]
    ending = np.trim_zeros(ending, "b")
    hazards = ending / (np.cumsum(ending[::-1])[::-1] + wait.late)
    return [*hazards.tolist(), 0.0]


def _in_claims(
    problem: Problem, time: float, lengths: dict[Law, _Lengths], most: float
) -> _Chain | None:
    """Each step is a claim, until one would come too late."""
    fixed = cache(lambda length: Empirical([length]))

    def successors(now: _Dated) -> Iterator[tuple[Hashable, Move]]:
        step, too_late = _following(problem, now.step), 0.0
        for move in _moves_from(problem.model, now.step, now.state):
            values, masses, late = lengths[move.wait]
            in_time = now.date + values <= time
            too_late += move.probability * (late + masses[~in_time].sum())
            for length, mass in zip(values[in_time], masses[in_time], strict=True):
                date = float(f"{now.date + length:.{DATE_DIGITS}g}")
                dated = move._replace(probability=move.probability * mass, wait=fixed(length))
                yield _Dated(step, move.target, date) if step else None, dated
        yield None, _IDLE._replace(probability=too_late)

    moves = _explored(_Dated(1, problem.state, 0.0), successors, most)
    if moves is None or (horizon := _steps_to_rest(moves)) is None:
        return None
    return _Chain(moves, horizon)


def _steps_to_rest(moves: Moves) -> int | None:
    """Return the number of steps after which a further claim is negligible, if that is not huge."""
    states = 1 + max(move.source for move in moves)
    busy = [move for move in moves if move.wait is not _IDLE.wait]
    places = [move.target for move in busy], [move.source for move in busy]
    matrix = sparse.csr_array(([move.probability for move in busy], places), (states, states))
    chances = np.eye(1, states)[0]
    for steps in range(LONGEST_UNREPEATED_HORIZON + 1):
        chances = matrix @ chances
        if chances.sum() < NEGLIGIBLE_MASS:
            return steps
    return None
