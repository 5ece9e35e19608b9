"""The penalty on the deficit, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import ruinlib as rl
from ruinlib.solvers import penalty as penalties
from tests.needed import each_is_needed

EXPONENTIAL = rl.cramer_lundberg(claims=stats.expon(), loading=0.25)


def holds(found, truth):
    return bool(((found.lower - 1e-12 <= truth) & (truth <= found.upper + 1e-12)).all())


@pytest.mark.parametrize(
    ("penalty", "mean"),
    [
        (lambda y: y > 3, np.exp(-3)),
        (lambda y: y <= 3, -np.expm1(-3)),
        (lambda y: (y > 2) & (y < 2.05), np.exp(-2) - np.exp(-2.05)),
        (lambda y: np.maximum(3 - y, 0), 2 + np.exp(-3)),
        (np.floor, 1 / np.expm1(1)),
        (np.log, -np.euler_gamma),
        (lambda y: np.exp(0.7 * y), 1 / 0.3),
        (lambda y: 2, 2),
    ],
)
def test_an_exponential_claim_leaves_an_exponential_deficit(penalty, mean):
    u = np.array([0, 4, 30])
    assert holds(rl.gerber_shiu(EXPONENTIAL, u, penalty=penalty), mean * 0.8 * np.exp(-u / 5))


def test_a_tiny_value_keeps_its_digits():
    found = rl.gerber_shiu(EXPONENTIAL, 150, penalty=lambda y: y > 2, atol=0, rtol=1e-6)
    assert found.value == pytest.approx(0.8 * np.exp(-32), rel=1e-6)


@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_the_mean_deficit_from_zero_is_that_of_a_ladder_height(unit):
    model = rl.cramer_lundberg(claims=stats.lomax(2.5, scale=unit), loading=0.2)
    found = rl.gerber_shiu(model, 0, penalty=lambda y: y, atol=0, rtol=1e-6)
    assert found.value == pytest.approx(unit / 0.5 / 1.2, rel=1e-6)


def test_a_rare_catastrophe_beyond_the_first_range_is_counted():
    claims = rl.Mixture([stats.expon(), 1e7], [1 - 1e-9, 1e-9])
    model = rl.cramer_lundberg(claims=claims, premium=2)
    assert holds(rl.gerber_shiu(model, 0, penalty=lambda y: y > 1e3), 1e-9 * (1e7 - 1e3) / 2)


def test_a_volatility_leaves_no_deficit():
    model = rl.cramer_lundberg(claims=0, premium=1, volatility=1)
    u, discount = np.array([0, 0.7]), 0.3
    truth = np.exp(-u * (1 + np.sqrt(1 + 2 * discount)))
    assert holds(rl.gerber_shiu(model, u, penalty=lambda y: y == 0, discount=discount), truth)


def test_a_lattice_has_deficits_of_its_own_phase():
    walk = rl.discrete_time(claims=rl.Empirical([0, 0.2], [0.6, 0.4]), premium=0.1)
    u, ruin = [0.2, 0.23], (2 / 3) ** 3
    assert holds(rl.gerber_shiu(walk, u, penalty=lambda y: y), ruin * np.array([0.1, 0.07]))
    assert holds(rl.gerber_shiu(walk, u, penalty=lambda y: y == 0.1), np.array([ruin, 0]))


def test_each_class_of_the_chain_has_its_share():
    model = rl.regime_switching(
        transition=[[0, 0.25, 0.75], [0, 1, 0], [0, 0, 1]],
        claims=[0, stats.expon(), stats.expon()],
        waits=stats.expon(),
        premium=[0, 2, 0.5],
    )
    found = rl.gerber_shiu(model, 0, state=0, penalty=lambda y: y > 1)
    assert holds(found, np.exp(-1))  # With no premium in state 0, the first claim ruins.


@pytest.mark.parametrize(
    ("model", "penalty", "message"),
    [
        (EXPONENTIAL, np.exp, "grows too fast"),
        (rl.cramer_lundberg(claims=stats.lomax(2), loading=0.2), lambda y: y, "grows too fast"),
        (EXPONENTIAL, lambda y: np.sqrt(y - 1), "NaN or infinite"),
        (EXPONENTIAL, lambda y: np.floor(100 * y) % 2, "too many jumps"),
        (EXPONENTIAL, lambda y: 1 if y > 1 else 0, "np.vectorize"),
        (EXPONENTIAL, 3, "function of the deficit"),
        (rl.discrete_time(claims=stats.poisson(1), premium=2, interest=0.1), abs, "lattice"),
        (rl.inhomogeneous(claims=lambda k: 1 / k, premium=1), abs, "function of k"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_penalty_that_cannot_be_integrated_is_refused(model, penalty, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rl.gerber_shiu(model, 0, penalty=penalty)


def has_the_mean(penalty, mean):
    try:
        return holds(rl.gerber_shiu(EXPONENTIAL, 0, penalty=penalty), 0.8 * mean)
    except ValueError:
        return False


def jump_beside_the_end_of_a_panel():
    return has_the_mean(lambda y: y > 1.0003, np.exp(-1.0003))


def steep_at_zero():
    return has_the_mean(np.sqrt, np.sqrt(np.pi) / 2)


def smooth_wave():
    return has_the_mean(lambda y: np.cos(5 * y), 1 / 26)


def many_jumps():
    return has_the_mean(np.floor, 1 / np.expm1(1))


def claim_that_ties_with_the_surplus():
    claim = rl.Empirical([0.1 + 0.2])
    return not penalties.Penalty(np.ones_like, [claim], 1).tail(claim, np.array([0.3])).any()


test_it_is_needed = each_is_needed(
    (penalties, "AT_THE_END", 1 / penalties.SAMPLES, jump_beside_the_end_of_a_panel),
    (penalties, "AT_THE_END", 0, steep_at_zero),
    (penalties, "KEPT_BY_A_BEND", 0, smooth_wave),
    (penalties, "KEPT_BY_A_BEND", np.inf, many_jumps),
    (penalties, "NEGLIGIBLE_SHARE", 1e-6, steep_at_zero),
    (penalties, "TIE", 0, claim_that_ties_with_the_surplus),
)
