"""The classical formulas with phase-type waits and regimes, against answers found in other ways."""

import numpy as np
import pytest
from scipy import stats

import ruinlib as rl
from ruinlib._numerics import flow
from ruinlib.solvers import ripples
from ruinlib.solvers.classical import double_inversion, ladder, resolvent, riccati, roots
from ruinlib.solvers.classical.arrivals import Arrivals, arrivals_of
from tests.benchmarks.hard import regimes_in_time
from tests.examples import assert_holds, assert_overlap
from tests.needed import each_is_needed, holds, is_answered
from tests.trial.exact.calendar import Transition, erlang_waits

psi, INVERSION = rl.ruin_probability, double_inversion.NAME
EXP, ERLANG = stats.expon(), stats.gamma(2, scale=0.5)
#: An exponential law that is not recognised as one, and so is not served by the ladder method.
DISGUISED = stats.weibull_min(1)
BURSTY = rl.Mixture([stats.expon(scale=0.05), stats.expon(scale=1.95)], [0.5, 0.5])


def regimes(claims, premiums, switch=0.3):
    return rl.regime_switching(
        transition=[[1 - switch, switch], [switch, 1 - switch]],
        claims=claims,
        waits=[[ERLANG] * 2, [stats.gamma(2, scale=0.25)] * 2],
        premium=premiums,
    )


@pytest.mark.parametrize(
    "u", [[0, 2, 0.999, 2.5], np.arange(0, 30, 0.5)], ids=["a few points", "a curve"]
)
def test_seal_is_exact_for_regimes_on_a_lattice(u):
    laws, means = [([0, 1, 3], [0.3, 0.5, 0.2]), ([2, 5], [0.9, 0.1])], [1, 0.5]
    moves = [
        Transition(i, j, (0.7 if i == j else 0.3) * p, x, means[i], 2.5)
        for i, j in np.ndindex(2, 2)
        for x, p in zip(*laws[j], strict=True)
    ]
    found = psi(regimes([rl.Empirical(*law) for law in laws], 2.5), u, state=1, time=3.3)
    assert found.method == "seal"
    assert_holds(found, erlang_waits(moves, 2, 2.5, u, 3.3, 1).value, within=1e-12, slack=1e-12)


@pytest.mark.parametrize("method", ["seal", INVERSION])
@pytest.mark.parametrize("waits", [ERLANG, BURSTY])
def test_densities_match_the_ladder_method(method, waits):
    disguised, plain = (
        rl.sparre_andersen(claims=law, waits=waits, premium=1.2) for law in (DISGUISED, EXP)
    )
    truth = psi(plain, [0, 0.3, 4], time=2, method="ladder", atol=1e-9)
    assert_overlap(psi(disguised, [0, 0.3, 4], time=2, method=method, effort=0.05), truth)


def test_inversion_is_exact_enough_for_many_claims_on_a_lattice():
    model = rl.sparre_andersen(claims=stats.poisson(30), waits=ERLANG, loading=0.1)
    found, exact = (psi(model, [0, 50.5], time=40, method=m) for m in (INVERSION, "seal"))
    assert_holds(found, exact.value)


def test_atoms_under_premiums_that_mix_match_the_march():
    model = regimes([rl.Empirical([1, 2]), rl.Empirical([0.5, 3])], [2, 4.3], switch=0.7)
    found = psi(model, [0, 2], state=0, time=8, atol=1e-5)
    assert found.method == INVERSION
    assert_overlap(found, psi(model, [0, 2], state=0, time=8, atol=1e-4, method="march"))


def test_arrivals_count_the_claims_of_a_renewal_process():
    arrivals = arrivals_of(rl.sparre_andersen(claims=1, waits=ERLANG, premium=1))
    assert arrivals.expected_claims(0, 1.5) == pytest.approx(1.5 - (1 - np.exp(-6)) / 4, rel=1e-12)
    assert arrivals.coherence(0, 1.5, 0.7) == pytest.approx(1)


@pytest.mark.parametrize("waits", [stats.gamma(1.5), stats.gamma(101), 1])
def test_other_waits_are_left_to_other_methods(waits):
    assert arrivals_of(rl.sparre_andersen(claims=EXP, waits=waits, loading=0.1)) is None


def test_the_direct_ladder_matrix_is_the_fixed_point():
    claims = [rl.Mixture([0, stats.gamma(3)], [0.4, 0.6]), EXP]
    model, rate = regimes(claims, [2, 4.3]), 0.2 + 3j
    phases, targets = ladder._phases(model), [move.target for move in model.moves()]
    found = riccati.ladder_matrix(arrivals_of(model), *phases, targets, rate)
    improve = ladder._pass(ladder._groups(model, phases), phases, rate)
    np.testing.assert_allclose(improve(found), found, atol=1e-14)


def test_a_defective_matrix_is_solved_for():
    matrices = np.array([[[2, 1], [0, 2]], [[2, 1], [1, 3]]], complex)
    start, rate = np.array([0.25, 0.75]), 0.5j
    rows = resolvent.Resolvent(start, matrices).at(rate)
    np.testing.assert_allclose(rows, start @ np.linalg.inv(matrices - rate * np.eye(2)), rtol=1e-14)


def test_a_fast_phase_keeps_its_digits_beside_a_slow_one():
    found = flow(np.array([1.0, 0]), np.array([[-1, 0], [0, -1e-3]]), np.array([128.0]))
    assert found[0, 0] == pytest.approx(np.exp(-128), rel=1e-12, abs=0)


@pytest.mark.parametrize("rare", [stats.gamma(2, scale=50), stats.expon(scale=50)])
def test_ruin_by_a_rare_claim_is_in_proportion_to_its_chance(rare):
    def ratio(chance, **options):
        model = rl.cramer_lundberg(
            claims=rl.Mixture([EXP, rare], [1 - chance, chance]), premium=1.3
        )
        return psi(model, 200, time=30, **options).value / chance

    slope = ratio(1e-5, atol=1e-8, method=INVERSION)
    for chance in (1e-15, 1e-25):
        assert ratio(chance, atol=0, rtol=1e-4) == pytest.approx(slope, rel=1e-3)


def rare_claim_after_other_waits():
    """The iteration stops once the common phases have settled."""
    claims = rl.Mixture([EXP, stats.expon(scale=50)], [1 - 1e-18, 1e-18])
    posed = [
        ladder.Problem(model, 0, np.array([300.0]), time=30)
        for waits in (EXP, DISGUISED)
        for model in [rl.sparre_andersen(claims=claims, waits=waits, premium=1.3)]
    ]
    direct, iterated = (
        ladder._Discounted(each, ladder._phases(each.model)).at(0.3 + 0j, each.u) for each in posed
    )
    return bool(abs(direct.value - iterated.value) <= direct.error + iterated.error)


def slow_switching_with_a_loss():
    claims = [stats.gengamma(5, 1, 0, 0.1), stats.weibull_min(1, 0, 3)]
    model = regimes(claims, [2, 2.1], switch=0.002)
    return is_answered(psi, model, 5, state=0, time=3e4, method=INVERSION, effort=0.05)


def bursts_keep_no_beat():
    model = rl.sparre_andersen(claims=DISGUISED, waits=BURSTY, premium=1.2)
    return is_answered(psi, model, 1, time=20, method=INVERSION, effort=0.01)


def premiums_that_mix():
    model = regimes([rl.Empirical([1, 2]), rl.Empirical([0.5, 3])], [2, 4.3], switch=0.7)
    return is_answered(psi, model, 2, state=0, time=20, method=INVERSION, effort=0.015)


def many_regimes():
    size = 12
    transition = (np.eye(size) + np.roll(np.eye(size), 1, axis=0)) / 2
    premiums = 1 + np.arange(size) / size
    model = rl.regime_switching(transition=transition, claims=EXP, waits=EXP, premium=premiums)
    return is_answered(psi, model, 2, state=0, time=20, method="ladder", effort=0.004)


def long_chain():
    """The premiums grow along a chain that drifts down, so R is far from a normal matrix."""
    disguised, plain = (regimes_in_time(9, law, usual=3)[0] for law in (DISGUISED, EXP))
    truth = psi(plain, 0, state=3, time=5).value
    try:
        found = psi(disguised, 0, state=3, time=5, method=INVERSION, effort=0.1)
        return holds(found, truth)
    except rl.AccuracyError:
        return False


test_it_is_needed = each_is_needed(
    (ladder._Discounted, "_unsettled", lambda *_: 0.0, rare_claim_after_other_waits),
    (roots, "MOST_HALVINGS", 0, slow_switching_with_a_loss),
    (roots, "WORST_CONDITION", np.inf, long_chain),
    (ripples, "_has_regular_part", lambda _: True, bursts_keep_no_beat),
    (Arrivals, "coherence", lambda *_: 1.0, premiums_that_mix),
    (riccati, "PHASES_PER_STATE", 0, many_regimes),
)
