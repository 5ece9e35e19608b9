"""Netting leaves out left tails. That of a wait may be the only way to ruin."""

from scipy import stats

import ruinlib as rl
from ruinlib.solvers import netting
from tests.needed import each_is_needed, holds

NARROW_WAITS = stats.gamma(1e4, scale=11.3e-4)


def best_estimate(model, u, **options):
    try:
        return rl.ruin_probability(model, u, effort=0.003, **options)
    except rl.AccuracyError as failure:
        return failure.estimate


def ruin_by_a_short_wait(**options):
    model = rl.sparre_andersen(claims=10, waits=NARROW_WAITS, premium=1)
    return holds(best_estimate(model, 0, horizon=1, **options), NARROW_WAITS.cdf(10))


def short_wait_at_a_fine_tolerance():
    return ruin_by_a_short_wait(atol=1e-13)


def a_fine_tolerance_with_narrow_waits():
    waits = rl.Empirical([1, 10.02, 10.2], [1e-25, 0.5, 0.5])
    model = rl.sparre_andersen(claims=10, waits=waits, premium=1)
    found = best_estimate(model, 1, horizon=2, atol=1e-30)
    return holds(found, 2e-25) and found.error < 1e-29


def test_a_proof_allows_for_a_short_wait():
    assert ruin_by_a_short_wait(guaranteed=True, atol=1e-3)


def test_a_bound_with_refunds_allows_for_a_short_wait():
    waits = stats.gamma(1e4, scale=1e-3)
    model = rl.sparre_andersen(claims=rl.Empirical([-1, 8.9]), waits=waits, premium=1)
    assert float(rl.bounds.inhomogeneous_mgf(model, 0.1)) > waits.cdf(8.8) / 2


test_it_is_needed = each_is_needed(
    (netting, "SHORT_WAITS_ERROR", 0, ruin_by_a_short_wait),
    (netting, "UNSEEN_MASS", 1e-22, short_wait_at_a_fine_tolerance),
    (netting, "LEAST_ATOL", 0, a_fine_tolerance_with_narrow_waits),
)
