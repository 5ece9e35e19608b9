"""A few dozen amounts in fixed periods: their largest jumps, their ripples, and many points."""

import numpy as np
import pytest

import ruinlib as rl
from ruinlib.solvers import work
from ruinlib.solvers.grid import jumps, layout, method, resonance, unroll
from ruinlib.solvers.grid.layout import Layout
from ruinlib.solvers.grid.level import evaluate
from ruinlib.solvers.problem import Problem
from ruinlib.solvers.rounding import richardson
from tests.needed import each_is_needed, holds, is_answered
from tests.trial.exact.integers import Branch, by_paths, wiener_hopf

#: Less a premium of 4878, most of these lie within 12 of a multiple of 272.5.
NEAR_A_LATTICE = [237, 453, 487, 507, 543, 795, 797, 845, 2699, 3251, 4055, 22591]
UNEVEN = [
    *(8575, 9132, 10405, 11034, 12872, 13219, 13380, 13962, 14018, 14248, 14796, 14900, 15313),
    *(15433, 16404, 17561, 17669, 18209, 18428, 18846, 19135, 19263, 20278, 21538, 22025, 22965),
    40796,
]


def off_the_integers(amounts, premium, u):
    """Move each amount off the lattice, by too little to change ψ between two integers."""
    moved = amounts + np.random.default_rng(0).uniform(-1e-5, 1e-5, len(amounts))
    masses = np.full(len(amounts), 1 / len(amounts))
    truth = wiener_hopf(np.array(amounts) - premium, masses, np.array([u])).value
    return rl.discrete_time(claims=rl.Empirical(moved), premium=premium), truth


def holds_off_the_integers(amounts, premium, u, atol):
    model, truth = off_the_integers(amounts, premium, u)
    return holds(rl.ruin_probability(model, u, atol=atol), truth)


def sample(seed, size, **terms):
    claims = rl.Empirical(np.random.default_rng(seed).lognormal(0, 1, size))
    return rl.discrete_time(claims=claims, **{"loading": 0.3, **terms})


def work_of(model, u, **options):
    with work.metered() as meter:
        rl.ruin_probability(model, u, **options)
    return meter.spent


def is_quicker_together(model, u, **options):
    return work_of(model, u, **options) <= sum(work_of(model, x, **options) for x in u)


def chance_lattice():
    return holds_off_the_integers(NEAR_A_LATTICE, 4878, 2064.5, atol=3e-6)


def ripples_in_step():
    """The ripples alone account for what two coarse grids leave."""
    amounts, premium, u = [2259, 2293, 2791, 5891, 5893, 6355, 7656, 21915], 10188, 9406.5
    model, truth = off_the_integers(amounts, premium, u)
    prepared = Layout(Problem(model, 0, np.array([u])))
    grids = (prepared.grid(premium / cells, 30 * premium, "centre", 0) for cells in (128, 256))
    coarse, fine = (evaluate(prepared, grid) for grid in grids)
    return abs(richardson(coarse.value, fine.value) - truth) <= fine.ripples()


def uneven_rounding():
    return holds_off_the_integers(UNEVEN, 18463, 67875.5, atol=3e-6)


def tight_tolerance():
    return is_answered(rl.ruin_probability, sample(1, 20), 0, atol=2e-7, effort=0.03)


def overshot_budget():
    model = sample(0, 50)
    unroller = Layout(Problem(model, 0, np.zeros(1))).unroller
    return unroller.within(4e5, np.full(1, np.inf)).cost > 2e4


test_it_is_needed = each_is_needed(
    (resonance, "RIPPLE_SAFETY", 0, chance_lattice),
    (resonance, "GREATEST_BUILD_UP", 1, ripples_in_step),
    (method, "_unevenness", lambda *_: 0.0, uneven_rounding),
    (jumps, "MOST_JUMPS", 0, tight_tolerance),
    (unroll, "SHORT_STRIDE", np.inf, overshot_budget),
)


@pytest.mark.parametrize("timing", ["start", "end"])
@pytest.mark.parametrize("horizon", [2, 5])
def test_the_jumps_alone_give_a_short_horizon(timing, horizon, monkeypatch):
    """With no path followed, one grid is read at u, some of which tie with a jump."""
    claims, transition = [0.3, 4.1], np.array([[0.7, 0.3], [0.4, 0.6]])
    rates, chances, premium = [0.25, -0.2], [0.8, 0.2], 2.0
    model = rl.markov_cash_flows(
        premiums=[premium],
        premium_transition=[[1]],
        claims=claims,
        claim_transition=transition,
        interest=rl.Empirical(rates, chances),
        timing=timing,
    )
    branches = [
        Branch(i, j, transition[i, j] * chance, claims[j] - income, 1 + rate)
        for i, j in np.ndindex(2, 2)
        for rate, chance in zip(rates, chances, strict=True)
        for income in [premium * (1 + rate) if timing == "start" else premium]
    ]
    twice_ruinous = branches[2].loss / 1.25 + branches[2].loss / 1.25**2
    u = np.array([0, 0.77, 3.3, twice_ruinous, twice_ruinous - 1e-9])
    truth = by_paths(branches, u + np.array([0, 0, 0, 1e-10, 0]), horizon).value
    monkeypatch.setattr(layout, "POINTS_BESIDE_JUMPS", -np.inf)
    monkeypatch.setattr("ruinlib.solvers.grid.reading.NOTABLE_CHANGE", 0)
    prepared = Layout(Problem(model, 0, u, horizon))
    level = evaluate(prepared, prepared.grid(1e-4, 40, "centre", 0))
    assert level.paths is prepared.unroller.none
    assert truth[4] - truth[3] > 1e-3
    assert level.value == pytest.approx(truth, abs=1e-7)


def test_jumps_beyond_a_short_range_change_no_value():
    """The grid gathers them at its end, and so must the list."""
    prepared = Layout(Problem(sample(5, 7), 0, np.array([0, 1.0])))
    grid = prepared.grid(2e-4, 3 * prepared.scales.unit, "centre", 0)
    deepest = prepared.later_jumps(grid)[-1]
    centres = grid.spacing * (np.arange(grid.cells) + 0.5)
    points = unroll.Points(None, np.zeros(grid.cells, int), centres, None)
    sharp = deepest.heights(np.ones(1), points, 1.0)
    assert sharp.mean() > 0.1
    assert abs(sharp - deepest.blurred[0, 0]).mean() < 1e-3 * sharp.mean()


@pytest.mark.parametrize(
    ("model", "u", "options"),
    [
        (sample(1, 10), [0, 3, 30, 300], {}),
        (sample(3, 25), [0, 1, 2, 5, 10, 20], {"horizon": 20}),
        (sample(4, 12, interest=0.02), [0, 3], {}),
    ],
)
def test_points_cost_no_more_together_than_one_by_one(model, u, options):
    assert is_quicker_together(model, u, **options)


def test_paths_that_each_point_could_enumerate_are_enumerated_together():
    model, u = sample(6, 4), np.linspace(0, 10, 12)
    alone = [rl.ruin_probability(model, x, horizon=20) for x in u]
    together = rl.ruin_probability(model, u, horizon=20)
    assert together.value == pytest.approx([each.value for each in alone], rel=1e-13)
    assert together.error.max() < 1e-12
