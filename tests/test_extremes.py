"""Valid models at the edges, each with a truth known by hand."""

import numpy as np
import pytest
from scipy import stats

import ruinlib as rl
from tests.examples import assert_holds, assert_overlap, classical, classical_psi

psi, EXP = rl.ruin_probability, stats.expon()
#: Exp(1), but not recognised as phase-type.
DISGUISED = stats.weibull_min(1)


class TwoHumps(stats.rv_discrete):
    def _pmf(self, k):
        return 0.9 * stats.poisson.pmf(k, 1) + 0.1 * stats.poisson.pmf(k, 3000)


class OnlyADensity(stats.rv_continuous):
    def _pdf(self, x):
        return 2 / (1 + x) ** 3


@pytest.mark.parametrize("guaranteed", [False, True])
@pytest.mark.parametrize(
    ("claims", "premium", "expected"),
    [
        (stats.poisson(3, loc=0.1), 4, stats.poisson(3).sf(3)),
        (stats.poisson(0), 0, 0),
        (stats.poisson_binom([0.1, 0.6]), 1, 0.06),
        (TwoHumps(a=0), 300, 0.1),
        (OnlyADensity(a=0), 1, 0.25),
        (stats.ncf(27, 27, 0.4158), 1, stats.ncf(27, 27, 0.4158).sf(1)),
        (stats.lomax(0.15), 1, 2**-0.15),
        (stats.lognorm(12), 1, 0.5),
        (rl.Mixture([EXP, 1e15], [0.99, 0.01]), 1, 0.01 + 0.99 / np.e),
        (stats.expon(loc=1e6), 1e6 + 1, 1 / np.e),
    ],
)
def test_the_first_claim(claims, premium, expected, guaranteed):
    model, atol = rl.discrete_time(claims=claims, premium=premium), 1e-3 if guaranteed else 1e-6
    try:
        found = psi(model, 0, horizon=1, atol=atol, guaranteed=guaranteed)
    except rl.AccuracyError as error:
        assert guaranteed  # A uniform grid cannot span these scales, but must not lie.
        found, atol = error.estimate, 1
    assert_holds(found, expected, within=atol, slack=1e-12)


@pytest.mark.parametrize("atol", [1e-2, 1e-6])
def test_a_feature_far_narrower_than_the_typical_step(atol):
    waits = rl.Mixture([1, 1e10], [0.5, 0.5])
    models = (rl.sparre_andersen(claims=x, waits=waits, premium=1) for x in (DISGUISED, EXP))
    assert_overlap(*(psi(model, 0, atol=atol) for model in models))
    model = rl.markov_interest(rates=[1e9], transition=[[1]], claims=EXP, premium=1)
    assert_holds(psi(model, 0, atol=atol), 1 / np.e, within=atol, slack=1e-8)


def test_a_switch_too_rare_to_see_nearby():
    def model(claims):
        chain = [[1 - 1e-6, 1e-6], [2e-6, 1 - 2e-6]]
        return rl.regime_switching(transition=chain, claims=claims, waits=EXP, premium=[2, 0.5])

    assert_overlap(*(psi(model(x), [0, 5], state=0, atol=1e-3) for x in (DISGUISED, EXP)))


def test_nearly_regular_waits_ripple_in_time():
    model = rl.sparre_andersen(claims=EXP, waits=stats.gamma(300, scale=1 / 300), premium=0)
    n = np.arange(1, 80)
    expected = stats.gamma(300 * n, scale=1 / 300).cdf(20.3) @ stats.poisson(20).pmf(n - 1)
    assert_holds(psi(model, 20, time=20.3), expected, slack=1e-12)


def test_no_claim_can_arrive_in_time():
    model = rl.sparre_andersen(claims=1, waits=stats.uniform(1, 1), premium=0)
    assert float(psi(model, 0, time=0.9)) == 0


def test_a_business_that_starts_late():
    model = rl.inhomogeneous(claims=lambda k: EXP if k > 99 else 0, premium=lambda k: 2 * (k > 99))
    assert_overlap(psi(model, 0), psi(rl.discrete_time(claims=EXP, premium=2), 0))


def test_rounding_in_a_treaty_is_not_a_loss():
    assert float(psi(rl.discrete_time(claims=7, premium=7).reinsure(limit=0.01, loading=0), 0)) == 0


def test_a_root_that_rounds_to_the_pole():
    assert rl.adjustment_coefficient(rl.discrete_time(claims=EXP, premium=50)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("rate", "claims", "chance", "horizon"), [(-0.5, [0, 3], 0.001, 2000), (1, [1, 2], 0.01, 200)]
)
def test_simulation_survives_long_compounding(rate, claims, chance, horizon):
    law = rl.Mixture(claims, [1 - chance, chance])
    model = rl.markov_interest(rates=[rate], transition=[[1]], claims=law, premium=1)
    found = rl.simulate(model, [0, 0.5], horizon=horizon, paths=2000, seed=1)
    assert found.lower[0] < 1 - (1 - chance) ** horizon < found.upper[0]


def test_simulation_does_not_round_small_claims_away():
    model = rl.cramer_lundberg(claims=stats.gamma(0.1), premium=0)
    assert float(rl.simulate(model, 0, horizon=1, paths=1000, seed=1)) == 1


def test_tilting_beyond_the_range_of_squares():
    found = rl.simulate(classical(3), [10, 600], paths=500, seed=1)
    assert np.all(
        (found.lower <= classical_psi(found.at, 3)) & (classical_psi(found.at, 3) <= found.upper)
    )


@pytest.mark.parametrize("horizon", [1, None])
def test_a_tiny_probability_from_no_capital(horizon):
    model = rl.discrete_time(claims=DISGUISED, premium=34)
    found = psi(model, [0, 1], horizon=horizon, atol=0, rtol=1e-3)
    assert_holds(found, np.exp([-34, -35]), within=1e-3 * found.value, slack=1e-26)


@pytest.mark.parametrize("period", [30, 52, 100])
def test_one_phase_type_claim_in_a_long_cycle(period):
    claim = stats.expon(scale=period / 2)
    seasonal = rl.inhomogeneous(claims=[0] * (period - 1) + [claim], premium=1)
    assert_overlap(psi(seasonal, 0), psi(rl.discrete_time(claims=claim, premium=period), 0))


@pytest.mark.parametrize("shape", [0.1, 0.5])
def test_a_pole_at_zero_met_from_no_capital(shape):
    model = rl.sparre_andersen(claims=stats.gamma(shape), waits=stats.gamma(shape), premium=1)
    assert_holds(psi(model, 0, horizon=1), 0.5, slack=1e-12)
    assert_holds(
        psi(rl.discrete_time(claims=stats.gamma(shape), premium=0), 0, horizon=1), 1, slack=1e-12
    )


def test_a_discrete_mgf_beyond_the_listed_atoms():
    r = rl.adjustment_coefficient(rl.discrete_time(claims=stats.poisson(1), premium=200))
    assert np.expm1(r) == pytest.approx(200 * r, rel=1e-10)


@pytest.mark.parametrize("when", [{}, {"horizon": 3}, {"time": 2}, {"guaranteed": True}])
def test_no_points_at_all(when):
    assert psi(classical(), [], **when).value.shape == (0,)
