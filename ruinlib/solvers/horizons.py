"""Turn a time, or an infinite horizon with no equation to solve, into finite horizons."""

import math
from dataclasses import replace

import numpy as np

from ruinlib._numerics import TIE
from ruinlib.estimate import AccuracyError, Estimate
from ruinlib.laws import Law
from ruinlib.models import Model
from ruinlib.solvers import solve
from ruinlib.solvers.problem import Problem

#: The longest horizon, and the longest when each step has laws of its own to prepare.
MOST_STEPS = 10**6
MOST_DISTINCT_STEPS = 2**14


def longest(model: Model) -> int:
    """Return the limit on this model's horizon."""
    return MOST_STEPS if model.homogeneous else MOST_DISTINCT_STEPS


def _fixed(law: Law) -> float | None:
    low, high = law.support()
    return low if low == high else None


def periods_within(model: Model, state: int, time: float) -> int | None:
    """Return the number of steps up to `time`, or None if that number is random."""
    time *= 1 + TIE
    lengths = {_fixed(move.wait) for move in model.moves()}
    if model.homogeneous and len(lengths) == 1:
        return None if (length := lengths.pop()) is None else math.floor(time / length)
    active = {state}
    for step in range(longest(model) + 1):
        moves = [move for move in model.moves(step + 1) if move.source in active]
        if min(move.wait.support()[0] for move in moves) > time:
            return step
        lengths, active = {_fixed(move.wait) for move in moves}, {move.target for move in moves}
        if (length := lengths.pop()) is None or lengths:
            return None
        time -= length
    return longest(model) + 1


def steps_within(model: Model, time: float, chance: float) -> int:
    """Return a number of steps that all fit into `time` with probability below `chance`."""
    rates = 4.0 ** np.arange(1, 7) / time
    logs = rates * time  # Chernoff's bound, at each of these rates.
    for step in range(1, MOST_DISTINCT_STEPS + 1):
        logs += [max(move.wait.log_mgf(-q) for move in model.moves(step)) for q in rates]
        if logs.min() < math.log(chance):
            return step
    raise ValueError(f"time spans more than {MOST_DISTINCT_STEPS:,} steps whose laws differ")


def in_steps(problem: Problem) -> Problem:
    """Restate a problem with a time in the form that the solvers take."""
    model, time = problem.model, problem.time or 0.0
    if (periods := periods_within(model, problem.state, time)) is not None:
        return replace(problem, horizon=periods, time=None)
    horizon = None if model.homogeneous or not time else steps_within(model, time, 1e-14)
    if any(m.wait._atoms()[0].size for k in range(horizon or 1) for m in model.moves(k + 1)):
        raise ValueError(
            "time needs waits that have a density, or that are fixed in advance; for these waits "
            "use simulate, or give a horizon"
        )
    return replace(problem, horizon=horizon) if time else replace(problem, horizon=0, time=None)


def by_doubling(problem: Problem, method: str) -> Estimate:
    """Estimate ultimate ruin by doubling the horizon until it no longer matters.

    A large surplus is ruined late, so smaller ones are watched too; and steps that lose money are
    looked for in the far future. Neither can rule out a surprise, so the error is an estimate.
    """
    model, count = problem.model, len(problem.u)
    if problem.guaranteed:
        raise ValueError(
            "guaranteed=True is not available: the laws are a function of k, or the surplus has no "
            "upward trend, so nothing bounds the far future. Give a horizon"
        )
    u = np.append(problem.u, problem.u.max() * np.array([0, 0.05, 0.2, 0.5]))
    finite = replace(problem, u=u, atol=problem.atol / 8, rtol=problem.rtol / 8)
    probes = [[model.moves(2**j + k)[0] for k in range(6)] for j in range(5, 13)]
    losing = [
        2**j for j, six in enumerate(probes, 5) if sum(m.claim.mean() - m.income for m in six) >= 0
    ]
    patience = 0 if model.homogeneous or model.has_interest else 2 * max(losing, default=0)
    earlier, best = np.zeros((2, len(u))), None
    for horizon in 2 ** np.arange(4, 13 + (not patience)):
        try:
            now = solve(replace(finite, horizon=int(horizon)), method)
        except AccuracyError:
            break
        before, rise = earlier[1] - earlier[0], now.value - earlier[1]
        earlier = np.array([earlier[1], now.value])
        # The rises still to come are taken to fall as the last two did.
        ratio = np.divide(rise, before, out=np.ones(len(u)), where=before > 0).clip(0.5, 0.99)
        rest = np.where(rise > 2 * now.error, rise * ratio / (1 - ratio), 0) + 2 * now.error
        rest = np.minimum(rest, 1 - now.lower)
        settled = horizon >= max(64, patience) and (rest <= problem.tolerance(now.value)).all()
        upper = (
            now.upper + rest
            if settled or (rest > problem.tolerance(now.value))[:count].any()
            else np.ones(len(u))
        )
        best = Estimate(
            now.value[:count],
            now.lower[:count],
            upper[:count].clip(max=1),
            "estimated",
            now.method,
            problem.u,
        )
        if problem.shortfall(best) <= 1 and (settled or (best.lower >= 1 - problem.atol).all()):
            return best
    raise AccuracyError(
        "the ruin probability was still rising at the longest horizon that could be solved; give "
        "a horizon, loosen atol, or give laws that repeat as lists",
        best,
    )
