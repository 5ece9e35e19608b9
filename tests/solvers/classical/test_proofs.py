"""Proven intervals, where they are so narrow that only their allowances keep the truth inside."""

from decimal import Decimal

import numpy as np
import pytest
from scipy import stats

import ruinlib as rl
from ruinlib.solvers.classical import pollaczek, seal
from ruinlib.solvers.problem import Problem
from tests.examples import assert_holds, classical
from tests.trial.exact.integers import poisson_arrivals

UNIT_CLAIMS = rl.cramer_lundberg(claims=1, rate=0.8, premium=1)


def first_proof(model, u, atol):
    problem = Problem(model, 0, np.array(u, float), atol=atol, guaranteed=True)
    return next(pollaczek.solve(problem)).run().estimate


def test_the_renewal_grid_allows_for_the_fft_wrapping_round():
    loading, u = 2.0**-40, np.array([1, 20])
    assert_holds(first_proof(classical(loading), u, 1e-3), 1 - loading * (1 + u))


@pytest.mark.parametrize("atol", [1e-3, 1e-8])
def test_the_renewal_grid_allows_for_rounding(atol):
    u = np.linspace(0, 2000, 200)
    assert_holds(first_proof(classical(), u, atol), 0.8 * np.exp(-0.2 * u), within=1)


def test_the_renewal_grid_allows_for_a_divisor_that_cancels():
    loading, u = 2.0**-46, np.linspace(0, 1e5, 50)
    assert_holds(first_proof(classical(loading), u, 1e-3), 1 - loading * (1 + u), within=1)


def test_the_renewal_grid_allows_for_points_between_its_nodes():
    u = np.linspace(0, 1, 100)
    assert_holds(first_proof(classical(9), u, 1e-3), 0.1 * np.exp(-0.9 * u), within=0.01)


def on_the_lattice(u, time, way):
    problem = Problem(UNIT_CLAIMS, 0, np.array(u, float), time=time, guaranteed=True)
    formula = seal._Seal(problem)
    return formula.enclose(1.0) if way == "enclose" else formula.exactly(1.0).estimate


@pytest.mark.parametrize("way", ["exactly", "enclose"])
@pytest.mark.parametrize("time", [0.125, 0.25, 0.375, 0.5, 0.625, 0.75])
def test_seals_formula_allows_for_rounding(time, way):
    found = on_the_lattice([0], time, way)  # Any claim ruins.
    truth = 1 - (-Decimal(time) / Decimal(UNIT_CLAIMS.moves()[0].wait.mean())).exp()
    assert Decimal(found.lower[0]) < truth < Decimal(found.upper[0])


@pytest.mark.parametrize(("way", "within"), [("exactly", 1e-11), ("enclose", 0.2)])
@pytest.mark.parametrize("time", [0.3, 150.5])
def test_seals_formula_counts_enough_claims_and_rounds_u_outwards(time, way, within):
    u = [0.5, 3.25, 20, 70]
    truth = poisson_arrivals(np.array([1]), np.array([1.0]), 0.8, u, time).value
    assert_holds(on_the_lattice(u, time, way), truth, within=within)


def test_seals_formula_rounds_a_density_outwards():
    model = rl.cramer_lundberg(claims=stats.expon(), premium=1e-9)
    found = rl.ruin_probability(model, 1.3, time=0.5, atol=1e-2, guaranteed=True)
    n = np.arange(1, 30)
    assert_holds(found, stats.poisson.pmf(n, 0.5) @ stats.gamma.sf(1.3, n), within=1e-2)
