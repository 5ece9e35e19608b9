"""Each allowance in reading a law from its formulas, on a case that goes wrong without it."""

import math
from functools import partial

import numpy as np
from scipy import special, stats

import ruinlib as rl
from ruinlib.laws import as_law, continuous, decay, discrete, phase_type, table, tabulation
from tests.needed import each_is_needed, is_answered

read = partial(as_law, name="claims")


def close(found, truth, rtol=1e-9):
    return np.allclose(found, truth, rtol=rtol, atol=0)


def has_its_tail(given, x, rtol=1e-9):
    try:
        return close(read(given).sf(x), given.sf(x), rtol)
    except ValueError:
        return False


def cells(given):
    return len(read(given).table.edges)


def pole_away_from_zero():
    return has_its_tail(stats.gamma(0.5, loc=1), 2, 1e-7)


def quantiles_that_underflow():
    return has_its_tail(stats.gamma(0.00194), 1)


def density_that_falls_off_a_cliff():
    return has_its_tail(stats.lognorm(0.001), 1.003)


def light_tail_that_is_no_power():
    return read(stats.weibull_min(2)).table.beyond == 0


def mean_that_is_only_just_infinite():
    return all(read(law).mean() == math.inf for law in (stats.lomax(1), stats.halfcauchy()))


def mgf_beside_its_pole():
    return close(read(stats.weibull_min(1, scale=3)).mgf(0.33), 100)


def density_rounded_in_its_tail():
    return cells(stats.lomax(2.5)) < 200


def density_that_is_flat_at_zero():
    return cells(stats.beta(50, 50)) < 100


def narrow_density():
    return cells(stats.lognorm(0.001)) < 200


def narrow_bin():
    given = stats.rv_histogram(([1, 1, 1e-3, 1, 1], [0, 1, 3.1, 3.10001, 5, 9]), density=False)
    return has_its_tail(given(), 3)


def tail_that_the_cdf_cannot_see():
    return has_its_tail(stats.lognorm(1e-6), math.exp(1e-5), 1e-6)


class Noisy(stats.rv_continuous):
    """The exponential law, by a formula that cancels in the tail."""

    def _pdf(self, x):
        return 1 + np.expm1(-x)

    def _cdf(self, x):
        return -np.expm1(-x)

    def _ppf(self, p):
        return -np.log1p(-p)


def noisy_formula():
    return has_its_tail(Noisy(a=0)(), 5)


def steep_discount():
    return close(read(stats.uniform()).mgf(-1e6), 1e-6)


def steep_tilt():
    return close(read(stats.uniform()).tilted(-1e3).sf(0.01), math.exp(-10))


def mgf_that_peaks_far_beyond_the_table():
    truth = 2e6 + math.log(2e3 * math.sqrt(2 * math.pi))
    return abs(read(stats.rayleigh()).log_mgf(2e3) - truth) < 1e-6


def density_that_underflows():
    with np.errstate(invalid="ignore"):
        return close(read(stats.foldnorm(0)).log_mgf(25), 312.5 + math.log(2))


def tilt_that_outruns_the_table():
    return not is_answered(read(stats.weibull_min(1)).tilted(0.99).mean)


def cap_with_next_to_nothing_below():
    return len(read(stats.gamma(10)).capped(0.13).parts()) == 1


def subnormal_densities():
    sizes = np.linspace(1, 1.25, 26)
    return close([decay.decay_rate(lambda x: np.log(np.exp(-x)), size) for size in sizes], 1)


def rate_that_has_settled():
    return close(read(stats.geom(0.3)).mgf_limit(), -math.log(0.7))


def rate_that_grows():
    return read(stats.weibull_min(1.05)).mgf_limit() == math.inf


def rate_that_fades():
    return read(stats.weibull_min(0.1)).mgf_limit() == 0


def tiny_mgf():
    law, s = rl.PhaseType([0.5, 0.5], [[-1, 0], [0, -2]]), 1e13
    return close(law.mgf(-s), 0.5 / (1 + s) + 1 / (2 + s))


def gamma_of_a_large_shape():
    return cells(stats.gamma(1e7)) < 200


class Even(stats.rv_discrete):
    """Twice a geometric count, so that every other mass is 0."""

    def _pmf(self, k):
        return np.where(k % 2, 0, 0.1 * 0.9 ** (k / 2))

    def _stats(self):
        return 18, 360, None, None


def law_that_skips_values():
    return close(read(Even(a=0)()).sf(2001), 0.9**1001)


def all_but_constant():
    return read(stats.poisson(1e-200)).support()[1] < math.inf


def mean_that_is_listed_to_rounding():
    return close(read(stats.zipf(6)).sf(1e6), special.zeta(6, 1e6 + 1) / special.zeta(6), 1e-3)


test_it_is_needed = each_is_needed(
    (tabulation, "RESOLUTION", 0, pole_away_from_zero),
    (tabulation, "BLURRED_NODES", math.inf, pole_away_from_zero),
    (tabulation, "CLOSEST_LANDMARK", 0, quantiles_that_underflow),
    (tabulation, "CLIFF_LEVEL", math.inf, density_that_falls_off_a_cliff),
    (tabulation, "STEEPEST_POWER", math.inf, light_tail_that_is_no_power),
    (tabulation, "INDEX_NOISE", 0, mean_that_is_only_just_infinite),
    (tabulation, "LIGHTEST_CELL", 0, mgf_beside_its_pole),
    (tabulation, "DENSITY_ROUNDING", 0, density_rounded_in_its_tail),
    (tabulation, "HEAD_ERROR", 0, density_that_is_flat_at_zero),
    (tabulation, "TAIL_ERROR", 0, narrow_density),
    (tabulation, "SPIKE_MASS", math.inf, narrow_bin),
    (tabulation, "CDF_ROUNDING", 0, tail_that_the_cdf_cannot_see),
    (tabulation, "NOISY_CELLS", math.inf, noisy_formula),
    (continuous, "MGF_CUTS", np.empty(0), steep_discount),
    (table, "TILT_CUTS", np.empty(0), steep_tilt),
    (continuous, "PEAK_SEARCH", np.ones(1), mgf_that_peaks_far_beyond_the_table),
    (continuous, "LOG_ZERO", -math.inf, density_that_underflows),
    (continuous, "LAST_CELL_MASS", math.inf, tilt_that_outruns_the_table),
    (continuous, "LEAST_MASS_BELOW_CAP", 0, cap_with_next_to_nothing_below),
    (decay, "SUBNORMAL_LOGS", (0, 0), subnormal_densities),
    (decay, "SETTLED", 0, rate_that_has_settled),
    (decay, "SLOWEST_CONVERGENCE", math.inf, rate_that_grows),
    (decay, "LEAST_LIMIT", 0, rate_that_fades),
    (phase_type, "SMALL_MGF", 0, tiny_mgf),
    (phase_type, "LARGE_SHAPE", math.inf, gamma_of_a_large_shape),
    (discrete, "LAST_ATOMS", 1, law_that_skips_values),
    (discrete, "FEWEST_UNBOUNDED", 0, all_but_constant),
    (discrete, "MEAN_ROUNDING", 0, mean_that_is_listed_to_rounding),
)
