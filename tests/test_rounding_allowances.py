"""Allowances for rounding and for chance, each with a case that goes wrong without it."""

import numpy as np
from scipy import stats

import ruinlib as rl
from ruinlib._numerics import TIE
from ruinlib.bounds import _hypotheses
from ruinlib.bounds.inhomogeneous import _walk
from ruinlib.models import chains
from ruinlib.questions import ties
from ruinlib.solvers import far_end, margins, second_opinion
from ruinlib.solvers.panels import galerkin
from ruinlib.solvers.problem import Problem
from ruinlib.solvers.steps import Step
from tests.needed import each_is_needed, holds, is_answered

CLASSICAL = Problem(rl.cramer_lundberg(claims=stats.expon(), loading=0.2), 0, np.ones(1))


def casts_no_doubt(problem, tail):
    """Show the examiner a method whose tail of an exponential claim is `tail`."""
    curves = [second_opinion.NOTHING, second_opinion.Curve(tail, np.array([0, np.inf]))]
    examiner = second_opinion.Examiner(problem, np.ones(1), np.zeros(1))
    examiner.from_points(Step(problem.model.moves(), "end"), lambda move: curves)
    return not examiner.opinion().doubt.any()


def a_residual_that_oscillates():
    return casts_no_doubt(CLASSICAL, lambda x: np.exp(-x) + 1e-6 * np.sin(1e3 * x))


def a_residual_that_is_rounding():
    periods = Problem(rl.discrete_time(claims=stats.expon(), premium=2), 0, np.ones(1))
    return casts_no_doubt(periods, lambda x: np.exp(-x * (1 + TIE)) * (1 + 1e-14))


def probes_that_differ_by_rounding():
    return not far_end.end_effect(CLASSICAL, np.array([0.3]), np.array([0.1 + 0.2])).any()


def interest_that_ends_inside_a_cell():
    model = rl.discrete_time(claims=stats.expon(), premium=1, interest=stats.uniform(0, 0.2))
    options = {"horizon": 1, "atol": 1e-10, "method": "panels", "effort": 0.02}
    return is_answered(rl.ruin_probability, model, 3, **options)


def a_tie_with_zero():
    walk = rl.discrete_time(claims=rl.Empirical([0, 2], [0.6, 0.4]), premium=1)
    return holds(rl.ruin_probability(walk, 3, ruin_at_zero=True), 8 / 27)


def a_capital_that_ties_with_the_worst_claims():
    model = rl.discrete_time(claims=rl.Empirical([0, 0.1]), premium=0)
    return rl.ruin_probability(model, 0.3, horizon=3).method == "exact"


def cumulants_that_differ_by_rounding():
    return not _walk._goes_up_and_down(np.array([0.3, 0.1 + 0.2, 0.3]))


def an_mgf_that_is_finite_at_its_end():
    moves = rl.cramer_lundberg(claims=stats.invgauss(1), loading=5).moves()
    r = _hypotheses.within_domain(moves[0].claim.mgf_limit() * (1 + 1e-12), moves)
    return np.isfinite(moves[0].claim.log_mgf(r))


def a_staircase_on_a_rough_mesh():
    claims = rl.Mixture([42.3, stats.gamma(492_000, scale=1 / 492_000)], [0.48, 0.52])
    model = rl.discrete_time(claims=claims, premium=35.370407167648673)
    found = rl.ruin_probability(model, 0, horizon=160, atol=0.1)
    return holds(found, 0.49423447318420893)  # By Spitzer's series.


def test_a_staircase_far_below_the_tolerance():
    narrow = stats.gamma(724000, scale=1 / 724000)
    claims = rl.Mixture([1.36, narrow], [4e-08, 0.99999996])
    model = rl.discrete_time(claims=claims, premium=1.046132903543285)
    assert holds(rl.ruin_probability(model, 0, horizon=8), 2.80071411585735e-07)


def test_paths_that_cluster_under_a_small_rate_of_interest():
    model = rl.markov_cash_flows(
        premiums=[406, 665],
        premium_transition=[[0.9906, 0.0094], [0.0046, 0.9954]],
        claims=[158.9, 738.5],
        claim_transition=[[0.11, 0.89], [0.52, 0.48]],
        interest=rl.Empirical([0.0784, 0.0024], [0.3, 0.7]),
        timing="end",
    )
    u = [0, 11.0775, 1716.75]
    found = rl.ruin_probability(model, u, state=(1, 1), horizon=6, atol=0, rtol=1e-3)
    assert found.lower[2] <= 5.34749095050498e-05 <= found.upper[2]  # From every path.


def test_survival_from_zero_is_as_unsure_as_the_adjustment_coefficient():
    near, far = 0.0732876712328767, 0.0592465753424657
    switches = np.array([[0, near, far], [near, 0, far], [far, near, 0]])
    generator = switches - (near + far) * np.eye(3)
    mixed = rl.Mixture([stats.expon(scale=14.7918), stats.expon(scale=188.68)], [0.22, 0.78])
    model = rl.markov_modulated(
        generator,
        [0.636986301369863, 0.181506849315068, 0.154794520547945],
        [mixed, stats.gamma(4, scale=4.45), stats.gamma(3, scale=5.9274)],
        [45.1295835616438, 0.0, 62.0744520547945],
    )
    # By the eigenvalues of the fluid queue, in 50 digits.
    assert holds(rl.ruin_probability(model, 0, state=2), 0.9914164827813635)


def test_ten_million_switches_on_the_way_to_ruin():
    scales = [stats.weibull_min(1, scale=scale) for scale in (22348.0, 43512.0)]
    claims = [rl.Mixture(scales, [0.71, 0.29]), stats.gamma(3, scale=4928.4)]
    generator = [[-788.0, 788.0], [1510.0, -1510.0]]
    model = rl.markov_modulated(generator, [1.29, 1.4], claims, [19810.392, 53765.884])
    found = rl.ruin_probability(model, [1864800.0, 20868000.0, 23828000.0], state=0, atol=1e-9)
    assert found.lower[0] <= 0.622947294782823 <= found.upper[0]  # By eigenvalues.


test_each_is_needed = each_is_needed(
    (margins, "ROUGH_SAFETY", 1, a_staircase_on_a_rough_mesh),
    (second_opinion, "STANDARD_ERRORS", 0, a_residual_that_oscillates),
    (second_opinion, "ROUNDING", 0, a_residual_that_is_rounding),
    (far_end, "PROBE_ROUNDING", 0, probes_that_differ_by_rounding),
    (galerkin, "GROWTH_MARGIN", 1, interest_that_ends_inside_a_cell),
    (ties, "HAIR", 1e-14, a_tie_with_zero),
    (chains, "LEFT_OF_TIE", 0, a_capital_that_ties_with_the_worst_claims),
    (_walk, "_WOBBLE", 0, cumulants_that_differ_by_rounding),
    (_hypotheses, "EDGE_MARGIN", 0, an_mgf_that_is_finite_at_its_end),
)
