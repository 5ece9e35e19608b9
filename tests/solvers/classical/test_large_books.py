"""Poisson arrivals within a time, by inverting in both u and t."""

import numpy as np
import pytest
from scipy import stats

import ruinlib as rl
from ruinlib.solvers import work
from ruinlib.solvers.classical import double_inversion
from ruinlib.solvers.classical.chernoff import ceiling_in_time
from ruinlib.solvers.classical.tail_transform import TailTransform, with_slopes
from ruinlib.solvers.problem import Problem
from tests.examples import assert_holds
from tests.trial.exact.exponentials import by_claim_number
from tests.trial.exact.integers import poisson_arrivals
from tests.trial.families.books import exponential_book

psi = rl.ruin_probability
TEN_CLAIMS = rl.Empirical([130, 20, 45, 38, 360, 251, 322, 1490, 111, 580])
#: A tenth of the usual limit on work is about two seconds.
BRISK = 0.1


def book(count, income, claims=None):
    return rl.cramer_lundberg(claims=claims or stats.expon(), rate=count, premium=income * count)


def first_answer(model, u, time, atol=1e-9):
    return next(double_inversion.solve(Problem(model, 0, np.array(u), time=time, atol=atol))).run()


def work_of(call, *arguments, **options):
    with work.metered() as meter:
        call(*arguments, **options)
    return meter.spent


def test_the_two_closed_forms_agree():
    u = np.array([0, 3, 40])
    by_bessel, by_sum = exponential_book(1.1, u, 30), by_claim_number(1.1, 1, u, time=30)
    assert by_bessel.value == pytest.approx(by_sum.value, rel=1e-9)


@pytest.mark.parametrize("method", ["auto", "pollaczek-khinchine"])
@pytest.mark.parametrize(
    ("count", "income", "u", "atol"),
    [
        (1e6, 0.95, [48_000, 50_000, 52_000], 1e-6),
        (1e5, 1.002, [0, 1e-20, 1e-3, 2, 200, 1000], 1e-9),
        (0.5, 1.2, [0, 0.3, 9], 1e-9),
    ],
)
def test_exponential_claims(method, count, income, u, atol):
    found = psi(book(count, income), u, time=1, atol=atol, method=method, effort=BRISK)
    assert_holds(found, exponential_book(income, u, count).value, within=atol, slack=1e-11)


def test_a_relative_tolerance_gets_every_digit():
    truth = exponential_book(1.2, [80], 100).value
    found = psi(book(100, 1.2), 80, time=1, atol=0, rtol=1e-2, method="pollaczek-khinchine")
    assert_holds(found, truth, within=0.0101 * truth)


def test_a_sample_with_ten_thousand_claims_a_year():
    claims = rl.Empirical(np.random.default_rng(0).lognormal(15, 1.5, 5000).round())
    model = rl.cramer_lundberg(claims=claims, rate=10_000, loading=0.02)
    found = psi(model, [1e9, 5e9, 3e10], time=1, effort=BRISK)
    assert_holds(found, [0.41997625, 0.00527595, 0], slack=3e-6)


@pytest.mark.parametrize("claims", [stats.lognorm(1.5), stats.pareto(1.5)])
def test_heavy_tails_match_seals_formula(claims):
    model = rl.cramer_lundberg(claims=claims, rate=4, loading=0.1)
    by_seal = psi(model, [0, 2, 20], time=1, atol=1e-5, method="seal")
    assert_holds(psi(model, [0, 2, 20], time=1), by_seal.value, slack=by_seal.error)


def test_ten_claims_at_many_points():
    model = rl.cramer_lundberg(claims=TEN_CLAIMS, rate=10, premium=4016)
    u = np.geomspace(335, 3e5, 41)
    found = psi(model, u, time=1, atol=5e-6, rtol=1e-2, effort=BRISK)
    assert found.value[[0, 15, 19]] == pytest.approx([0.5565, 0.015827, 9.479e-5], rel=1e-2)
    assert found.value[23] == pytest.approx(2.956e-10, rel=0.05)  # It is small, yet worked out.
    assert found.upper[26:].max() < 1e-13


def test_the_transform_of_a_tail():
    s = (20 + 2j * np.pi * np.arange(64)) / 128
    tail = TailTransform(rl.PhaseType([1], [[-1]]), 0.5, 512)
    assert tail.on_line(s, 256) == pytest.approx(1 / (1 + s), rel=1e-13)
    assert np.ravel(with_slopes([tail], s[9:10])) == pytest.approx(
        [1 / (1 + s[9]), -1 / (1 + s[9]) ** 2], rel=1e-13
    )


def two_amounts(u):
    """Return the first answer over a time so long that ψ is as it is for ever, and that ψ."""
    values, masses = np.array([1, 7]), np.array([0.7, 0.3])
    model = rl.cramer_lundberg(claims=rl.Empirical(values, masses), rate=0.5 / 2.8, premium=1)
    return first_answer(model, u, 1e6), poisson_arrivals(values, masses, 0.5 / 2.8, u).value


def test_a_kink_in_u_is_not_hidden():
    answer, truth = two_amounts([*np.linspace(6.98, 7.02, 41), 14.1])
    assert_holds(answer.estimate, truth, within=1e-5)


def test_the_second_opinion_sees_an_atom_that_the_sums_miss(monkeypatch):
    monkeypatch.setattr(double_inversion, "SHORTER", (1,))
    answer, truth = two_amounts([7.0, 14.1])
    missed = abs(answer.estimate.value - truth) - answer.estimate.error
    assert 0 < missed[0] < answer.second_opinion()[0]


@pytest.mark.parametrize(("count", "income"), [(1e5, 1.025), (1e8, 1.0001), (100, 1.2)])
def test_rounding_is_counted(count, income):
    u = count**0.5 * np.array([0, 0.01, 0.6, 3])
    found = first_answer(book(count, income), u, 1.0, atol=1e-13).estimate
    truth = exponential_book(income, u, count)
    assert_holds(found, truth.value, within=1e-7, slack=1e-13)


@pytest.mark.parametrize("atol", [1e-7, 3e-8, 1e-8, 3e-9])
def test_the_later_periods_in_u_are_counted(atol):
    found = first_answer(book(1e4, 1.1), [0.5], 1.0, atol=atol).estimate
    assert_holds(found, exponential_book(1.1, [0.5], 1e4).value)


@pytest.mark.parametrize(("shape", "income"), [(1, 0.8), (1, 1.5), (3, 1.1), (0.6, 2)])
def test_the_ceiling_in_time_is_above_psi_and_not_far(shape, income):
    waits, u = stats.gamma(shape, scale=1 / shape), np.array([0, 55, 60])
    model = rl.sparre_andersen(claims=stats.expon(), waits=waits, premium=income)
    above, truth = ceiling_in_time(model, u, 4.0, 1e-13), by_claim_number(income, shape, u, 4).value
    assert np.all(truth <= above)
    assert above[-1] < 1e-10


@pytest.mark.parametrize(
    ("model", "u", "time"),
    [
        (book(10, 402, TEN_CLAIMS), [0, 335, 5000, 3e5, 1e9], 1),
        (book(5, 4, stats.lomax(1.5)), [0, 1, 1.5, 1e3, 1e8], 1),
        (book(1e4, 4, stats.lognorm(1.5)), [0, 1, 100, 150, 1e7], 1),
        (book(100, 3.3, stats.poisson(3)), [0, 0.4, 50, 1e6], 1),
        (book(100, 1.1), [0, 10, 1e5], 1),
        (book(1, 2.5, stats.lomax(1.5)), [0, 0.01, 30, 1e3, 1e4], None),
    ],
)
def test_many_points_cost_no_more_than_one_by_one(model, u, time):
    one_by_one = sum(work_of(psi, model, point, time=time) for point in u)
    assert work_of(psi, model, u, time=time) <= one_by_one


def test_points_share_a_shorter_series_where_memory_is_short(monkeypatch):
    room = double_inversion.MATRICES_HELD * double_inversion.LENGTHS[0] / 2
    monkeypatch.setattr(double_inversion, "MOST_MATRIX_ENTRIES", room)
    model, u = rl.cramer_lundberg(claims=stats.expon(), rate=50, premium=60), np.linspace(2, 8, 7)
    found = psi(model, u, time=1, method="pollaczek-khinchine")
    assert_holds(found, psi(model, u, time=1, method="ladder", atol=1e-9).value)
