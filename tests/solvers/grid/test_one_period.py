"""One fixed period is read from the claims' tails."""

import numpy as np
import pytest
from scipy import stats

import ruinlib as rl
from tests.examples import assert_holds


@pytest.mark.parametrize("guaranteed", [False, True])
def test_narrow_parts_far_apart_cost_nothing(guaranteed):
    narrow, wide = stats.uniform(1580, 4), stats.lomax(3, scale=5e5)
    claims = rl.Mixture([narrow, wide, 1582.1], [0.2, 0.7, 0.1])
    model, u = rl.discrete_time(claims=claims, premium=1370), np.array([0, 212.1, 1e6])
    found = rl.ruin_probability(model, u, horizon=1, guaranteed=guaranteed, atol=1e-9, effort=1e-3)
    truth = 0.2 * narrow.sf(u + 1370) + 0.7 * wide.sf(u + 1370) + [0.1, 0, 0]
    assert_holds(found, truth, within=1e-9)


def test_the_margin_for_ties_is_no_part_of_a_density():
    # The last point lies on the pole, where only a grid's second opinion can settle the error.
    claims, u = stats.beta(3.64, 0.506, 0, 2.84e7), np.array([13_399_500, 13_400_000])
    model = rl.discrete_time(claims=claims, premium=1.5e7)
    found = rl.ruin_probability(model, u, horizon=1, atol=1e-9, method="grid")
    assert_holds(found, claims.sf(u + 1.5e7))


def test_the_rounding_of_the_amount_counts():
    model = rl.discrete_time(claims=stats.uniform(1e6, 1), premium=1e6)
    assert_holds(rl.ruin_probability(model, 0.1, horizon=1, guaranteed=True), 0.9)


def test_interest_and_the_first_state_count():
    model = rl.markov_interest(
        rates=[0, 0.5], transition=[[1, 0], [0.2, 0.8]], claims=stats.expon(), waits=1, premium=1
    )
    truth = 0.2 * np.exp(-3) + 0.8 * np.exp(-4)
    assert_holds(rl.ruin_probability(model, 2, state=1, horizon=1), truth, within=1e-12)


@pytest.mark.parametrize("claims", [stats.beta(16, 11.4), stats.triang(0.25), stats.beta(2, 4)])
def test_a_tail_that_fades_out_keeps_its_digits(claims):
    u = claims.isf([1e-9, 1e-12, 1e-15]) - 0.5
    found = rl.ruin_probability(rl.discrete_time(claims=claims, premium=0.5), u, horizon=1)
    is_triangle = claims.dist.name == "triang"  # SciPy takes its tail from the cdf.
    assert_holds(found, (0.5 - u) ** 2 / 0.75 if is_triangle else claims.sf(u + 0.5))


def test_a_proof_claims_no_more_digits_than_a_long_list_has():
    model = rl.discrete_time(claims=stats.nbinom(7120, 0.571), premium=5543)
    found = rl.ruin_probability(model, 0, horizon=1, guaranteed=True)
    assert_holds(found, stats.nbinom(7120, 0.571).sf(5543))
