"""The allowances and guards of the ladder, its contours and Chernoff's ceiling."""

import math

import numpy as np
import pytest
from scipy import special, stats

import ruinlib as rl
from ruinlib.solvers import problem
from ruinlib.solvers.classical import chernoff, contours, ladder
from ruinlib.solvers.problem import Problem
from ruinlib.solvers.rounding import Approximation
from tests.examples import classical
from tests.needed import each_is_needed, holds, is_answered
from tests.trial.exact.exponentials import modulated
from tests.trial.families.books import exponential_book

EXP = stats.expon()


def by_ladder(model, u, state=0):
    answer = next(ladder.solve(Problem(model, state, np.array(u, float)))).run()
    return answer and answer.estimate


def rare_phase():
    claims = rl.Mixture([EXP, stats.expon(scale=2.96)], [0.99999997, 3e-8])
    model = rl.sparre_andersen(claims=claims, waits=100.0, premium=0.025699999999999997)
    return holds(by_ladder(model, [45.1]), 8.79386113954684e-15)  # By residues.


def test_long_erlang_claims():
    model = rl.sparre_andersen(claims=stats.gamma(37, scale=1 / 37), waits=1, premium=1.276)
    assert holds(rl.ruin_probability(model, 0), 0.06094823038935)  # From Lambert's function.


def two_regimes(switch, premiums):
    """The truths for these models are from the eigenvectors of their fluid, in 50 digits."""
    return rl.regime_switching(
        transition=[[1 - switch, switch], [2 * switch, 1 - 2 * switch]],
        claims=[EXP, stats.expon(scale=2)],
        waits=EXP,
        premium=premiums,
    )


def slow_mode_left_in():
    claims = rl.Mixture([EXP, stats.expon(scale=132)], [1 - 1e-9, 1e-9])
    model = rl.sparre_andersen(claims=claims, waits=stats.uniform(0.9603, 0.0794), premium=1.00749)
    return holds(by_ladder(model, [40]), 0.544504752403151)  # By residues.


def rare_switch():
    return holds(by_ladder(two_regimes(2.0**-26, [1, 1e5]), [0]), 0.9998779594832929)


def false_solution():
    found = by_ladder(two_regimes(2.0**-20, [0.75, 6]), [0])
    return found is None or holds(found, 0.9999983310985947)


def wild_acceleration():
    chain = [
        [0.9933, 0.0048, 0.0018, 0.0001],
        [0.0029, 0.991, 0.0052, 0.0009],
        [0.0046, 0.0015, 0.9905, 0.0034],
        [0.003, 0.0024, 0.0003, 0.9943],
    ]
    claims, waits = [21340.8, 27027, 102492, 150228], [0.545, 1.93, 0.875, 0.977]
    premiums = [93387.762, 36972.7254, 15182.2944, 149092.164]
    model = rl.regime_switching(
        transition=chain,
        claims=[stats.expon(scale=mean) for mean in claims],
        waits=[stats.expon(scale=mean) for mean in waits],
        premium=premiums,
    )
    found, truth = by_ladder(model, [0], 2), modulated(chain, claims, waits, premiums, [0], 2)
    return found is not None and bool(abs(found.value - truth.value) <= found.error + truth.error)


def small_discount():
    model = rl.sparre_andersen(claims=EXP, waits=stats.gamma(0.5, scale=2), premium=1)
    return is_answered(rl.ruin_probability, model, 300, time=1e6, method="ladder")


def erlang_time_holds(phases, time, rtol, bias=0.0):
    """Invert the transform of a time of ruin that has an Erlang law; it may be slightly off."""
    posed = Problem(classical(), 0, np.ones(1), time=time, atol=0, rtol=rtol)

    def discounted(rate, u):
        value = np.full(len(u), (1 + bias) * (1 + rate) ** -phases)
        return Approximation(value, 1e-15 * abs(value))

    for attempt in contours.attempts(posed, discounted, "test", 1.0):
        answer = attempt.run()
        if answer and posed.shortfall(answer.estimate) <= 1:
            return holds(answer.estimate, special.gammainc(phases, time))
    return False


def far_below_the_bound():
    return all(erlang_time_holds(200, time, 0.01) for time in range(40, 120, 10))


def noisy_transform():
    return erlang_time_holds(50, 5, 1e-5, bias=9e-7)


test_it_is_needed = each_is_needed(
    (ladder, "RARE_PHASE", 0, rare_phase),
    (ladder, "PASS_ROUNDING", 0, slow_mode_left_in),
    (ladder, "mixing_time", lambda _: 0, rare_switch),
    (ladder, "RESULT_SLACK", math.inf, false_solution),
    (ladder, "_is_substochastic", lambda _, below, __: True, wild_acceleration),
    (ladder, "EASY_DISCOUNT", 1e-200, small_discount),
    (contours, "OVERSTATEMENT", 1, far_below_the_bound),
    (problem, "LEAST_SHARE_OF_VALUE", 0, noisy_transform),
)


def test_a_rare_switch_between_similar_premiums():
    assert holds(by_ladder(two_regimes(2.0**-26, [1, 3]), [0]), 0.9998780339183693)


@pytest.mark.parametrize("loading", [2.0**-10, 2.0**-20])
def test_an_error_in_the_decay_acts_over_a_long_deficit(loading):
    claims = rl.Mixture([EXP, stats.expon(scale=2**10)], [1 - 2.0**-10, 2.0**-10])
    model = rl.regime_switching(
        transition=[[0.5, 0.5], [0.25, 0.75]],
        claims=claims,
        waits=EXP,
        premium=claims.mean() * (1 + loading),
    )
    assert holds(by_ladder(model, [0]), 1 / (1 + loading))


@pytest.mark.parametrize("time", [2, 5, 8])
def test_a_shifted_contour_counts_the_later_values(time):
    assert erlang_time_holds(20, time, 0.1)


def test_the_search_for_chernoffs_growth_lands_beyond_its_root():
    for r in np.linspace(0.3, 0.95, 40):
        exact = r / (1 - r) - 1.25 * r
        assert exact <= chernoff._growth(classical(), r, 100 * exact) < exact * (1 + 1e-6)


def test_chernoffs_ceiling_is_not_claimed_under_negative_interest():
    model = rl.markov_interest(rates=[-0.99], transition=[[1]], claims=EXP, waits=EXP, premium=1)
    assert chernoff.ceiling_in_time(model, np.array([200.0]), 10.0, 1e-13) == 1


def test_a_point_under_the_ceiling_keeps_it_as_its_upper_end():
    found = rl.ruin_probability(classical(), 80, time=4)
    assert found.kind == "proven"
    assert holds(found, exponential_book(1.25, [80], 4).value)
