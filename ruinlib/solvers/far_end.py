"""What is known of ψ beyond the range on which it is computed."""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from ruinlib._inputs import Array
from ruinlib.adjustment import log_mgfs, positive_root
from ruinlib.chains import by_move, closed_classes, profit, safe_capital, stationary
from ruinlib.laws import Law
from ruinlib.models import Model, mgf_limit, money_unit
from ruinlib.solvers.problem import Problem

Bound = Callable[[Array], Array]

#: Probing this many steps covers the longest cycle, and every function of k.
PROBED_STEPS = 2**14
NO_BOUND = (
    "no bound on ruin from a large surplus is known for this model. One needs laws that repeat, "
    "no negative interest, and either light tails with a net profit or interest that is always "
    "positive"
)


def end_effect(problem: Problem, longer: Array, shorter: Array) -> Array:
    """Return, for the largest u, the most that shortening the range changes its probes.

    The probes are taken in every state and at every step. The starting state alone would not do:
    a run of good steps can carry it out of both ranges alike, before the losses come.
    """
    change = (abs(longer - shorter) - 1e-9 * abs(longer)).max(initial=0)
    return change * (problem.u == problem.u.max())


def flux_weights(problem: Problem) -> tuple[float, dict[tuple[Law, Law, float], Array]] | None:
    """Return the terms of the flux identity, if it applies.

    Without interest, cutting the range at L multiplies the survival probability φ by a constant.
    Integrating φ = Lφ over all surpluses gives that constant from φ near zero alone:

        mean profit per step = Σ π_i p_ij ∫_0^∞ P(cT > y) E φ_j(y - X) dy.

    The result is the left side and, for each (claim, wait, premium), π_i p_ij summed by target.
    """
    model = problem.model
    if not problem.ultimate or model.has_interest:
        return None
    shares = stationary(model, closed_classes(model)[0])
    weights: dict[tuple[Law, Law, float], Array] = defaultdict(lambda: np.zeros(model.states))
    for move in model.moves():
        if move.premium and shares[move.source] > 0:
            key = move.claim, move.wait, move.premium
            weights[key][move.target] += shares[move.source] * move.probability
    gain = profit(model.moves(), shares)
    return (gain, weights) if 0 < gain < math.inf else None


def ruin_bound(model: Model) -> Bound | None:
    """Return a proven bound on ψ(u), for all states at once, or None if none is known."""
    if not model.homogeneous:
        return None
    least_rate = min(move.interest.support()[0] for move in model.moves())
    found = [_lundberg(model) if least_rate >= 0 else None, _discounted(model, 1 + least_rate)]
    if (safe := safe_capital(model).max()) < math.inf:
        found.append(lambda u: (u < safe) * 1.0)
    bounds = [bound for bound in found if bound]
    if not bounds:
        return None
    return lambda u: np.min([bound(u) for bound in bounds], axis=0).clip(0, 1)


def _lundberg(model: Model) -> Bound | None:
    """If K(r) v <= v for a positive v, then v_i exp(-ru) / min v is a supersolution."""
    moves, unit = model.moves(), money_unit(model.moves())

    def matrix(r: float) -> Array:
        logs = log_mgfs(moves, r)
        if model.timing == "start":
            logs += [m.interest.log_mgf(-r * m.premium * m.wait.support()[0]) for m in moves]
        return by_move(model, np.exp(logs.clip(max=200)))

    def cumulant(r: float) -> float:
        return math.log(max(np.linalg.eigvals(matrix(r)).real.max(), 1e-300))

    limit = min(mgf_limit(moves), 20 / unit)
    if limit == 0:
        return None
    try:
        r = 0.98 * positive_root(cumulant, limit, 1 / unit)
    except ValueError:
        r = 0.9 * limit
    if not cumulant(r) < -1e-14:
        return None
    v = np.linalg.solve(np.eye(model.states) - matrix(r), np.ones(model.states))
    return (lambda u: v.max() / v.min() * np.exp(-r * u)) if v.min() > 0 else None


def _discounted(model: Model, growth: float) -> Bound | None:
    """Split u into geometric shares; ruin needs some discounted claim to exceed its share."""
    if growth < 1.0005:
        return None
    claims, root = {move.claim for move in model.moves()}, math.sqrt(growth)
    # The k-th claim may be (root - 1) root^k u. Bound `run` terms at a time by their first.
    run = math.ceil(0.2 / math.log(root))
    allowances = (root - 1) * root ** (1 + run * np.arange(1 + int(200 / (run * math.log(root)))))

    def bound(u: Array) -> Array:
        terms = np.max([claim.sf(np.multiply.outer(u, allowances)) for claim in claims], axis=0)
        return np.where(terms[..., -1] < 1e-20, run * terms.sum(axis=-1), 1.0)

    return bound
