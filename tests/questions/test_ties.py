"""Ruin at a surplus of exactly zero."""

import numpy as np
import pytest
from scipy import stats

import ruinlib as rl
from ruinlib.questions import ties
from tests.needed import each_is_needed, is_answered


def walk(unit=1.0):
    return rl.discrete_time(claims=rl.Empirical([0, 2 * unit], [0.6, 0.4]), premium=unit)


@pytest.mark.parametrize("unit", [1e-5, 0.1, 3e8])
def test_the_gamblers_ruin(unit):
    found = rl.ruin_probability(walk(unit), unit * np.array([0, 1, 1.5, 3]), ruin_at_zero=True)
    assert found.value == pytest.approx([0.8, 2 / 3, 4 / 9, 8 / 27], abs=1e-6)


def test_a_walk_made_of_refunds():
    model = rl.discrete_time(claims=rl.Empirical([-1, 1], [0.6, 0.4]), premium=0)
    found = rl.ruin_probability(model, [0, 2], ruin_at_zero=True)
    assert found.value == pytest.approx([0.8, 4 / 9], abs=1e-6)


def test_the_other_questions_take_it():
    options = {"ruin_at_zero": True}
    assert rl.mean_ruin_time(walk(), 2, **options).value == pytest.approx(2 / 0.2, rel=1e-4)
    by_step = rl.ruin_time_distribution(walk(), 1, 9, **options).value
    assert by_step[:3] == pytest.approx([0.4, 0, 0.096], abs=1e-9)
    drawn = rl.simulate(walk(), [0, 1], seed=1, **options)
    assert (drawn.lower < [0.8, 2 / 3]).all()
    assert (drawn.upper > [0.8, 2 / 3]).all()


@pytest.mark.parametrize(("target", "horizon", "point"), [(0.1, None, 5), (0, 3, 3)])
def test_the_capital_is_just_above_a_point_of_the_lattice(target, horizon, point):
    capital = rl.required_capital(walk(), target, horizon=horizon, ruin_at_zero=True)
    assert capital.lower <= point < capital.value < point + 1e-3
    enough = rl.ruin_probability(walk(), capital.value, horizon=horizon, ruin_at_zero=True)
    assert enough.value <= target


def test_a_surplus_whose_interest_pays_the_worst_claim_stays_safe():
    model = rl.discrete_time(claims=rl.Empirical([0, 3], [1, 99]), premium=1, interest=0.1)
    assert rl.ruin_probability(model, 20, ruin_at_zero=True).value == 0


def test_an_atom_beside_a_density():
    claims = rl.Mixture([1, stats.expon()], [0.3, 0.7])
    model = rl.discrete_time(claims=claims, premium=1)
    found = rl.ruin_probability(model, 0, horizon=1, ruin_at_zero=True)
    assert found.lower <= 0.3 + 0.7 / np.e <= found.upper
    with pytest.raises(rl.AccuracyError, match="not that accurate"):
        rl.ruin_probability(model, 0, horizon=1, ruin_at_zero=True, atol=1e-12)


def test_amounts_too_far_apart_for_ties_are_refused():
    model = rl.discrete_time(claims=rl.Empirical([0, 2, 1e9], [1, 1, 1e-12]), premium=1)
    with pytest.raises(ValueError, match="cannot tell a tie"):
        rl.ruin_probability(model, 0, horizon=2, ruin_at_zero=True)


def test_a_surplus_of_many_claims_is_a_hair_smaller_too():
    model = rl.discrete_time(claims=rl.Empirical([0, 1], [1e-3, 1 - 1e-3]), premium=0)
    found = rl.ruin_probability(model, 100, horizon=100, ruin_at_zero=True)
    assert found.value == pytest.approx(0.999**100)


def far_atom_with_next_to_no_mass():
    model = rl.discrete_time(claims=rl.Empirical([0, 2, 1e9], [1, 1, 1e-20]), premium=1)
    return is_answered(rl.ruin_probability, model, 0, horizon=2, ruin_at_zero=True)


def gap_that_is_no_tie():
    model = rl.discrete_time(claims=rl.Empirical([0, 0.99, 1e9], [1, 1, 1e-12]), premium=1)
    try:
        return rl.ruin_probability(model, 0, horizon=1, ruin_at_zero=True).value < 1e-6
    except ValueError:
        return True


test_it_is_needed = each_is_needed(
    (ties, "LIGHTEST_ATOM", 0, far_atom_with_next_to_no_mass),
    (ties, "THICKEST_HAIR", 1, gap_that_is_no_tie),
)
