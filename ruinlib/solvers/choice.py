"""Choose among the methods, and abandon those that do not deliver.

Every method that applies may compete, and the next attempt goes to the one that will then have
cost least. Those earlier in the order are favoured, so a usual call only ever starts the first.
Each attempt is reported to ``logging.getLogger("ruinlib")``, at the level DEBUG.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from types import ModuleType

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import TINY
from ruinlib.estimate import AccuracyError, Estimate
from ruinlib.laws.base import has_many_atoms, is_atomic
from ruinlib.models import money_unit
from ruinlib.solvers import work
from ruinlib.solvers.classical import ladder, pollaczek, seal
from ruinlib.solvers.grid import enclosure, one_period
from ruinlib.solvers.grid import method as grid
from ruinlib.solvers.marching import method as march
from ruinlib.solvers.margins import checked, with_laws_error
from ruinlib.solvers.panels import method as panels
from ruinlib.solvers.problem import RUIN, Answer, Attempt, Problem

#: The methods by name, in their order of preference.
METHODS: dict[str, ModuleType] = {
    "ladder": ladder,
    "pollaczek-khinchine": pollaczek,
    "seal": seal,
    "march": march,
    "panels": panels,
    "grid": grid,
    "enclosure": enclosure,
}

#: Those that can tell the time in a reduced model, where it does not pass in the waits alone.
TIMEKEEPERS = ("march", "panels")

#: A method may spend this many times as much as the next in the order, which is seldom better.
FAVOUR = 4.0
#: Starting a method counts as this much work, so that a second starts only after about 0.1 s.
STARTING_WORK = 3e7
#: Once the far points are answered, the rest start afresh if their range is this much shorter.
SHORTER_RANGE = 4.0
#: A proof's first grids cost little beside its last, so it gains from a range this much shorter.
#: For ever it does not, since the range must then outlast ψ, wherever the points lie.
SHORTER_PROOF_RANGE = 1.25
#: Any range is about this many typical steps longer than its farthest point.
SHORTEST_RANGE = 4.0
#: A tolerance looser than this is no remedy.
LOOSEST_ADVICE = 0.1

_log = logging.getLogger("ruinlib")


@dataclass
class _Contender:
    """A method that has been started."""

    name: str
    attempts: Iterator[Attempt]
    next: Attempt
    spent: float = 0.0


def solve(problem: Problem, method: str = "auto") -> Estimate:
    """Return the first estimate that meets the tolerance and survives its second opinion."""
    with work.metered() as meter:
        best: Answer | None = None
        out_of_work = False
        waiting, running = _applicable(problem, method), list[_Contender]()
        try:
            while contender := _whose_turn(problem, running, waiting):
                attempt = contender.next
                if attempt.work > meter.left:
                    _log.debug("%s, %s: more work than is left", contender.name, attempt.size)
                    running.remove(contender)
                    out_of_work = True
                    continue
                if answer := _run(contender, meter, best):
                    answer = _completed(problem, answer, method)
                    shortfall = problem.shortfall(answer.estimate)
                    if shortfall <= 1:
                        return with_laws_error(problem, answer.estimate)
                    if best is None or shortfall < problem.shortfall(best.estimate):
                        best = answer
                if following := next(contender.attempts, None):
                    contender.next = following
                else:
                    _log.debug("%s: can do no better", contender.name)
                    running.remove(contender)
        except work.OutOfWork:
            out_of_work = True
    with work.unmetered():
        estimate = checked(problem, best) if best else None
    raise AccuracyError(
        _apology(problem, estimate, meter.effort if out_of_work else None), estimate
    )


def _whose_turn(
    problem: Problem, running: list[_Contender], waiting: Iterator[str]
) -> _Contender | None:
    """Return the method that should make the next attempt, starting another if that is due."""
    while True:
        costs = [
            (STARTING_WORK + contender.spent + contender.next.work) * FAVOUR**rank
            for rank, contender in enumerate(running)
        ]
        due = min(costs, default=math.inf) > STARTING_WORK * FAVOUR ** len(running)
        if not due or (name := next(waiting, None)) is None:
            return running[costs.index(min(costs))] if running else None
        attempts = METHODS[name].solve(problem)
        if first := next(attempts, None):
            running.append(_Contender(name, attempts, first))


def _run(contender: _Contender, meter: work.Meter, best: Answer | None) -> Answer | None:
    """Make a contender's next attempt, and report it."""
    attempt, before = contender.next, meter.spent
    so_far = f"error so far {best.estimate.error.max():.1e}" if best else "no estimate yet"
    meter.status = f"trying {contender.name}, {attempt.size}; {so_far}"
    answer = attempt.run()
    contender.spent += meter.spent - before
    if _log.isEnabledFor(logging.DEBUG):
        outcome = f"error {answer.estimate.error.max():.1e}" if answer else "preparing"
        _log.debug("%s, %s: %s", contender.name, attempt.size, outcome)
    return answer


def _completed(problem: Problem, answer: Answer, method: str) -> Answer:
    """Check an answer if it may be the last word on any of the points, and solve for the rest.

    The far points set the range, and the near ones often need the finest mesh. So if only near
    points are left, they are solved alone, unless the method sees to that itself.
    """
    near = _unsettled(problem, answer.estimate)
    if (answer.narrows and near.any()) or not _far_points_done(problem, near):
        return answer
    estimate = checked(problem, answer)
    if estimate is not answer.estimate:
        near = _unsettled(problem, estimate)
    if not near.any() or not _far_points_done(problem, near):
        return Answer(estimate)
    try:
        return Answer(_patched(estimate, near, solve(problem.only(near), method)))
    except AccuracyError as failure:
        best = _patched(estimate, near, failure.estimate) if failure.estimate else estimate
        raise AccuracyError(str(failure), best) from None


def _unsettled(problem: Problem, estimate: Estimate) -> Array:
    return ~(estimate.error <= problem.tolerance(estimate.value))


def _far_points_done(problem: Problem, left: Array) -> bool:
    unsettled = problem.u[left]
    if not unsettled.size:
        return True
    step = money_unit(problem.model.moves())
    shorter = SHORTER_PROOF_RANGE if problem.guaranteed and not problem.endless else SHORTER_RANGE
    margin = SHORTEST_RANGE * step
    return shorter * (unsettled.max() + margin) < problem.u.max() + margin


def _patched(estimate: Estimate, chosen: Array, part: Estimate) -> Estimate:
    """Return an estimate with the chosen points taken from another."""
    ends = np.array([estimate.value, estimate.lower, estimate.upper])
    ends[:, chosen] = part.value, part.lower, part.upper
    methods = " and ".join(dict.fromkeys([*part.method.split(" and "), estimate.method]))
    return replace(estimate, value=ends[0], lower=ends[1], upper=ends[2], method=methods)


def _applicable(problem: Problem, method: str) -> Iterator[str]:
    """Yield the methods that apply, or raise an error if there is none."""
    obstacles = {}
    for name in _order(problem) if method == "auto" else [method]:
        if _needs_timekeeper(problem) and name not in TIMEKEEPERS:
            obstacles[name] = "it cannot keep this model's time"
        else:
            obstacles[name] = METHODS[name].obstacle(problem)
        if not obstacles[name]:
            yield name
    if not all(obstacles.values()):
        return
    if method != "auto":
        raise ValueError(f"method {method!r} does not apply: {obstacles[method]}")
    raise ValueError(
        f"guaranteed=True is not available: {obstacles['enclosure']}. Give a horizon, or accept "
        "an estimated error"
    )


def _needs_timekeeper(problem: Problem) -> bool:
    return problem.timekeeper is not None and problem.time is not None


def _order(problem: Problem) -> Iterator[str]:
    """Yield the methods, likeliest first."""
    for name in METHODS:
        if name == "panels":
            general = _general_methods(problem)
            general.insert(0 if march.beats_inversion(problem) else 1, "march")
            yield from general
        elif name not in ("grid", "march"):
            yield name


def is_stepwise(problem: Problem) -> bool:
    """Tell whether no law has a density, so that ψ is all jumps."""
    moves = problem.model.moves()
    waits = {move.wait for move in moves if move.premium}
    return all(map(is_atomic, waits | {law for m in moves for law in (m.claim, m.interest)}))


def _general_methods(problem: Problem) -> list[str]:
    """Order the panels and the grid by how rough ψ is: panels can follow only a few jumps."""
    if _needs_timekeeper(problem):
        return ["panels"]
    laws = {(move.claim, move.wait, move.interest) for move in problem.model.moves()}
    unsmoothed = [claim for claim, *others in laws if all(map(is_atomic, others))]
    stepwise = problem.time is None and is_stepwise(problem)
    if stepwise and problem.model.homogeneous and not problem.payoff.at_horizon:
        return ["grid"]  # ψ is all jumps, and polynomials would misjudge their own error.
    sample = any(has_many_atoms(claim) for claim, _, _ in laws)
    jumpy = stepwise or sample or any(len(claim.atoms().values) > 1 for claim in unsmoothed)
    if jumpy or one_period.applies(problem):
        return ["grid", "panels"]
    return ["panels", "grid"]


def _apology(problem: Problem, best: Estimate | None, effort: float | None) -> str:
    """Say how far the methods came, and what would help. `effort` is given if that ran out."""
    remedies = []
    reached = f"the best error was {best.error.max():.1e}" if best else "it is too large to start"
    if best and 2 * best.error.max() <= LOOSEST_ADVICE:
        remedies.append(
            f"ask for atol={10 ** math.ceil(math.log10(2 * best.error.max() + TINY)):g}"
        )
    if effort is not None:
        remedies.append(f"allow more work with effort={work.MORE_EFFORT * effort:g}")
    if problem.guaranteed:
        remedies.append("accept an estimated error")
    if problem.payoff == RUIN:
        remedies.append("use simulate")
    remedy = ", or ".join(remedies) or "loosen atol or rtol"
    limits = "the limit on work" if effort is not None else "the methods' limits"
    return f"the tolerance was not met within {limits}: {reached}. {remedy[0].upper()}{remedy[1:]}"
