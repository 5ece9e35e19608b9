"""Each way of saving work is missed without it, and pays for what it leaves out."""

from scipy import stats

import ruinlib as rl
from ruinlib.solvers import scales
from ruinlib.solvers.grid import ranges
from ruinlib.solvers.panels import galerkin
from ruinlib.solvers.panels import method as panels
from tests.needed import each_is_needed, holds, is_answered


def interest_that_just_covers_the_loss():
    model = rl.cramer_lundberg(claims=stats.expon(), premium=0.5204, force_of_interest=0.000107)
    return is_answered(rl.ruin_probability, model, [4509.34, 4839.24], effort=0.02)


def mostly_quiet_days():
    claims = rl.Empirical([130, 20, 45, 38, 360, 251, 322, 1490, 111, 580])
    model = rl.sparre_andersen(claims=claims, waits=stats.randint(1, 61), loading=0.2)
    return is_answered(rl.ruin_probability, model, [0, 500, 2000], time=365, effort=0.07)


def lingering_regimes():
    model = rl.regime_switching(
        transition=[[0.9931, 0.0019, 0.005], [0.0014, 0.9966, 0.002], [0.0027, 0.0009, 0.9964]],
        claims=[
            stats.pareto(9.29, scale=1.36),
            rl.Empirical([0.5, 0.75, 0.25], [0.37, 0.55, 0.08]),
            stats.beta(3.37, 0.992, scale=1.354),
        ],
        premium=[1.78, 0.7684, 1.263],
    )
    return is_answered(rl.ruin_probability, model, [0, 0.138], state=0, atol=1e-5, effort=0.06)


def tiny_value_beside_the_cut():
    model = rl.markov_interest(
        rates=[0.001], transition=[[1]], claims=stats.expon(), waits=stats.expon(), premium=1.1
    )
    found = rl.ruin_probability(model, 120, atol=1e-4, method="grid")
    return holds(found, 1.18411703e-8)  # By panels, to eight digits.


test_it_is_needed = each_is_needed(
    (panels, "break_even", lambda *_: None, interest_that_just_covers_the_loss),
    (galerkin, "GROWTH_NODES", galerkin.MODES + 4, interest_that_just_covers_the_loss),
    (scales, "_is_quiet", lambda _: False, mostly_quiet_days),
    (ranges, "NEGLIGIBLE_SHARE", 0, lingering_regimes),
    (ranges, "CUT_SAFETY", 0, tiny_value_beside_the_cut),
)
