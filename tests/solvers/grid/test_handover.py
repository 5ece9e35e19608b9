"""The errors of ending the list of phases, for a premium off the claims' lattice."""

import math

import numpy as np
import pytest
from scipy import stats

import ruinlib as rl
from ruinlib.solvers.grid import handover, method, ranges
from tests.examples import assert_holds
from tests.needed import each_is_needed, holds, is_answered


def by_convolution(premium, u, steps=5000):
    """Claims are 0 or 2 at even odds. By then ruin has less than 1e-11 of its chance left."""
    alive = np.ones(1)
    for n in range(1, steps + 1):
        alive = np.convolve(alive, [0.5, 0.5])[: math.floor((u + n * premium) / 2) + 1]
    return 1 - alive.sum()


@pytest.mark.parametrize(("u", "atol"), [(0, 0.01), (8, 0.1), (8, 0.01)])
def test_what_is_lost_at_the_end_of_the_range_is_unsure(u, atol):
    premium = 1 + math.pi / 30
    model = rl.discrete_time(claims=rl.Empirical([0, 2]), premium=premium)
    assert_holds(rl.ruin_probability(model, u, atol=atol), by_convolution(premium, u), within=atol)


@pytest.mark.parametrize("phases", [method.FEW_PHASES, math.inf])
def test_a_lattice_of_many_phases_remembers_its_end(monkeypatch, phases):
    monkeypatch.setattr(method, "FEW_PHASES", phases)
    monkeypatch.setattr(ranges, "CHEAP_WORK", 0)  # Then a coarse grid finds the range first.
    model = rl.discrete_time(claims=stats.poisson(1.05), premium=1.12)
    assert_holds(rl.ruin_probability(model, 0), 0.873986626283262)  # By Wiener and Hopf.


def held(claims, premium, atol, truth):
    model = rl.discrete_time(claims=claims, premium=premium)
    return holds(rl.ruin_probability(model, 0, atol=atol), truth)


def ruin_that_first_grows_likelier():
    return held(stats.binom(3420, 0.5), 1764.607356, 1e-4, 0.03286763780774046)  # By Spitzer.


def variance_of_the_phases():
    return held(stats.poisson(17.2), 17.410639, 1e-5, 0.9273377506503395)  # By Spitzer.


def tiny_value_for_a_narrow_count():
    model = rl.discrete_time(claims=stats.binom(46820, 0.25), premium=11728.64)
    return is_answered(rl.ruin_probability, model, [0, 6080], atol=0, rtol=1e-4, effort=0.05)


def low_loading():
    model = rl.discrete_time(claims=stats.nbinom(20, 0.002), loading=0.01)
    return is_answered(rl.ruin_probability, model, [0, 5000], effort=0.03)


test_it_is_needed = each_is_needed(
    (handover, "CANCELLATION_SAFETY", 0.5, ruin_that_first_grows_likelier),
    (handover, "ROUGHNESS_SAFETY", 0, variance_of_the_phases),
    (handover, "SMOOTH", 1e-9, low_loading),
    (ranges, "MOST_CELLS_PER_STEP", 1, tiny_value_for_a_narrow_count),
)
