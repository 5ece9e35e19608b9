"""The numerical methods, and the order in which they are tried."""

from collections import deque
from collections.abc import Iterator
from types import ModuleType

from ruinlib.estimate import AccuracyError, Estimate
from ruinlib.solvers import enclosure, grid, ladder, panels, pollaczek, seal
from ruinlib.solvers.problem import Problem
from ruinlib.solvers.unroll import has_many_atoms, is_atomic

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
    laws = {(move.claim, move.wait, move.interest) for move in problem.model.moves()}
    stepwise = [claim for claim, *others in laws if all(map(is_atomic, others))]
    # Panels can put an edge at each of a few jumps; a staircase or a sample is for the grid.
    rough = (
        any(has_many_atoms(claim) for claim, _, _ in laws)
        or any(len(claim._atoms()[0]) > 1 for claim in stepwise)
        or sum(map(is_atomic, stepwise)) == len(laws)
    )
    general = ["grid", "panels"] if rough else ["panels", "grid"]
    return ["ladder", "pollaczek-khinchine", "seal", *general, "enclosure"]
