"""The march under a force of interest, and its memory of earlier ticks."""

import numpy as np
import pytest
from scipy import stats

import ruinlib as rl
from ruinlib.solvers.marching import clock, march, method, reading
from ruinlib.solvers.marching.chain import Chain
from ruinlib.solvers.marching.mesh import first_mesh
from ruinlib.solvers.problem import Problem
from tests.examples import assert_holds, assert_overlap, assert_simulated
from tests.needed import each_is_needed, holds, is_answered
from tests.trial.exact.calendar import two_claims_with_force

TEN_CLAIMS = rl.Empirical([130, 20, 45, 38, 360, 251, 322, 1490, 111, 580])


def a_year(force, claims=TEN_CLAIMS, rate=10, premium=4016):
    return rl.cramer_lundberg(claims=claims, rate=rate, premium=premium, force_of_interest=force)


def test_it_matches_an_integral_over_two_claims():
    values, masses, u = [1, 1.4], [0.6, 0.4], np.array([0, 0.7, 1, 1.2])
    model = a_year(0.2, rl.Empirical(values, masses), rate=0.8, premium=0.45)
    found = rl.ruin_probability(model, u, time=2, atol=1e-5)
    assert found.method == "march"
    truth = two_claims_with_force(values, masses, 0.8, 0.45, 0.2, u, 2)
    assert_holds(found, truth.value, within=1e-5)


def test_a_slight_force_gives_seals_answer():
    u = [0, 130, 2000]
    slight = rl.ruin_probability(a_year(1e-9), u, time=1, atol=2e-5, method="march")
    assert_holds(
        slight, rl.ruin_probability(a_year(0), u, time=1, method="seal").value, within=2e-5
    )


def test_many_claims_agree_with_the_inversion_and_a_simulation():
    model, u = a_year(0.3), [0, 500]
    found = rl.ruin_probability(model, u, time=1, atol=2e-5, method="march")
    assert_overlap(found, rl.ruin_probability(model, u, time=1, atol=1e-3, method="panels"))
    assert_simulated(found, rl.simulate(model, u, time=1, paths=200_000, seed=1))


def test_claims_of_zero_only_thin_the_arrivals():
    thinned = a_year(0.1, rl.Empirical([0, 1, 2.5], [2, 1, 1]), rate=2, premium=2)
    plain = a_year(0.1, rl.Empirical([1, 2.5]), rate=1, premium=2)
    both = [rl.ruin_probability(each, [0, 1.7], time=3, atol=2e-5) for each in (thinned, plain)]
    assert_overlap(*both)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (a_year(0.1, stats.expon(scale=300)), "only with claims of separate values"),
        (a_year(9), "cannot span"),
        (a_year(0.1, rl.Empirical([-50, 700])), "cannot keep this model's time"),
    ],
)
def test_it_says_why_it_does_not_apply(model, cause):
    with pytest.raises(ValueError, match=cause):
        rl.ruin_probability(model, 0, time=1, method="march")


@pytest.mark.parametrize("wait", [stats.expon(), stats.uniform(0.5, 1), stats.weibull_min(3)])
def test_a_short_memory_loses_nothing(wait, monkeypatch):
    model = rl.sparre_andersen(claims=rl.Empirical([0.3, 1.9]), waits=wait, premium=1.3)
    problem = Problem(model, 0, np.array([0, 2.0]), time=30)
    chain = Chain(model.moves(), 0, problem.time)
    mesh = first_mesh(problem, chain).refined(1)

    def solved():
        return reading.read(chain, mesh, march.solve(chain, mesh), problem.u)

    short, held = solved(), march.entries(chain, mesh)
    for module in (clock, march):
        monkeypatch.setattr(module, "lags_to_keep", lambda *_: mesh.ticks)
    assert held < 0.7 * march.entries(chain, mesh)
    assert short == pytest.approx(solved(), abs=1e-12)


def surplus_equal_to_a_claim():
    model = a_year(0.2, 1, rate=0.8, premium=0.45)
    truth = two_claims_with_force([1], [1], 0.8, 0.45, 0.2, [1], 2).value
    try:
        return holds(rl.ruin_probability(model, 1, time=2, atol=1e-5, effort=0.02), truth)
    except rl.AccuracyError:
        return False


def large_sample():
    claims = rl.Empirical(np.random.default_rng(0).lognormal(0, 1, 500))
    model = rl.cramer_lundberg(claims=claims, rate=50, loading=0.2, force_of_interest=0.04)
    return is_answered(rl.ruin_probability, model, 0, time=1, effort=0.1)


test_it_is_needed = each_is_needed(
    (reading, "_sharpening_with_force", lambda *_: 0.0, surplus_equal_to_a_claim),
    (method, "SMOOTH_SAMPLE", np.inf, large_sample),
)
