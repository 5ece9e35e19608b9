"""Ruin within a calendar time."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy import integrate, stats

import ruinlib as rl
from ruinlib.solvers import periods
from tests.examples import (
    assert_holds,
    assert_overlap,
    assert_simulated,
    classical,
    random_walk,
    with_interest,
)
from tests.trial.exact.calendar import Transition, dated_paths

psi = rl.ruin_probability


def exponential_claims(u, time, c=1.25):
    """The trigonometric integral for Exp(1) claims that arrive at rate 1."""
    beta, t = 1 / c, c * time
    root = np.sqrt(beta)

    def integrand(a):
        growth = beta * np.exp(
            2 * root * t * np.cos(a) - (1 + beta) * t + u * (root * np.cos(a) - 1)
        )
        wave = np.cos(u * root * np.sin(a)) - np.cos(u * root * np.sin(a) + 2 * a)
        return growth * wave / (1 + beta - 2 * root * np.cos(a))

    return (
        beta * np.exp(-(1 - beta) * u)
        - integrate.quad(integrand, 0, np.pi, epsabs=1e-12)[0] / np.pi
    )


@pytest.mark.parametrize(
    ("method", "time"),
    [
        ("seal", 0.01),
        ("seal", 30),
        ("panels", 0.01),
        ("panels", 30),
        ("grid", 3),
        ("pollaczek-khinchine", 40),
        ("auto", 2000),
    ],
)
def test_exponential_claims_match_the_integral(method, time):
    found = psi(classical(), [0, 2.5], time=time, method=method)
    assert_holds(found, [exponential_claims(u, time) for u in (0, 2.5)], slack=1e-10)


@pytest.mark.parametrize("loading", [-0.1, 0.001, 0.3])
def test_a_sample_over_many_claims_by_two_methods(loading):
    claims = rl.Empirical(np.random.default_rng(1).lognormal(size=500))
    model = rl.cramer_lundberg(claims=claims, rate=40, loading=loading)
    found = (
        psi(model, [0, 2.2, 30], time=1, atol=1e-5, method=m)
        for m in ("pollaczek-khinchine", "seal")
    )
    assert_overlap(*found)


def test_the_kinks_of_a_lattice_are_not_smoothed_over():
    model = rl.cramer_lundberg(claims=0.34, rate=1.42, loading=0.89)
    assert_overlap(*(psi(model, 0, time=7.66, atol=1e-5, method=m) for m in ("panels", "seal")))


def test_unit_claims_match_de_vylders_table():
    found = psi(rl.cramer_lundberg(claims=1, premium=1.25), [0, 5, 10], time=10)
    assert_holds(found, [0.765864440648, 0.039901595038, 0.000692886838], slack=1e-11)


def test_before_one_claim_can_be_paid_any_claim_ruins():
    found = psi(rl.cramer_lundberg(claims=1, premium=1.25), [0, 0.3], time=0.5)
    assert_holds(found, -np.expm1(-0.5), slack=1e-15)


@pytest.mark.parametrize("claims", [stats.lomax(1.5), rl.Mixture([1, stats.expon()], [0.5, 0.5])])
def test_proven_bounds_hold_the_estimate(claims):
    model = rl.cramer_lundberg(claims=claims, loading=0.2)
    proven = psi(model, [0, 1, 4], time=2, guaranteed=True, atol=1e-3)
    assert proven.kind == "proven"
    assert_overlap(psi(model, [0, 1, 4], time=2), proven)


def test_a_time_at_the_end_of_the_waits_support():
    # There is room for one claim only, and ψ has a kink at this very time.
    model = rl.sparre_andersen(claims=stats.expon(), waits=stats.uniform(1, 0.9), premium=1)
    u = np.array([0, 2])
    assert_holds(psi(model, u, time=1.9), np.exp(-u - 1) * -np.expm1(-0.9) / 0.9)


def test_fixed_periods_count_whole_periods():
    model = rl.sparre_andersen(claims=rl.Mixture([0, 2], [0.6, 0.4]), waits=0.1, premium=10)
    for time, horizon in ((0, 0), (0.29, 2), (0.3, 3)):
        assert float(psi(model, 0, time=time)) == float(psi(random_walk(), 0, horizon=horizon))


@pytest.mark.parametrize(
    ("model", "state"),
    [
        (with_interest(), 1),
        (rl.sparre_andersen(claims=stats.lomax(1.5), waits=stats.uniform(1, 2), loading=0.1), 0),
        (rl.inhomogeneous(claims=stats.expon(), waits=lambda k: stats.gamma(k), premium=0.5), 0),
        (rl.inhomogeneous(claims=stats.expon(), waits=lambda k: k, premium=0.5), 0),
    ],
)
def test_other_models_match_simulation(model, state):
    simulated = rl.simulate(model, [0, 3], state=state, time=5.5, seed=3)
    assert_simulated(psi(model, [0, 3], state=state, time=5.5), simulated)


def by_dates(claims, waits, premium, u, time, growth=1, timing="end"):
    """The exact answer for a renewal model whose laws are dictionaries of masses."""
    transitions = [
        Transition(0, 0, p * q, x, Fraction(str(w)), Fraction(str(premium)), Fraction(str(growth)))
        for x, p in claims.items()
        for w, q in waits.items()
    ]
    return dated_paths(lambda _: transitions, u, Fraction(str(time)), timing=timing).value


def empirical(masses):
    return rl.Empirical(list(masses), list(masses.values()))


CLAIMS = {0: 0.2, 1: 0.3, 4: 0.5}


@pytest.mark.parametrize(
    ("waits", "time"),
    [
        ({1: 0.5, 2: 0.3, 5: 0.2}, 12),
        ({0.1: 0.5, 0.3: 0.5}, 0.7),
        ({0: 0.1, 2: 0.9}, 7.5),
        ({0: 0.1, 2: 0.9}, 0),
        ({1: 0.5, 2.718281828: 0.5}, 8),
        ({1: 0.5, 30: 0.5}, 6),
        ({3: 0.5, 4: 0.5}, 2),
    ],
)
@pytest.mark.parametrize("guaranteed", [False, True])
def test_waits_that_take_separate_values(waits, time, guaranteed):
    model = rl.sparre_andersen(claims=empirical(CLAIMS), waits=empirical(waits), premium=1.5)
    found = psi(model, [0, 2.5, 6], time=time, guaranteed=guaranteed)
    assert_holds(found, by_dates(CLAIMS, waits, 1.5, [0, 2.5, 6], time), slack=1e-14)


@pytest.mark.parametrize("timing", ["start", "end"])
@pytest.mark.parametrize("unwanted", ["_in_days", "_in_claims"])
@pytest.mark.parametrize("waits", [{1: 0.4, 3: 0.6}, {0: 0.001, 4: 0.6, 6: 0.399}])
def test_interest_comes_once_in_a_wait(monkeypatch, timing, unwanted, waits):
    monkeypatch.setattr(periods, unwanted, lambda *_: None)
    model = rl.markov_interest(
        rates=[0.13], transition=[[1]], claims=empirical(CLAIMS), waits=empirical(waits), premium=1
    )
    found = psi(replace(model, timing=timing), [0, 2.5], time=6)
    assert_holds(found, by_dates(CLAIMS, waits, 1, [0, 2.5], 6, 1.13, timing), slack=1e-14)


@pytest.mark.parametrize("waits", [{0: 0.3, 1: 0.2, 3: 0.5}, {0: 0.05, 2: 0.95}])
def test_days_with_several_claims(monkeypatch, waits):
    monkeypatch.setattr(periods, "_in_claims", lambda *_: None)
    model = rl.sparre_andersen(claims=empirical(CLAIMS), waits=empirical(waits), premium=1.5)
    found = psi(model, [0, 2.5, 6], time=7)
    assert_holds(found, by_dates(CLAIMS, waits, 1.5, [0, 2.5, 6], 7), slack=1e-14)


def test_geometric_waits_that_can_be_zero_give_geometric_totals_by_the_day(monkeypatch):
    # From u = 0, no claim may come at time zero; then each day brings a geometric number of them.
    monkeypatch.setattr(periods, "_in_claims", lambda *_: None)
    model = rl.sparre_andersen(claims=1, waits=stats.geom(0.1, loc=-1), premium=0.25)
    daily = psi(rl.discrete_time(claims=stats.geom(0.9, loc=-1), premium=0.25), 0, horizon=20)
    assert_holds(psi(model, 0, time=20), 0.1 + 0.9 * daily.value, slack=daily.error)


def test_long_waits_are_not_prepared_day_by_day():
    model = rl.sparre_andersen(claims=stats.expon(), waits=stats.randint(1, 366), loading=0.2)
    assert_simulated(
        psi(model, [0, 3], time=400, effort=0.05), rl.simulate(model, [0, 3], time=400, seed=1)
    )


def test_geometric_waits_are_periods_that_may_have_no_claim():
    model = rl.sparre_andersen(claims=stats.expon(), waits=stats.geom(0.1), premium=0.12)
    daily = rl.discrete_time(claims=rl.Mixture([0, stats.expon()], [0.9, 0.1]), premium=0.12)
    assert_overlap(psi(model, [0, 5], time=365), psi(daily, [0, 5], horizon=365))


@pytest.mark.parametrize(
    ("waits", "cause"),
    [
        (rl.Mixture([1, stats.expon()], [0.5, 0.5]), "mix the two"),
        (rl.Empirical(np.random.default_rng(0).exponential(size=200)), "round the waits"),
    ],
)
def test_waits_that_cannot_keep_time_are_refused(waits, cause):
    with pytest.raises(ValueError, match=cause):
        psi(rl.sparre_andersen(claims=1, waits=waits, premium=2), 0, time=10)
