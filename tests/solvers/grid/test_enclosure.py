"""Proven intervals."""

import numpy as np
import pytest
from scipy import stats

import ruinlib as rl
from tests.examples import (
    assert_holds,
    assert_overlap,
    cash_flows,
    classical,
    classical_psi,
    random_walk,
    switching,
    with_interest,
)


def proven(model, u, **options):
    found = rl.ruin_probability(model, u, guaranteed=True, **options)
    assert found.kind == "proven"
    return found


@pytest.mark.parametrize(("method", "atol"), [("pollaczek-khinchine", 1e-4), ("enclosure", 2e-3)])
def test_the_closed_form_is_enclosed(method, atol):
    u = [0, 0.37, 12]
    assert_holds(proven(classical(), u, atol=atol, method=method), classical_psi(u), within=atol)


@pytest.mark.parametrize("method", ["pollaczek-khinchine", "enclosure"])
def test_a_relative_tolerance_is_honoured_far_out(method):
    found = proven(classical(1), 65, atol=0, rtol=0.1, method=method)
    assert_holds(found, classical_psi(65, 1), within=0.1 * found.value)


def test_near_and_very_far_points_together():
    model, u = rl.cramer_lundberg(claims=stats.lomax(2), loading=0.1), [0, 1, 1e6]
    assert_overlap(proven(model, u, atol=1e-3), rl.ruin_probability(model, u))


def test_a_lattice_is_enclosed_tightly():
    found = proven(random_walk(), [0, 2.5], atol=1e-8)
    assert_holds(found, (2 / 3) ** np.array([1, 3]), within=1e-8)


@pytest.mark.parametrize(
    ("model", "state"),
    [
        (switching(), 0),
        (with_interest(), 1),
        (with_interest(1.8), 1),
        (cash_flows("end"), (0, 0)),
        (cash_flows("start"), (1, 0)),
        (rl.markov_interest(rates=[0.2], transition=[[1]], claims=stats.lomax(2), premium=1), 0),
    ],
)
def test_the_estimate_is_enclosed(model, state):
    estimate = rl.ruin_probability(model, [0.5, 2], state=state)
    assert_overlap(estimate, proven(model, [0.5, 2], state=state, atol=3e-3))


@pytest.mark.parametrize("interest", [stats.uniform(-0.5, 1), stats.lognorm(0.3, loc=-1), -0.1])
def test_any_interest_at_a_finite_horizon(interest):
    model, options = cash_flows("start", interest), {"state": (0, 1), "horizon": 4}
    estimate = rl.ruin_probability(model, [0, 1.7], **options)
    assert_overlap(estimate, proven(model, [0, 1.7], atol=1e-3, **options))


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (rl.discrete_time(claims=stats.lomax(2), premium=2), {}, "light tails"),
        (rl.inhomogeneous(claims=lambda k: stats.expon(), premium=2), {}, "function of k"),
        (with_interest(), {"state": 0, "time": 1}, "a time is covered only"),
    ],
)
def test_elsewhere_it_says_why_not(model, options, cause):
    with pytest.raises(ValueError, match=cause):
        proven(model, 1, atol=1e-2, **options)


def test_a_ceiling_is_tightened_by_the_whole_step_and_not_by_its_density_alone():
    total = rl.Compound(stats.binom(12, 0.102), stats.gamma(0.378))
    model = rl.discrete_time(claims=total, premium=2.98179)
    found = rl.ruin_probability(model, 0, atol=1e-3, guaranteed=True)
    assert found.lower <= 0.0219783618357637 <= found.upper  # By Spitzer's series.


def test_a_steep_tilt_does_not_lose_the_premium():
    model = rl.discrete_time(claims=stats.gamma(39400, scale=1 / 39400), premium=1.01783)
    found = rl.ruin_probability(model, 0, atol=1e-3, guaranteed=True)
    assert found.lower <= 0.000215901657481162 <= found.upper  # By Spitzer's series.
