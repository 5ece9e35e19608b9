"""The loop that chooses among methods, and the limit on work."""

import logging
import re
import types

import numpy as np
import pytest
from scipy import stats

import ruinlib as rl
from ruinlib import solvers
from ruinlib.solvers import work
from ruinlib.solvers.problem import Answer, Attempt
from tests.examples import assert_holds, classical, classical_psi, with_interest

SINGULAR = rl.discrete_time(claims=stats.beta(0.5, 2), premium=0.3)


def work_of(*arguments, **options):
    with work.metered() as meter:
        rl.ruin_probability(*arguments, **options)
    return meter.spent


def put_first(monkeypatch, solve):
    toy = types.SimpleNamespace(obstacle=lambda problem: None, solve=solve)
    monkeypatch.setattr(solvers.choice, "METHODS", {"toy": toy} | solvers.METHODS)


def test_each_attempt_is_logged_with_its_size_and_error(caplog):
    with caplog.at_level(logging.DEBUG, "ruinlib"):
        rl.ruin_probability(with_interest(), 1, state=1)
    assert re.fullmatch(r"panels, \d+ panels: error \d\.\de-\d+", caplog.messages[0])


def test_a_method_that_does_not_deliver_gives_way(monkeypatch):
    def solve(problem):
        def run():
            work.spend(1e7)
            return Answer(problem.estimate(np.full(1, 0.5), 0.5, "toy"))

        while True:
            yield Attempt("any size", 1e7, run)

    put_first(monkeypatch, solve)
    assert rl.ruin_probability(classical(), 1).method == "ladder"


def test_an_answer_that_fails_its_second_opinion_is_not_returned(monkeypatch):
    def solve(problem):
        wrong = problem.estimate(np.full(1, 0.5), 1e-9, "toy")
        yield Attempt("any size", 0, lambda: Answer(wrong, lambda: np.full(1, 0.2)))

    put_first(monkeypatch, solve)
    assert_holds(rl.ruin_probability(classical(), 1), classical_psi(1))


def test_the_limit_on_work_gives_the_same_best_estimate_and_a_remedy_that_works():
    failures = []
    for _ in range(2):
        with pytest.raises(rl.AccuracyError, match="limit on work") as failure:
            rl.ruin_probability(SINGULAR, 0.1, effort=0.01, atol=1e-13)
        failures.append(failure.value)
    assert failures[0].estimate.value == failures[1].estimate.value
    atol = float(re.search(r"atol=([\d.e-]+\d)", str(failures[0]))[1])
    assert rl.ruin_probability(SINGULAR, 0.1, effort=0.01, atol=atol).error <= atol


def test_more_effort_lifts_the_limit():
    with pytest.raises(rl.AccuracyError, match=r"effort=0\.01"):
        rl.ruin_probability(with_interest(), 1, state=1, horizon=200, effort=0.001)
    assert rl.ruin_probability(with_interest(), 1, state=1, horizon=200, effort=0.01).error < 1e-6


def test_what_cannot_be_done_is_refused_before_the_work():
    with work.metered() as meter, pytest.raises(rl.AccuracyError, match="too large to start"):
        rl.ruin_probability(with_interest(), 1, state=1, horizon=10**6)
    assert meter.spent < meter.left / 100


@pytest.mark.parametrize("effort", [0, -1, "much"])
def test_effort_is_a_positive_number(effort):
    with pytest.raises((ValueError, TypeError), match="effort"):
        rl.ruin_probability(classical(), 1, effort=effort)


@pytest.mark.parametrize(
    ("tick", "progress", "shown"), [(6, True, True), (6, False, False), (0, True, False)]
)
def test_only_a_long_call_reports_progress(tick, progress, shown, monkeypatch, capsys):
    clock = iter(tick * np.arange(10**6))
    monkeypatch.setattr(work, "monotonic", lambda: next(clock))
    rl.ruin_probability(SINGULAR, 0.1, horizon=3, progress=progress)
    report = capsys.readouterr().err
    assert bool(re.search(r"trying panels, \d+ panels; error so far", report)) == shown
    assert bool(report) == shown


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (rl.cramer_lundberg(claims=rl.Empirical(stats.lomax(1.5).rvs(500, 0)), loading=0.1), {}),
        (rl.discrete_time(claims=stats.lognorm(1), loading=0.2), {"horizon": 20}),
        (
            rl.sparre_andersen(
                claims=rl.Empirical([0.3, 4.1, 9]), waits=stats.weibull_min(1.5), loading=0.2
            ),
            {"time": 4, "atol": 1e-5},
        ),
    ],
)
def test_points_far_apart_cost_no_more_together_than_one_by_one(model, options):
    u = [0, 0.3, 2, 10, 100, 3000]
    assert work_of(model, u, **options) <= sum(work_of(model, x, **options) for x in u)


def test_an_exact_answer_for_a_short_list_keeps_its_digits():
    # The surplus rises by 1 at most, so the ballot theorem gives ψ(0).
    claims = rl.Empirical([83937, 84057], [0.999999997, 3e-9])
    found = rl.ruin_probability(rl.discrete_time(claims=claims, premium=83938), 0)
    assert abs(found.value - 119 * 3e-9 / 0.999999997) <= found.error < 1e-18


@pytest.mark.parametrize(
    ("model", "when"),
    [
        (rl.discrete_time(claims=stats.lognorm(1), premium=2), {"horizon": 1}),
        (rl.discrete_time(claims=stats.poisson(20), premium=22), {}),
        (rl.cramer_lundberg(claims=stats.poisson(20), premium=22), {"time": 2}),
    ],
)
def test_no_method_claims_more_digits_than_scipy_may_have(model, when):
    found = rl.ruin_probability(model, 1, **when)
    assert found.error >= 0.999 * min(1e-7, 1e-6 * found.value)
