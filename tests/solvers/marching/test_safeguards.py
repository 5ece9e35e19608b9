"""Each safety factor of the march prevents a miss, and each rule for its grid saves work."""

from functools import partial
from unittest import mock

import numpy as np
import pytest
from scipy import stats

import ruinlib as rl
from ruinlib.solvers import rounding
from ruinlib.solvers.marching import clock, cubics, doubts, mesh, method
from tests.needed import each_is_needed, holds, is_answered
from tests.trial.exact.calendar import Transition, erlang_waits

marched = partial(rl.ruin_probability, method="march")
WEIBULL = stats.weibull_min(1.3)


def holds_unwidened(claims, premium, u, time, atol):
    """Compare with Seal's formula, without the widening that could hide another guard's loss."""
    model = rl.cramer_lundberg(claims=claims, premium=premium)
    truth = rl.ruin_probability(model, u, time=time, method="seal").value
    with mock.patch.object(method, "SHARE_OF_SPARE", 0):
        return holds(marched(model, u, time=time, atol=atol), truth)


def wandering_limits():
    return holds_unwidened(rl.Empirical([5, 6]), 7.1, 2.84, 1.16, 1e-6)


def first_claim_just_too_large():
    return holds_unwidened(rl.Empirical([1, 2], [0.8, 0.2]), 2.8, 0.999, 2.5, 4e-7)


def almost_nothing_left_at_the_end():
    """A claim leaves 0.01 of the whole premium, which comes in far less than a tick."""
    return holds_unwidened(1.25, 1.26, 0, 1, 1e-5)


def limits_that_agree_by_chance():
    values, masses = [0, 2, 3], [0.26, 0.31, 0.43]
    model = rl.sparre_andersen(
        claims=rl.Empirical(values, masses), waits=stats.gamma(2, scale=0.5), premium=3.9
    )
    moves = [Transition(0, 0, p, x, 1, 3.9) for x, p in zip(values, masses, strict=True)]
    with mock.patch.object(mesh, "FEWEST_TICKS", 12):
        found = marched(model, 1, time=1.3, atol=1e-7)
    return holds(found, erlang_waits(moves, 2, 3.9, [1], 1.3).value)


def atom_at_the_very_end():
    """The premium in the whole time pays two claims at the limit."""
    model = rl.sparre_andersen(claims=stats.expon(), waits=stats.uniform(0, 2), premium=1)
    return is_answered(marched, model.reinsure(limit=1, loading=-1), [0, 1], time=2, effort=0.01)


def time_far_shorter_than_a_wait():
    model = rl.sparre_andersen(claims=stats.uniform(0, 2), waits=stats.uniform(0, 2), premium=1.2)
    return is_answered(marched, model, [0, 1.99, 0.5], time=0.02, atol=1e-9, effort=0.005)


def beside_a_kink_of_the_lattice():
    claims = rl.Mixture([1, stats.expon()], [0.5, 0.5])
    model = rl.sparre_andersen(claims=claims, waits=WEIBULL, premium=1.25)
    return is_answered(marched, model, [0.51, 1.49], time=2, effort=0.005)


def narrow_claims():
    model = rl.sparre_andersen(claims=stats.lognorm(0.02), waits=WEIBULL, loading=0.2)
    return is_answered(rl.ruin_probability, model, [0, 2], time=12, atol=1e-5, effort=0.01)


def too_many_funds():
    claims = rl.Empirical(np.random.default_rng(0).lognormal(5.5, 0.5, 100).round())
    model = rl.sparre_andersen(claims=claims, waits=WEIBULL, loading=0.2)
    return is_answered(marched, model, [0, 300], time=8, atol=1e-4, effort=0.015)


test_it_is_needed = each_is_needed(
    (rounding, "WANDERING_SAFETY", 1, wandering_limits),
    (doubts, "FIRST_CLAIM_SAFETY", 0, first_claim_just_too_large),
    (clock, "TO_SECOND_TICK", np.zeros(2), almost_nothing_left_at_the_end),
    (method, "SHARE_OF_SPARE", 0, limits_that_agree_by_chance),
    (mesh, "FINEST_LATTICE", 1e-9, atom_at_the_very_end),
    (mesh, "CELLS_IN_TIME", 1e-9, time_far_shorter_than_a_wait),
    (mesh, "FEWEST_TICKS", 3, time_far_shorter_than_a_wait),
    (cubics, "within_periods", lambda at, _: cubics.centred(at), beside_a_kink_of_the_lattice),
    (method, "NARROW", 0, narrow_claims),
    (method, "EXACT_ALLOWANCE", np.inf, too_many_funds),
)


def test_nearly_constant_waits_blur_the_funds_and_not_the_time():
    model = rl.sparre_andersen(claims=stats.expon(), waits=stats.uniform(0.97, 0.06), premium=1.2)
    assert is_answered(marched, model, [0, 3], time=2.5, effort=0.02)


@pytest.mark.parametrize(("changes", "error"), [([16, 4, 0], 4), ([8, 4, 0], 16), ([4, 0], 16)])
def test_only_a_steady_fall_narrows_the_error_of_wandering_limits(changes, error):
    values = [0.0]
    for limit in np.cumsum([0, *changes]):
        values.append((3 * limit + values[-1]) / 4)
    levels = [rounding.Approximation(np.array([value]), np.zeros(1)) for value in values]
    assert rounding.extrapolate(levels, wandering=True).error == error
