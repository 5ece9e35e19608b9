"""The numerical methods, and the order in which they are tried."""

from collections import deque
from collections.abc import Iterator
from types import ModuleType

import numpy as np

from ruinlib.estimate import AccuracyError, Estimate
from ruinlib.solvers import enclosure, grid, ladder, panels, pollaczek, seal
from ruinlib.solvers.problem import Problem
from ruinlib.solvers.unroll import is_atomic

METHODS: dict[str, ModuleType] = {
    "ladder": ladder,
    "pollaczek-khinchine": pollaczek,
    "seal": seal,
    "panels": panels,
    "grid": grid,
    "enclosure": enclosure,
}


def solve(problem: Problem, method: str = "auto") -> Estimate:
    """Return the first estimate that meets the tolerance, from the first method that can."""
    best, reasons = None, {}
    waiting = deque(_order(problem) if method == "auto" else [method])
    started: dict[str, Iterator[Estimate | None]] = {}
    while waiting:
        name = waiting.popleft()
        if name not in started:
            reasons[name] = METHODS[name].obstacle(problem)
            started[name] = iter([]) if reasons[name] else METHODS[name].solve(problem)
        for estimate in started[name]:
            if estimate is None:
                waiting.append(name)
                break
            if problem.shortfall(estimate) <= 1:
                return estimate
            if best is None or problem.shortfall(estimate) < problem.shortfall(best):
                best = estimate
    if all(reasons.values()):
        if method != "auto":
            raise ValueError(f"method {method!r} does not apply: {reasons[method]}")
        raise ValueError(
            f"guaranteed=True is not available: {reasons['enclosure']}. Give a horizon, or accept "
            "an estimated error"
        )
    tried = " and ".join(name for name, reason in reasons.items() if not reason)
    reached = f"the best error was {best.error.max():.1e}" if best else "it is too large to start"
    raise AccuracyError(
        f"the tolerance was not met within the limits on work ({tried}): {reached}. Loosen atol or "
        "rtol, ask for fewer or smaller u, or use simulate",
        best,
    )


def _order(problem: Problem) -> list[str]:
    """Return the methods, cheapest first for a problem of this kind."""
    moves = problem.model.moves()
    general = ["panels", "grid"]
    # Panels can put an edge at each of a few jumps; a staircase or a sample is for the grid.
    for claim, wait, interest in {(move.claim, move.wait, move.interest) for move in moves}:
        atoms = claim._atoms()[1]
        steep = len(atoms) > 1 or is_atomic(claim)
        if np.sum(atoms > 1e-6) > 12 or (steep and is_atomic(wait) and is_atomic(interest)):
            general = ["grid", "panels"]
    busy = problem.time and problem.time > 300 * moves[0].wait.mean() and general[0] == "panels"
    rest = [*general, "seal"] if busy else ["seal", *general]
    return ["ladder", "pollaczek-khinchine", *rest, "enclosure"]
