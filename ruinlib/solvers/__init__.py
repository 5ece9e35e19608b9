"""The numerical methods, and the order in which they are tried."""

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
    for name in _order(problem) if method == "auto" else [method]:
        if reason := METHODS[name].obstacle(problem):
            reasons[name] = reason
            continue
        reasons[name] = ""
        for estimate in METHODS[name].solve(problem):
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
    first = ["ladder", "pollaczek-khinchine"]
    if problem.ultimate and not problem.guaranteed and not ladder.obstacle(problem):
        return [*first, "panels", "grid"]
    general = ["panels", "grid"]
    # Panels can put an edge at each of a few jumps; a staircase or a sample is for the grid.
    laws = [(move.claim, move.wait, move.interest) for move in moves]
    many = any(np.sum(law._atoms()[1] > 1e-9) > 64 for three in laws for law in three)
    if many or any(all(map(is_atomic, three)) for three in laws):
        general.reverse()
    busy = problem.time and problem.time > 300 * moves[0].wait.mean() and not many
    return [*first, *([*general, "seal"] if busy else ["seal", *general]), "enclosure"]
