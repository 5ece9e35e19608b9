"""The exact answers are checked against closed forms and one another, without ruinlib."""

from decimal import Decimal

import numpy as np
import pytest
from scipy import integrate, special, stats

from tests.trial.exact import densities, exponentials, integers
from tests.trial.exact.densities import Tail
from tests.trial.exact.integers import Branch
from tests.trial.exact.truth import rounded

LOSSES, MASSES = np.array([-3, -1, 2, 7]), np.array([0.5, 0.3, 0.15, 0.05])
BRANCHES = [Branch(0, 0, p, x) for x, p in zip(LOSSES, MASSES, strict=True)]
U = np.array([0, 1, 6.5, 40])


def agree(one, other, sharpness=1e-8):
    """Two answers lie within their stated errors, and those are small."""
    allowed = one.error + other.error
    assert (np.abs(one.value - other.value) <= allowed).all()
    assert (allowed <= sharpness * one.value).all()


def poisson_income(income):
    return lambda r: 1 / (1 + r * Decimal(income))


def fixed_income(income):
    return lambda r: (-r * Decimal(income)).exp()


def test_gamblers_ruin_down_to_1e_15():
    u = np.array([0, 10, 84])
    truth = rounded((0.4 / 0.6) ** (u + 1))
    agree(integers.wiener_hopf(np.array([-1, 1]), np.array([0.6, 0.4]), u), truth, 1e-7)
    agree(integers.by_linear_system([Branch(0, 0, 0.6, -1), Branch(0, 0, 0.4, 1)], u), truth)


def test_three_ways_to_an_infinite_horizon_on_the_integers():
    found = integers.wiener_hopf(LOSSES, MASSES, U)
    agree(found, integers.by_linear_system(BRANCHES, U))
    agree(found, integers.by_recursion([BRANCHES] * 600, U))


def test_three_ways_to_a_finite_horizon_on_the_integers():
    found = integers.by_recursion([BRANCHES] * 25, U)
    agree(found, integers.by_paths(BRANCHES, U, 25))
    agree(found, integers.by_convolution(LOSSES, MASSES, U, 25), 1e-6)


def test_a_chain_on_the_integers():
    branches = [Branch(0, 0, 0.7, -2), Branch(0, 1, 0.3, 1), Branch(1, 0, 0.6, -1)]
    branches.append(Branch(1, 1, 0.4, 3))
    agree(integers.by_recursion([branches] * 30, U, 1), integers.by_paths(branches, U, 30, 1))
    agree(integers.by_recursion([branches] * 1500, U, 1), integers.by_linear_system(branches, U, 1))


def test_paths_earn_interest_and_own_up_to_a_tie():
    branches = [Branch(0, 0, 0.25, 3, 1.5), Branch(0, 0, 0.75, 0, 1.5)]
    found = integers.by_paths(branches, [1, 1.5, 2.5, 2], 2, doubt=1e-9)
    assert found.value[:3] == pytest.approx([1 - 0.75**2, 0.25, 0.25**2])
    assert found.value[3] + np.array([-1, 1]) * found.error[3] == pytest.approx([0.25**2, 0.25])


@pytest.mark.parametrize(
    ("law", "a", "b"),
    [
        (stats.poisson(300), 0, 300),
        (stats.binom(40, 0.5), -1, 41),
        (stats.nbinom(3, 0.1), 0.9, 1.8),
    ],
)
def test_counting_laws(law, a, b):
    values, masses = integers.counting_law(a, b, law.mean(), law.std())
    np.testing.assert_allclose(masses, law.pmf(values), rtol=1e-10)
    assert law.cdf(values[0] - 1) + law.sf(values[-1]) < 1e-35


def test_constant_claims_against_erlangs_formula():
    u, k = np.array([0, 0.4, 1, 3.7]), np.arange(4)[:, None]
    terms = (k <= u) * (0.8 * (k - u)) ** k / special.factorial(k) * np.exp(0.8 * (u - k))
    truth = rounded(1 - 0.2 * terms.sum(axis=0), absolute=1e-14)
    agree(integers.poisson_arrivals(np.array([1]), [1.0], 0.8, u), truth)


def test_lattice_claims_in_time_against_the_ballot_theorem_and_for_ever():
    values, masses, u = np.array([1, 3]), [0.75, 0.25], U[:3]
    total = integers.compound_poisson(0.2 * 7.3, values, masses)
    survival = total @ np.maximum(1 - np.arange(len(total)) / 7.3, 0)
    agree(integers.poisson_arrivals(values, masses, 0.2, [0], 7.3), rounded(1 - survival))
    for_ever = integers.poisson_arrivals(values, masses, 0.2, u)
    agree(integers.poisson_arrivals(values, masses, 0.2, u, 300.2), for_ever)


def test_exponential_claims_in_the_classical_model():
    u = np.array([0, 3, 160])
    truth = rounded(0.8 * np.exp(-0.2 * u))
    agree(exponentials.mixed_exponentials([1], [1], poisson_income(1.25), u), truth)
    agree(exponentials.erlang_claims(1, 1.25, 1, u), truth)
    agree(exponentials.modulated([[0.2, 0.8], [0.6, 0.4]], [1, 1], [1, 1], [1.25] * 2, u, 1), truth)


def test_a_rare_catastrophe_three_ways():
    means, weights, u = np.array([8, 5000]), np.array([1 - 1e-6, 1e-6]), np.array([0, 17, 256])
    found = exponentials.mixed_exponentials(means.tolist(), weights, poisson_income(16), u)
    decay = lambda x: np.exp(-np.divide.outer(x, means))
    tail = Tail(lambda x: decay(x) @ weights, lambda x: decay(x) @ (weights * means))
    agree(found, densities.renewal_equation(tail, 1 / 16, u, 256))
    agree(found, exponentials.modulated([weights] * 2, means, [1, 1], [16, 16], u, 0), 1e-7)


def test_a_modulated_chain_against_a_cycle_of_erlang_phases():
    # A claim of two phases is two claims with a negligible wait between them.
    cycle = exponentials.modulated([[0, 1], [1, 0]], [0.5, 0.5], [1e-6, 1], [1.3, 1.3], U, 0)
    np.testing.assert_allclose(cycle.value, exponentials.erlang_claims(2, 1.3, 1, U).value, 2e-4)


def test_the_renewal_equation_with_atoms():
    values, masses, u = np.array([7, 20]), np.array([0.75, 0.25]), np.array([0, 7, 20, 33, 250])
    tail = Tail(
        lambda x: np.heaviside(values - x[:, None], 0.5) @ masses,
        lambda x: np.maximum(values - x[:, None], 0) @ masses,
    )
    truth = integers.poisson_arrivals(values, masses, 0.05, u)
    agree(densities.renewal_equation(tail, 0.05, u, 256), truth)


@pytest.mark.parametrize(("shape", "loading"), [(1.4, 0.3), (2.5, 0.005), (3.8, 0.005), (3.2, 2)])
def test_lomax_claims(shape, loading):
    m, u = shape - 1, np.array([0, 10, 256])
    tail = Tail(lambda x: (1 + x / 16) ** -shape, lambda x: 16 * (1 + x / 16) ** -m / m)
    truth = densities.renewal_equation(tail, m / (16 * (1 + loading)), u, 256)
    agree(densities.lomax(shape, loading, u / 16), truth, 1e-7)
    if shape > 2:
        far = densities.lomax(shape, loading, [1e12]).value
        assert far * loading * 1e12**m == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(("phases", "income"), [(3, 1.1), (200, 1.01), (100, 1.3)])
def test_erlang_claims_against_spitzers_series(phases, income):
    above = lambda n: special.gammaincc(n * phases, n * phases * income)
    agree(exponentials.erlang_claims(phases, income, None, [0]), densities.spitzer(above), 1e-7)


@pytest.mark.parametrize("shape", [0.5, 1, 700])
def test_a_number_of_claims_against_sparre_andersens_recursion(shape):
    above = lambda n: special.betainc(n * shape, n, shape / (shape + 1.1))
    found = exponentials.by_claim_number(1.1, shape, [0], horizon=40)
    agree(found, densities.sparre_andersen(above, 40))


def test_a_number_of_claims_against_a_vanishing_interest_rate():
    found = exponentials.with_interest([1e-14], [[1]], fixed_income(1.1), U, 0, 3)
    agree(found, exponentials.by_claim_number(1.1, None, U, horizon=3))


def test_calendar_time_against_the_trigonometric_integral():
    rho, t, u = 0.8, 25.0, np.array([0, 2, 10])

    def integrand(angle):
        root, gap = np.sqrt(rho), 1 + rho - 2 * np.sqrt(rho) * np.cos(angle)
        size = rho * np.exp(-gap * t / rho + u * (root * np.cos(angle) - 1)) / gap
        return size * (
            np.cos(u * root * np.sin(angle)) - np.cos(u * root * np.sin(angle) + 2 * angle)
        )

    later = integrate.quad_vec(integrand, 0, np.pi, epsrel=1e-13)[0] / np.pi
    truth = rounded(rho * np.exp((rho - 1) * u) - later)
    agree(exponentials.by_claim_number(1 / rho, 1, u, time=t), truth)


def test_a_long_time_with_gamma_waits_is_for_ever():
    found = exponentials.by_claim_number(2.5, 3, U[:3], time=150)
    agree(found, exponentials.erlang_claims(1, 2.5, 3, U[:3]))


def test_interest_for_ever_is_the_limit_of_horizons():
    found = exponentials.with_interest([0.25], [[1]], poisson_income(0.9), U, 0, 120)
    agree(found, exponentials.with_interest_for_ever(0.25, poisson_income(0.9), U))


def test_a_chain_of_interest_rates_against_simulation():
    rates, transition, paths = np.array([0.01, 0.3]), np.array([[0.9, 0.1], [0.4, 0.6]]), 400_000
    rng = np.random.default_rng(0)
    surplus, state, ruined = np.full(paths, 2.0), np.ones(paths, int), np.zeros(paths, bool)
    for _ in range(8):
        state = (rng.random(paths) < transition[state, 1]).astype(int)
        surplus = surplus * (1 + rates[state]) + 0.9 - rng.exponential(size=paths)
        ruined |= surplus < 0
    found = exponentials.with_interest(rates, transition, fixed_income(0.9), [2], 1, 8)
    assert found.value == pytest.approx(ruined.mean(), abs=4 * ruined.std() / np.sqrt(paths))


def test_the_factorisation_allows_for_its_rounding_beside_a_rare_loss():
    found = integers.wiener_hopf(np.array([-1, 119]), np.array([0.999999997, 3e-9]), np.zeros(1))
    assert abs(found.value - 119 * 3e-9 / 0.999999997) <= found.error < 1e-15


def test_wiener_hopf_allows_for_its_rounding_at_a_low_loading():
    losses, masses = np.array([-29, -14, 2, 46, 66]), np.array([0.11994, 0.14, 0.69, 0.05, 6e-5])
    found = integers.wiener_hopf(losses, masses, np.array([1770]))
    # By Gaussian elimination in extended precision.
    assert abs(found.value - 1.32220172781245e-11) <= found.error < 1e-19
