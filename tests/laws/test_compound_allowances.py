"""Each allowance in the law of a sum, on a case that goes wrong without it."""

import math

import numpy as np
from scipy import special, stats

import ruinlib as rl
from ruinlib.laws.compound import assembly, atoms, density, law
from ruinlib.laws.phase_type import Gamma
from ruinlib.solvers import margins
from tests.needed import each_is_needed, holds, is_answered

LEVELS = np.append(np.linspace(0.999, 0.001, 300), 10.0 ** -np.arange(3, 20, 0.1))


def excess(total, tail):
    """Return the largest ratio of the tail's error to the one that is stated."""
    x = total.parts()[0][1].table.isf(LEVELS)
    return (abs(total.sf(x) - tail(x)) / total.tail_error(total.sf(x))).max()


def smooth_sum():
    return excess(rl.Compound(5, stats.gamma(4.5)), stats.gamma(22.5).sf) < 1


def many_levy_claims():
    total = rl.Compound(10**5, stats.levy())
    return excess(total, lambda x: special.erf(1e5 / np.sqrt(2 * x))) < 2


def sums_that_cannot_happen():
    total = rl.Compound(stats.poisson(3), rl.Empirical([1, 1000], [1, 1e-6]))
    values, masses = total.atoms()
    return not masses[(values > 200) & (values < 1000)].any()


def atom_that_is_next_to_nothing():
    return not rl.Compound(stats.poisson(40), stats.gamma(2.5)).atoms().values.size


def comb_between_two_frequencies():
    """The sums of 3,000 claims of 1 or √2 lie on a lattice of step √2 - 1."""
    claims = atoms.Claims(atoms.NO_ATOMS, rl.Empirical([1, math.sqrt(2)]).atoms())
    return atoms.comb_width(law.as_counts(3000).frequency, claims) > 0.9 * (math.sqrt(2) - 1) / 2


def widely_spread_count():
    return is_answered(rl.Compound, stats.geom(1e-5), stats.gamma(30))


class Misread(Gamma):
    """An exponential law whose tail is as far out as it says."""

    def tail_error(self, tail):
        return np.full(np.shape(tail), 1e-7)


def error_of_a_table_over_several_steps():
    model, misread = (
        rl.discrete_time(claims=claims, premium=1.5)
        for claims in (stats.expon(), Misread(1.0, 1 + math.e * 1e-7))
    )
    truth = rl.ruin_probability(model, 0, horizon=3, atol=1e-10).value
    return holds(rl.ruin_probability(misread, 0, horizon=3, atol=3e-7), truth)


def narrow_claims():
    return is_answered(rl.Compound, stats.poisson(300), stats.gamma(2e4))


def test_narrow_claims_far_from_zero_keep_their_digits_in_the_tail():
    assert excess(rl.Compound(30, stats.gamma(3, loc=100)), stats.gamma(90, loc=3000).sf) < 1


def test_narrow_claims_with_a_heavy_tail_end_as_one_big_claim():
    claims = stats.lomax(2.5, loc=100)
    total = rl.Compound(stats.poisson(20), claims)
    assert abs(total.sf(1e9) / (20 * claims.sf(1e9)) - 1) < 1e-4


test_it_is_needed = each_is_needed(
    (law, "FIT_SHARE", 0, smooth_sum),
    (assembly, "WINDOWS_SAFETY", 1, many_levy_claims),
    (assembly, "FAINT_ATOM", 0, atom_that_is_next_to_nothing),
    (atoms, "NOISE_SAFETY", 0, sums_that_cannot_happen),
    (atoms, "SCAN_MARGIN", 1, comb_between_two_frequencies),
    (margins, "TABLE_SAFETY", 1, error_of_a_table_over_several_steps),
    (density, "BLURRED_TEETH", math.inf, widely_spread_count),
    (density, "BLURRED_TEETH", 0, narrow_claims),
)
