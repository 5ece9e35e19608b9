"""Each safety factor and allowance is needed: with it every attempt's interval holds the truth,
and without it one misses. The attempts are taken before their second opinion."""

import itertools
import math
from fractions import Fraction
from unittest import mock

import numpy as np
import pytest
from scipy import stats

import ruinlib as rl
from ruinlib import solvers
from ruinlib.solvers import doubling, problem, rounding
from ruinlib.solvers.grid import certificate, enclosure, iteration, jumps, phases, ranges, reading
from ruinlib.solvers.grid import level as grid_level
from ruinlib.solvers.grid import method as grid
from ruinlib.solvers.grid.convolution import Grid
from ruinlib.solvers.panels import level as panels
from ruinlib.solvers.problem import Problem
from ruinlib.solvers.steps import Step
from tests.examples import random_walk

MOST_ATTEMPTS = 12


def holds(estimate, truth):
    return bool(np.all((estimate.lower <= truth) & (truth <= estimate.upper)))


def attempts_hold(method, model, u, truth, **options):
    posed, held = Problem(model, 0, np.array(u, float), **options), []
    for _, attempt in zip(range(MOST_ATTEMPTS), solvers.METHODS[method].solve(posed), strict=False):
        if answer := attempt.run():
            held.append(holds(answer.estimate, truth))
            if posed.shortfall(answer.estimate) <= 1:
                break
    assert held
    return all(held)


def in_fractions(counts, premium, u, steps):
    """Return ψ_n exactly, for claims of k with a chance in proportion to counts[k]."""
    alive = np.array([1], object)
    for n in range(1, steps + 1):
        alive = np.convolve(alive, np.array(counts, object))[: math.floor(u + n * premium) + 1]
    return float(1 - Fraction(alive.sum(), sum(counts) ** steps))


def walk(counts, premium):
    return rl.discrete_time(claims=rl.Empirical(range(len(counts)), counts), premium=premium)


def many_jumps():
    claims, u = stats.binom(238, 0.25), np.array([0, 41.001])
    model = rl.discrete_time(claims=claims, premium=67)
    return attempts_hold("panels", model, u, claims.sf(u + 67), horizon=1, atol=1e-3)


def two_poles():
    """A claim and a wait of one law: either is as likely to be the greater."""
    model = rl.sparre_andersen(claims=stats.gamma(0.05), waits=stats.gamma(0.05), premium=1)
    return attempts_hold("panels", model, [0], 0.5, horizon=1, atol=0.5)


def distant_jumps():
    """The truth is by Spitzer's series, as in the next case."""
    claims = rl.Mixture([8.68e-05, stats.gamma(400, scale=2.5e-06)], [0.26, 0.74])
    model = rl.discrete_time(claims=claims, premium=0.0010275060572611384)
    return attempts_hold("panels", model, [0], 0.27034337320477275, horizon=51, atol=1e-2)


def stairs_in_wide_panels():
    claims = rl.Mixture([0.132, stats.gamma(123_000, scale=1 / 123_000)], [0.9998, 0.0002])
    model = rl.discrete_time(claims=claims, premium=0.2040087821483924)
    return attempts_hold("panels", model, [0], 0.0023828952591574575, horizon=123, atol=1e-3)


def cancellation():
    model, u = rl.discrete_time(claims=stats.expon(), premium=30), np.array([0, 1])
    return attempts_hold("panels", model, u, np.exp(-30 - u), horizon=1, atol=0, rtol=1e-3)


def late_catastrophes():
    """At u = 0, E[τ; ruin] = (1 + E X² / (2 loading (E X)²)) / (1 + loading)."""
    model, truth = rl.cramer_lundberg(claims=stats.lomax(2.1), loading=0.3), (1 + 11 / 0.3) / 1.3
    return attempts_hold(
        "panels", model, [0], truth, atol=1000, payoff=problem.Payoff(per_step=True)
    )


def clustered_paths():
    """A small rate of interest keeps paths close together. The truth is from every path."""
    model = rl.markov_cash_flows(
        premiums=[617.1, 1212.42],
        premium_transition=[[0.909, 0.091], [0.034, 0.966]],
        claims=[196.02, 1023.66],
        claim_transition=[[0.83, 0.17], [0.08, 0.92]],
        interest=rl.Empirical([0.00718, 0.158], [0.78, 0.22]),
        timing="start",
    )
    truth = [0.31526798, 0.30997271, 0.21395806]
    with mock.patch.object(jumps, "MOST_PASSES", 0):  # As for a model with many more states.
        return attempts_hold(
            "grid", model, [0, 119.79, 614.68], truth, horizon=6, atol=0, rtol=1e-5
        )


def long_walk():
    """A fair walk comes back from far away, so a longer range gains less than it leaves."""
    truth = 2 * stats.binom.cdf(9979, 20_000, 0.5)  # By the reflection principle.
    with mock.patch.object(ranges, "FREE_CELLS", 0):  # Else the walk would have to be far longer.
        return attempts_hold("grid", walk([1, 0, 1], 1), [40], truth, horizon=20_000, atol=1)


def wandering_limits():
    claims = rl.Mixture(
        [stats.lognorm(0.136, scale=1.352), stats.pareto(2.38, scale=2.366)], [0.75, 0.25]
    )
    truth = [0.9791442279447761, 0.9606962777477162, 0.8719963889786496, 0.7331383465871234]
    model = rl.cramer_lundberg(claims=claims, loading=0.0213)
    return attempts_hold("grid", model, [0, 1.352, 9.295, 25.857], truth)


def slow_limits():
    """Limits that converge at the order 3/4, as beside a singularity, the last change by chance."""
    limits = 2.0 ** (-0.75 * np.arange(3))
    values = [0.0]
    for limit in limits:
        values.append((3 * limit + values[-1]) / 4)
    found = rounding.extrapolate([rounding.Approximation(np.array([v]), 0.0) for v in values])
    return abs(found.value) <= found.error


COUNTS = [7, 9, 8, 6, 5, 4, 3, 2, 1, 1, 1]


def lattice_by_fft():
    u = [0, 1, 2, 3, 60, 100]
    truth = [in_fractions(COUNTS, 5, x, 40) for x in u]
    return attempts_hold("enclosure", walk(COUNTS, 5), u, truth, horizon=40, guaranteed=True)


def tiny_beside_large():
    layout = grid.Layout(Problem(walk(COUNTS, 5), 0, np.array([100.0]), horizon=40))
    found = grid_level.evaluate(layout, layout.grid(1, 320, "centre", 0))
    return abs(found.value - in_fractions(COUNTS, 5, 100, 40)) <= found.error


def every_path(method):
    u = range(12)
    truth = [in_fractions([3, 1, 2, 1], 1, x, 9) for x in u]
    options = {"horizon": 9, "guaranteed": method == "enclosure"}
    return attempts_hold(method, walk([3, 1, 2, 1], 1), u, truth, **options)


def slow_drift():
    truth = [float(Fraction(4995, 5005) ** (u + 1)) for u in (0, 1000)]
    return attempts_hold("grid", random_walk(0.4995), [0, 1000], truth)


def phase_handover():
    premium, u = 5 + math.sqrt(0.1), [0, 0.5, 3]
    truth = [in_fractions(COUNTS, premium, x, 90) for x in u]
    return attempts_hold("grid", walk(COUNTS, premium), u, truth, atol=1e-4)


def sawtooth():
    """Two amounts of premium at random: no list of phases, so the grid must allow for them."""
    claims, waits = stats.binom(4000, 0.5), rl.Empirical([2010 + math.pi / 40, 2030 + math.pi / 40])
    model = rl.sparre_andersen(claims=claims, waits=waits, premium=1)
    net = np.convolve(claims.pmf(np.arange(1700, 2301)), [0.5, *[0] * 19, 0.5])
    alive = np.ones(1)  # The claims so far, less 1700 and less the premiums over 2030, a step.
    for n in range(1, 41):
        alive = np.convolve(alive, net)[: math.floor(n * (330 + math.pi / 40)) + 1]
    return attempts_hold("grid", model, [0], 1 - alive.sum(), horizon=40, atol=1e-3)


def noisy_formula():
    class Uniform(stats.rv_discrete):
        def _pmf(self, k):
            return (1 + 1e-9 * np.sin(k / 9)) / 100

    model = rl.discrete_time(claims=Uniform(a=0, b=99)(), premium=60)
    return holds(rl.ruin_probability(model, 0, horizon=1), 0.39)


def late_ruin():
    model = rl.inhomogeneous(claims=lambda k: rl.Empirical([0, 2], [0.54, 0.46]), premium=1)
    return holds(rl.ruin_probability(model, 40, atol=1e-3), (0.46 / 0.54) ** 41)


def still_changing():
    model = rl.inhomogeneous(claims=lambda k: rl.Mixture([0, 2], [0.55, 0.45]), premium=1)
    return holds(rl.ruin_probability(model, 0, atol=1e-2), 0.45 / 0.55)


def proven_lattice():
    return attempts_hold("enclosure", random_walk(), [0, 2], [2 / 3, 8 / 27], guaranteed=True)


def nothing(*_):
    return 0.0


NEEDED = [
    (panels, "MESH_SAFETY", 1, many_jumps),
    (panels, "SLOW_DECAY_PENALTY", 0, two_poles),
    (panels, "DISTANT_DECAY_PENALTY", 0, distant_jumps),
    (panels, "STAIR_SAFETY", 1, stairs_in_wide_panels),
    (panels, "STAGE_ROUNDING", 0, cancellation),
    (panels, "ruin_from_beyond", nothing, late_catastrophes),
    (ranges, "RANGE_SAFETY", 1, long_walk),
    (rounding, "EARLIER_CHANGE_SHARE", 0, wandering_limits),
    (rounding, "LATEST_CHANGE_SAFETY", 1, slow_limits),
    (grid_level, "FFT_ROUNDING", 0, tiny_beside_large),
    (grid_level, "SCATTER_SAFETY", 1, clustered_paths),
    (grid, "PATH_ROUNDING", 0, lambda: every_path("grid")),
    (iteration, "STEP_ROUNDING", 0, slow_drift),
    (phases, "_cost_of_random_rounding", lambda psi, *_: 0 * psi, phase_handover),
    (problem, "LEAST_SHARE_OF_VALUE", 0, noisy_formula),
    (doubling, "WATCHED_SHARES", np.empty(0), late_ruin),
    (doubling, "_still_to_come", nothing, still_changing),
    (certificate, "FFT_ROUNDING", 0, lattice_by_fft),
    (enclosure, "PATH_ROUNDING", 0, lambda: every_path("enclosure")),
    (enclosure, "_ruin_after_leaving", nothing, proven_lattice),
]


@pytest.mark.parametrize(
    ("module", "name", "neutral", "case"),
    NEEDED,
    ids=[
        f"{module.__name__.removeprefix('ruinlib.solvers.')}.{name}" for module, name, *_ in NEEDED
    ],
)
def test_it_is_needed(module, name, neutral, case, monkeypatch):
    assert case()
    monkeypatch.setattr(module, name, neutral)
    assert not case()


def test_a_grid_allows_for_a_lattice_finer_than_itself(monkeypatch):
    monkeypatch.setattr(grid.Layout, "paths", lambda layout, *_: layout.unroller.none)
    assert sawtooth()
    read = reading.read
    monkeypatch.setattr(reading, "read", lambda *a: read(*a)._replace(steady_error=0.0))
    assert not sawtooth()


@pytest.mark.parametrize("told", [True, False])
def test_a_proof_allows_for_the_residual_of_its_linear_system(told, monkeypatch):
    solve = iteration.solve

    def careless(grid, step, source, accuracy):
        found = solve(grid, step, 0.999 * source, accuracy)
        residual = found.residual + 0.001 * source if told else found.residual
        return found._replace(residual=residual)

    monkeypatch.setattr(iteration, "solve", careless)
    found = rl.ruin_probability(random_walk(), 0, guaranteed=True, atol=2e-2 if told else 1e-5)
    assert holds(found, 2 / 3) == told


def test_a_proof_allows_for_rounding_that_the_residual_does_not_show(monkeypatch):
    solve = iteration.solve

    def unaware(*arguments):
        found = solve(*arguments)
        return found._replace(residual=0 * found.residual)

    monkeypatch.setattr(iteration, "solve", unaware)
    u = np.arange(0, 2000, 100)
    truth = [float(Fraction(4995, 5005) ** int(x + 1)) for x in u]
    found = rl.ruin_probability(random_walk(0.4995), u, guaranteed=True)
    assert np.all(found.lower <= truth)


def test_a_proof_counts_the_paths_that_leave_a_short_range():
    model, options = walk([1, 0, 1], 1), {"horizon": 400, "guaranteed": True, "atol": 0.2}
    assert attempts_hold("enclosure", model, [0], in_fractions([1, 0, 1], 1, 0, 400), **options)


@pytest.mark.parametrize(
    ("name", "shares", "failed"),
    [("SHRINKAGE_SAFETY", [0.999, 0.995], 0), ("UNCONVERGED_SAFETY", [0.01, 0.01], 1)],
)
def test_iteration_allows_for_corrections_that_fall_short(name, shares, failed, monkeypatch):
    step, on, gmres = Step(random_walk().moves(), "end"), Grid(1, 100, "centre"), iteration.gmres
    source, truth = step.apply(np.zeros((1, 100)), on.act), (2 / 3) ** np.arange(1, 101)

    def is_honest():
        turns = itertools.cycle(shares)
        partly = lambda *given, **_: (next(turns) * gmres(*given, rtol=1e-12)[0], failed)
        monkeypatch.setattr(iteration, "gmres", partly)
        found = iteration.solve(on, step, source, 1e-4)
        return abs(found.values - truth).max() <= found.error

    assert is_honest()
    monkeypatch.setattr(iteration, name, 1)
    assert not is_honest()
