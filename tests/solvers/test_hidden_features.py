"""Features that every level of a mesh can miss alike, against values found another way."""

import itertools
import math

import numpy as np
import pytest
from scipy import signal, stats

import ruinlib as rl
from tests.examples import assert_holds

SAMPLE = rl.Empirical(np.random.default_rng(0).gamma(20, 100, 100_000).round())


@pytest.mark.parametrize(
    ("claims", "premium", "u", "horizon", "truth"),
    [  # By Wiener-Hopf factorisation, or by exact recursion.
        (stats.nbinom(20, 0.01), 2178, [0, 1000], None, [0.5014085174934113, 0.09718057837697702]),
        (stats.geom(0.0005), 2500, 5000, None, 0.24826908183346486),
        (stats.randint(0, 4001), 2400, 0, 3, 0.5212523442488544),
        (SAMPLE, 2200, 500, None, 0.23153796628752998),
        # By Spitzer's series, with the Poisson tails summed term by term.
        (stats.poisson(1e6), 1_001_000, 0, None, 0.1993454075131),
    ],
)
def test_large_integer_totals(claims, premium, u, horizon, truth):
    model = rl.discrete_time(claims=claims, premium=premium)
    assert_holds(rl.ruin_probability(model, u, horizon=horizon), truth, slack=1e-10)


def test_the_capital_for_integer_totals():
    model = rl.discrete_time(claims=stats.nbinom(50, 0.01), premium=5200)
    assert float(rl.required_capital(model, 0.005)) == pytest.approx(5134, abs=0.02)


def by_running_total(masses, premium, u, steps):
    """Follow the law of the claims so far; it is ruined where it exceeds u + n premium."""
    alive = np.ones(1)
    for n in range(1, steps + 1):
        alive = signal.fftconvolve(alive, masses)[: math.floor(u + n * premium) + 1]
    return 1 - alive.sum()


@pytest.mark.parametrize(("horizon", "steps"), [(7, 7), (None, 120)])
def test_integer_totals_with_a_premium_off_the_lattice(horizon, steps):
    claims, premium, u = stats.nbinom(20, 0.05), 447 + math.sqrt(0.1), [0, 0.5, 130.25]
    truth = [by_running_total(claims.pmf(np.arange(2000)), premium, x, steps) for x in u]
    model = rl.discrete_time(claims=claims, premium=premium)
    assert_holds(rl.ruin_probability(model, u, horizon=horizon), truth, slack=1e-12)


def test_regimes_whose_premiums_have_different_phases():
    claims, premiums, horizon = stats.binom(900, 0.1), [93 + math.pi / 10, 95 + math.e / 10], 4
    model = rl.regime_switching(transition=[[0.5, 0.5]] * 2, claims=claims, premium=premiums)
    truth = 0
    for later in itertools.product(premiums, repeat=horizon - 1):
        alive = np.ones(1)
        for funds in np.cumsum([premiums[0], *later]):
            alive = np.convolve(alive, claims.pmf(np.arange(200)))[: math.floor(funds) + 1]
        truth += (1 - alive.sum()) / 2 ** (horizon - 1)
    assert_holds(rl.ruin_probability(model, 0, state=0, horizon=horizon), truth, slack=1e-13)


@pytest.mark.parametrize("method", ["auto", "panels", "grid"])
@pytest.mark.parametrize(
    ("claims", "premium"), [(stats.lognorm(0.003), 1.013), (stats.gamma(10_000), 10_480)]
)
def test_narrow_totals(claims, premium, method):
    model = rl.discrete_time(claims=claims, premium=premium)
    assert_holds(rl.ruin_probability(model, 0, horizon=1, method=method), claims.sf(premium))


def test_a_heavy_tail_far_out():
    model = rl.cramer_lundberg(claims=stats.lomax(3.5), loading=0.2)
    found = rl.ruin_probability(model, 1e5, atol=0, rtol=1e-3)
    assert_holds(found, 1.581362880796552e-12, within=1.6e-15)  # By the branch-cut integral.


@pytest.mark.parametrize("method", ["panels", "grid"])
def test_a_rare_catastrophe_beyond_the_range(method):
    """Otherwise the surplus only rises, and never far enough to pay for it."""
    claims = rl.Mixture([stats.uniform(), 1e7], [1 - 2e-8, 2e-8])
    model = rl.discrete_time(claims=claims, premium=1.5)
    found = rl.ruin_probability(model, 0, horizon=200, method=method)
    assert_holds(found, -math.expm1(200 * math.log1p(-2e-8)))


def test_a_range_of_many_decades_under_a_very_heavy_tail():
    """Far out, ψ is the claims' stop-loss premium over the profit, to a relative u^-0.2."""
    model = rl.cramer_lundberg(claims=stats.lomax(1.2), loading=0.3)
    found = rl.ruin_probability(model, [0, 1e30], atol=1e-9, method="panels")
    assert_holds(found, [1 / 1.3, 1e30**-0.2 / 0.3], within=1e-9, slack=1e-10)


def test_two_short_ranges_are_not_padded_to_one():
    fair = rl.discrete_time(claims=rl.Empirical([0, 2]), premium=1)
    assert_holds(rl.ruin_probability(fair, 0, horizon=1000), 1 - math.comb(1000, 500) / 2**1000)


def test_the_end_of_a_lattice_is_judged_on_the_lattice():
    model = rl.discrete_time(claims=rl.Empirical([121_496, 121_553], [16, 84]), premium=121_545)
    found = rl.ruin_probability(model, [0.001, 494.001, 1930])
    assert abs(found.value[2] - 2.33824722359422e-05) <= found.error[2] + 1e-15  # Wiener-Hopf


def test_a_rare_claim_that_spans_only_a_few_cells_of_its_own_lattice():
    model = rl.discrete_time(claims=rl.Empirical([0, 2], [1 - 1e-5, 1e-5]), premium=np.pi / 13)
    found = rl.ruin_probability(model, 0)
    # A claim in any of the first eight periods ruins, and two claims are far rarer than the error.
    assert found.lower <= 8e-5 <= found.upper


@pytest.mark.parametrize(
    ("large", "chance", "shape", "premium", "horizon", "truth"),
    [  # By Spitzer's series.
        (6.3, 2e-5, 1240, 1.3065541927769036, 35, 0.00033627414716732483),
        (25.8, 4e-6, 110, 2.010839258339674, 199, 9.615721634069443e-05),
        (1.93, 1e-6, 140_000, 1.0470341486987211, 180, 1.9178902209892524e-05),
    ],
)
def test_a_rare_claim_among_regular_ones_makes_stairs(
    large, chance, shape, premium, horizon, truth
):
    claims = rl.Mixture([large, stats.gamma(shape, scale=1 / shape)], [chance, 1 - chance])
    model = rl.discrete_time(claims=claims, premium=premium)
    assert_holds(rl.ruin_probability(model, 0, horizon=horizon), truth, slack=1e-13)


def test_stairs_that_regular_waits_make():
    """The surplus rises by 1 ± 0.01 a step, so the large claim ruins in the first 20 steps only."""
    claims, waits = rl.Empirical([1, 22], [1 - 1e-6, 1e-6]), stats.uniform(0.995, 0.01)
    model = rl.sparre_andersen(claims=claims, waits=waits, premium=2)
    assert_holds(rl.ruin_probability(model, 0.7), 20e-6, slack=1e-9)


@pytest.mark.parametrize(("claim", "wait", "atol"), [(0.2, 0.2, 1e-8), (0.306, 0.224, 1e-9)])
def test_poles_in_both_the_claims_and_the_waits(claim, wait, atol):
    """X / (X + T) is a beta variable."""
    model = rl.sparre_andersen(claims=stats.gamma(claim), waits=stats.gamma(wait), premium=8)
    found = rl.ruin_probability(model, 0, horizon=1, atol=atol, method="panels")
    assert_holds(found, stats.beta(claim, wait).sf(8 / 9), within=atol)


def test_a_grid_is_not_cut_between_a_premium_and_its_claim():
    """The surplus rises by 10 a step, so the large claim ruins in the first seven steps only."""
    usual, large = (stats.uniform(size - 0.1, 0.2) for size in (10, 90))
    model = rl.discrete_time(claims=rl.Mixture([usual, large], [1 - 6e-9, 6e-9]), premium=20)
    found = rl.ruin_probability(model, 5, atol=0, rtol=1e-4, method="grid")
    assert_holds(found, 7 * 6e-9, slack=1e-14)


def test_counts_with_a_premium_between_the_nodes_of_coarse_grids():
    model = rl.discrete_time(claims=stats.nbinom(429, 0.0203), premium=20_850)
    found = rl.ruin_probability(model, [0, 11_500, 71_600])
    assert abs(found.value[1] - 0.0322323568872442) <= found.error[1]  # By Wiener-Hopf.


def test_regular_steps_remember_where_they_will_cross_the_end():
    claims = rl.Mixture([stats.expon(0, mean) for mean in (1, 202, 735.28)], [0.929999, 0.07, 1e-6])
    waits = stats.uniform(0.0009169, 0.0001662)
    model = rl.sparre_andersen(claims=claims, waits=waits, premium=15298.3)
    found = rl.ruin_probability(model, 0, method="grid")
    assert_holds(found, 0.983514722221607)  # By the roots of Lundberg's equation.


def _holds_for_two_periods(claims, premium, u, **options):
    """Ask at every u, and compare the second with a sum over the first period's claims."""
    model = rl.discrete_time(claims=claims, premium=premium)
    found, first = (
        rl.ruin_probability(model, u, horizon=2, **options),
        np.arange(premium + u[1] + 1),
    )
    truth = claims.sf(premium + u[1]) + claims.pmf(first) @ claims.sf(2 * premium + u[1] - first)
    return abs(found.value[1] - truth) <= found.error[1]


def test_a_premium_between_nodes_adds_no_skew():
    assert _holds_for_two_periods(stats.nbinom(3860, 0.0209), 181_734, [85, 985, 26_000])


def test_counts_are_extrapolated_to_their_lattice_and_not_beyond():
    assert _holds_for_two_periods(stats.nbinom(429, 0.0203), 21_006, [20_198, 4039], atol=1e-9)
