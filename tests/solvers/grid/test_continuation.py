"""Proofs from a short grid. Any range and spacing must hold the truth, however coarse."""

from decimal import Decimal

import numpy as np
import pytest
from scipy import stats

import ruinlib as rl
from ruinlib.solvers.grid import certificate, continuation
from ruinlib.solvers.grid.layout import Layout
from ruinlib.solvers.problem import Problem
from tests.examples import assert_holds, random_walk
from tests.needed import each_is_needed, holds
from tests.trial.exact import exponentials, integers
from tests.trial.exact.truth import Truth

POINTS = np.array([0, 0.3, 1, 2, 2.999, 3, 4.5, 7, 20, 60, 60.999])


def on_grid(model, u, cells, span, state=0, atol=1e-4):
    problem = Problem(model, state, np.array(u, float), atol=atol, guaranteed=True)
    proof = continuation._Proof(Layout(problem), np.zeros(len(u)))
    return proof.enclose(span / cells, span).estimate


def erlang(rng):
    phases, income = int(rng.integers(1, 12)), 1 + 10 ** rng.uniform(-2.5, 0)
    shape = rng.choice([None, 0.6, 3.0])
    waits = stats.gamma(shape, scale=1 / shape) if shape else 1
    claims = stats.gamma(phases, scale=1 / phases)
    model = rl.sparre_andersen(claims=claims, waits=waits, premium=income)
    return model, 0, exponentials.erlang_claims(phases, income, shape, POINTS)


def two_exponentials(rng):
    means, share = [1.0, rng.uniform(1.5, 4)], rng.uniform(0.02, 0.5)
    weights = [1 - share, share]
    income = float(np.dot(means, weights) * (1 + 10 ** rng.uniform(-2, 0)))
    claims = rl.Mixture([stats.expon(scale=mean) for mean in means], weights)
    truth = exponentials.mixed_exponentials(
        means, weights, lambda r: (-r * Decimal(income)).exp(), POINTS
    )
    return rl.discrete_time(claims=claims, premium=income), 0, truth


def lattice(rng):
    """Every whole surplus is a tie."""
    masses = rng.dirichlet(np.ones(int(rng.integers(6, 10))))
    amounts = np.arange(len(masses))
    premium = min(int(amounts @ masses) + 1, amounts[-2])
    if amounts @ masses > premium - 0.02:
        return lattice(rng)
    model = rl.discrete_time(claims=rl.Empirical(amounts, masses), premium=premium)
    return model, 0, integers.wiener_hopf(amounts - premium, masses, POINTS)


def regimes(rng):
    """A regime may make a loss."""
    states = int(rng.integers(2, 4))
    transition = rng.dirichlet(np.ones(states), states)
    claims, waits, shares = rng.uniform(0.5, 2, (3, states))
    weights = np.linalg.matrix_power(transition, 1000)[0]
    level = (weights @ claims) / (weights * shares @ transition @ waits)
    premiums, state = level * shares * (1 + 10 ** rng.uniform(-2, 0)), int(rng.integers(states))
    model = rl.regime_switching(
        transition=transition,
        claims=[stats.expon(scale=mean) for mean in claims],
        waits=[stats.expon(scale=mean) for mean in waits],
        premium=premiums,
    )
    return model, state, exponentials.modulated(transition, claims, waits, premiums, POINTS, state)


FAMILIES = [erlang, two_exponentials, lattice, regimes]


def draw(seed):
    rng = np.random.default_rng(seed)
    model, state, truth = FAMILIES[seed % len(FAMILIES)](rng)
    span = rng.choice([1, 2, 4, 8, 16, rng.uniform(0.5, 20)])
    cells = rng.choice([16, 32, 128, 512])
    return on_grid(model, POINTS, cells, span, state, rng.choice([1e-2, 1e-6])), truth


def contains(found, truth: Truth):
    return bool(
        np.all(
            (found.lower <= truth.value + truth.error) & (truth.value - truth.error <= found.upper)
        )
    )


@pytest.mark.parametrize("seed", range(40))
def test_any_grid_holds_the_truth(seed):
    assert contains(*draw(seed))


@pytest.mark.parametrize("loading", [1e-4, 3e-3, 0.05])
def test_a_small_loading_takes_little_work(loading):
    model = rl.sparre_andersen(claims=stats.gamma(3, scale=1 / 3), waits=1, premium=1 + loading)
    u = np.array([0, 0.1, 1, 5]) / loading
    found = rl.ruin_probability(model, u, atol=1e-3, guaranteed=True, effort=0.1)
    assert_holds(found, exponentials.erlang_claims(3, 1 + loading, None, u).value, within=1e-3)


def test_a_move_without_a_claim_does_not_spoil_the_constant():
    """Claims less than 0 become a move of their own. The deficit stays exponential."""
    model = rl.cramer_lundberg(claims=stats.expon(-0.005), premium=1.01)
    found = rl.ruin_probability(model, [0, 50], atol=1e-3, guaranteed=True, effort=0.1)
    r = rl.adjustment_coefficient(model)
    assert_holds(found, (1 - r) * np.exp(-r * np.array([0, 50])), within=1e-3)


def between_nodes():
    """On its own lattice nothing is rounded, but ψ exp(Ru) still rises across each cell."""
    u = np.array([20, 20.999, 21, 21.001])
    found = on_grid(random_walk(0.499), u, cells=16, span=16)
    return holds(found, (0.499 / 0.501) ** (np.floor(u) + 1))


def ruined_from_beyond_the_grid():
    return contains(*draw(30))


def long_claims():
    return contains(*draw(1))


def far_nodes_are_bounded():
    """No claim reaches the grid from there, so N is 0, and the FFT gives it either sign."""
    layout = Layout(Problem(rl.discrete_time(claims=stats.uniform(), premium=0.6), 0, np.zeros(1)))
    root, (move,) = rl.adjustment_coefficient(layout.problem.model), layout.moves
    end, long = continuation._End(layout, 0.99 * root, "down"), layout.grid(0.01, 5, "down", 0)
    top, _ = end._paid(long, move, np.tile(np.arange(long.cells) < 100, (2, 1)))
    return bool(top.min() >= 0)


def no_slack_is_refused():
    model = rl.sparre_andersen(claims=stats.expon(), waits=1, premium=1 + 1e-6)
    layout = Layout(Problem(model, 0, np.zeros(1), atol=1e-3, guaranteed=True))
    return not next(continuation.attempts(layout, 1e8, np.zeros(1)), None)


ACROSS = continuation._across
test_it_is_needed = each_is_needed(
    (continuation, "ROUNDINGS", 1, between_nodes),
    (continuation, "_across", lambda n, *a: ACROSS(n * (n > 1), *a), ruined_from_beyond_the_grid),
    (continuation._End, "reach", lambda *_: 0.0, long_claims),
    (certificate, "FFT_ROUNDING", 0, far_nodes_are_bounded),
    (continuation, "LEAST_SLACK", -1, no_slack_is_refused),
)


def test_a_grid_too_coarse_to_keep_d_positive_proves_no_upper_end():
    assert on_grid(random_walk(0.1), [30], cells=16, span=32 + 1e-3).upper == 1
