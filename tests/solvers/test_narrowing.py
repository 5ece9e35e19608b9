"""How a proof chooses its grids, and when it gives up."""

import numpy as np
import pytest
from scipy import stats

import ruinlib as rl
from ruinlib.budgets import DEFAULT_WORK
from ruinlib.solvers import narrowing, work
from tests.examples import assert_holds, classical, classical_psi, with_interest

GAMMA = rl.cramer_lundberg(claims=stats.gamma(2), loading=1)


def cost(model, u, **options):
    with work.metered() as meter:
        rl.ruin_probability(model, u, guaranteed=True, **options)
    return meter.spent


@pytest.mark.parametrize(
    ("model", "u", "options"),
    [
        (GAMMA, [2, 30], {"atol": 1e-5}),
        (GAMMA, [1, 3, 9, 27], {"atol": 1e-5}),
        (GAMMA, [2, 25], {"atol": 1e-3, "time": 1}),
        (with_interest(), [2, 40], {"atol": 1e-3, "horizon": 5, "state": 0}),
    ],
)
def test_points_together_cost_no_more_than_one_by_one(model, u, options):
    """At worst they are solved one by one, and the first grid is read at a few points too many."""
    assert cost(model, u, **options) <= 1.001 * sum(cost(model, x, **options) for x in u)


def test_a_near_point_that_needs_a_fine_grid_waits_for_a_short_one():
    assert narrowing.worth_closing(np.array([30, 3, 0.5]), np.array([1, 10, 100])) == 3
    assert narrowing.worth_closing(np.array([3.2, 3, 0.5]), np.array([1, 10, 100])) == 3.2


@pytest.mark.parametrize("method", ["pollaczek-khinchine", "enclosure"])
def test_a_hopeless_proof_ends_early_with_an_interval_and_true_advice(method):
    options = {"guaranteed": True, "method": method}
    with work.metered(0.1) as meter, pytest.raises(rl.AccuracyError) as failure:
        rl.ruin_probability(classical(), 5, atol=1e-9, **options)
    assert meter.spent < 0.1 * DEFAULT_WORK / 2
    assert "effort" not in str(failure.value)
    assert_holds(failure.value.estimate, classical_psi(5), within=1e-2)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (classical(), {"atol": 1e-5}),
        (classical(), {"atol": 1e-3, "time": 3}),
        (with_interest(), {"atol": 2e-4, "horizon": 5, "state": 0}),
    ],
)
def test_more_effort_is_advised_where_it_helps(model, options):
    effort = cost(model, 5, **options) / DEFAULT_WORK / 3
    with pytest.raises(rl.AccuracyError, match="more work"):
        rl.ruin_probability(model, 5, guaranteed=True, effort=effort, **options)
    found = rl.ruin_probability(model, 5, guaranteed=True, effort=10 * effort, **options)
    assert found.error <= options["atol"]


def test_a_wide_interval_about_a_tiny_value_is_not_taken_for_hopeless():
    model = rl.discrete_time(claims=stats.expon(), premium=1.1)
    found = rl.ruin_probability(model, 150, horizon=200, guaranteed=True, atol=1e-7, effort=0.1)
    assert found.upper < 2e-7


def test_ruin_by_a_fall_far_smaller_than_a_cell_is_proven():
    model = rl.cramer_lundberg(claims=stats.expon(), premium=1.2, volatility=0.005)
    found = rl.ruin_probability(model, [0, 1], horizon=2, atol=0.01, guaranteed=True, effort=0.01)
    assert found.lower[0] > 1 - 1e-9
