"""Counts in the thousands and millions, against closed forms."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

from ruinlib.laws import as_law, counts
from ruinlib.solvers.grid.lattice import LIGHTEST_LISTED_ATOM, SHORTEST_LIST
from tests.needed import each_is_needed

#: Each with its log-mgf, and where that ends.
LARGE = {
    "nbinom": (
        stats.nbinom(20, 2e-5),
        lambda r: -20 * math.log1p(-math.expm1(r) * (1 - 2e-5) / 2e-5),
        -math.log1p(-2e-5),
    ),
    "short nbinom": (
        stats.nbinom(2000, 0.25, loc=7),
        lambda r: 7 * r - 2000 * math.log1p(-3 * math.expm1(r)),
        -math.log(0.75),
    ),
    "geom": (
        stats.geom(1e-6),
        lambda r: r - math.log1p(-math.expm1(r) * (1 - 1e-6) / 1e-6),
        -math.log1p(-1e-6),
    ),
    "poisson": (stats.poisson(1e6), lambda r: 1e6 * math.expm1(r), math.inf),
    "binom": (stats.binom(10**7, 0.1), lambda r: 1e7 * math.log1p(0.1 * math.expm1(r)), math.inf),
    "randint": (
        stats.randint(0, 2_000_001),
        lambda r: math.log(math.expm1(2_000_001 * r) / math.expm1(r) / 2_000_001),
        math.inf,
    ),
}


@pytest.mark.parametrize("name", LARGE)
def test_a_large_count_has_its_mean_tail_and_mgf(name):
    given, log_mgf, limit = LARGE[name]
    law = as_law(given, "claims")
    assert law.mean() == pytest.approx(given.mean(), rel=1e-11)
    x = np.floor(given.mean() + given.std() * np.array([-0.9, 0, 1.5, 4, 10, 20])) + 0.5
    assert law.sf(x) == pytest.approx(given.sf(x), rel=1e-9, abs=1e-20)
    assert law.mgf_limit() == pytest.approx(limit, rel=1e-14)
    for r in np.array([-0.5, 0.5, 0.95]) / given.std():
        assert law.log_mgf(r) == pytest.approx(log_mgf(r), rel=1e-10)
    for weight, tail in law.parts()[1:]:
        assert tail.support()[0] > max(SHORTEST_LIST, weight / LIGHTEST_LISTED_ATOM)


def test_poisson_masses_are_free_of_the_noise_in_scipys_formula():
    values, masses = as_law(stats.poisson(1e6), "claims").atoms()
    assert masses @ (values - 1e6) ** 2 == pytest.approx(1e6, rel=1e-12)
    at_mean = math.exp(-1 / 12e6) / math.sqrt(2e6 * math.pi)  # By Stirling's series.
    assert masses[values == 1e6] == pytest.approx(at_mean, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "given",
    [stats.binom(2000, 1), stats.binom(2000, 0.9999), stats.randint(5000, 5001)],
)
def test_a_count_that_hardly_varies(given):
    law = as_law(given, "claims")
    assert law.sf(given.support()[0] + np.arange(2001)) == pytest.approx(
        given.sf(given.support()[0] + np.arange(2001)), abs=1e-12
    )


def test_a_narrow_count_far_out_is_listed_until_its_tail_is_slight():
    given = stats.nbinom(1e5, 0.004)
    x = np.floor(given.mean() + given.std() * np.array([0, 3, 4, 5, 6]))
    assert as_law(given, "claims").sf(x) == pytest.approx(given.sf(x), rel=1e-8, abs=1e-12)


def test_a_long_tail_of_another_family_goes_on_as_an_exponential():
    law = as_law(stats.planck(1e-5), "claims")
    assert law.mean() == pytest.approx(1 / math.expm1(1e-5), rel=1e-10)
    assert law.sf(3e6 - 0.5) == pytest.approx(math.exp(-30), rel=1e-7, abs=0)


def test_a_count_with_a_tail_pickles():
    law = as_law(stats.geom(1e-4, loc=0.25), "claims")
    assert pickle.loads(pickle.dumps(law)).mean() == pytest.approx(1e4 + 0.25, rel=1e-11)


@pytest.mark.parametrize("given", [stats.geom(1e-9), stats.zipf(1.2)])
def test_a_count_too_wide_to_list_is_refused(given):
    with pytest.raises(ValueError, match="no more can be listed"):
        as_law(given, "claims")


def has_its_tail(given):
    x = np.floor(given.mean() + given.std() * np.arange(7)) + 0.9
    return abs(as_law(given, "claims").sf(x) - given.sf(x)).max() < 1e-12


def narrow_count():
    return has_its_tail(stats.nbinom(3000, 0.001))


def broad_count():
    return has_its_tail(stats.geom(2e-6))


test_it_is_needed = each_is_needed(
    (counts, "MISPLACED_MASS", math.inf, narrow_count),
    (counts, "TAIL_MASS_PER_ATOM", math.inf, broad_count),
)
