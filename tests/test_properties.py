"""Seeded properties of ψ over random models."""

import numpy as np
import pytest

import ruinlib as rl
from tests.examples import assert_overlap, assert_simulated, random_model

U = np.array([0, 0.7, 3, 11])
SEEDS = range(16)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_interval_holds_a_finer_answer_in_any_unit(seed):
    (model, state), (scaled, _) = random_model(seed), random_model(seed, unit=3e7)
    rough = rl.ruin_probability(model, U, state=state, atol=1e-3)
    assert_overlap(rough, rl.ruin_probability(model, U, state=state, atol=1e-5))
    rescaled = rl.ruin_probability(scaled, 3e7 * U, state=state, atol=1e-3)
    assert rescaled.value == pytest.approx(rough.value, abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_ruin_falls_with_the_surplus_and_rises_with_the_horizon(seed):
    model, state = random_model(seed + 100)
    found = [rl.ruin_probability(model, U, state=state, horizon=n, atol=1e-4) for n in (1, 8, None)]
    lower, upper = np.array([e.lower for e in found]), np.array([e.upper for e in found])
    assert np.all(lower[:, 1:] <= upper[:, :-1])
    assert np.all(lower[:-1] <= upper[1:])


@pytest.mark.parametrize("seed", SEEDS)
def test_estimate_proof_and_simulation_agree(seed):
    model, state = random_model(seed + 200)
    options = {"state": state, "horizon": 6}
    found = rl.ruin_probability(model, U, atol=1e-5, **options)
    assert_overlap(found, rl.ruin_probability(model, U, guaranteed=True, atol=3e-3, **options))
    assert_simulated(found, rl.simulate(model, U, paths=20_000, seed=seed, **options))
