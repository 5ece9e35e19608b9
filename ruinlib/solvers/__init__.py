"""The numerical methods, and the order in which they are tried."""

from collections.abc import Iterable, Iterator
from itertools import chain
from types import ModuleType

from ruinlib.estimate import AccuracyError, Estimate
from ruinlib.laws.base import has_many_atoms, is_atomic
from ruinlib.solvers import enclosure, grid, ladder, panels, pollaczek, seal
from ruinlib.solvers.problem import Problem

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
    best, reasons = None, dict[str, str | None]()
    for estimate in _in_turn(problem, _order(problem) if method == "auto" else [method], reasons):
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


def _in_turn(
    problem: Problem, names: Iterable[str], reasons: dict[str, str | None]
) -> Iterator[Estimate]:
    """Yield the methods' estimates; one that pauses waits for the others to have a turn."""

    def fresh() -> Iterator[Iterator[Estimate | None]]:
        for name in names:
            reasons[name] = METHODS[name].obstacle(problem)
            if not reasons[name]:
                yield METHODS[name].solve(problem)

    paused: list[Iterator[Estimate | None]] = []
    for method in chain(fresh(), paused):
        for estimate in method:
            if estimate is None:
                paused.append(method)
                break
            yield estimate


def _order(problem: Problem) -> Iterator[str]:
    """Yield the methods, cheapest first for a problem of this kind."""
    yield from ["ladder", "pollaczek-khinchine", "seal"]
    laws = {(move.claim, move.wait, move.interest) for move in problem.model.moves()}
    stepwise = [claim for claim, *others in laws if all(map(is_atomic, others))]
    # Panels can put an edge at each of a few jumps; a staircase or a sample is for the grid.
    rough = (
        any(has_many_atoms(claim) for claim, _, _ in laws)
        or any(len(claim._atoms()[0]) > 1 for claim in stepwise)
        or sum(map(is_atomic, stepwise)) == len(laws)
    )
    yield from ["grid", "panels", "enclosure"] if rough else ["panels", "grid", "enclosure"]
