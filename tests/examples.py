"""Models and assertions that several test files share."""

import numpy as np
from scipy import stats

import ruinlib as rl

CHAIN = [[0.8, 0.2], [0.4, 0.6]]


def classical(loading=0.25, mean=1.0):
    return rl.cramer_lundberg(claims=stats.expon(scale=mean), loading=loading)


def classical_psi(u, loading=0.25, mean=1.0):
    return np.exp(-loading / (1 + loading) * np.asarray(u) / mean) / (1 + loading)


def random_walk(down=0.4, unit=1):
    """Steps of one unit, for which ψ(u) = (down / up)^(floor(u / unit) + 1)."""
    return rl.discrete_time(claims=rl.Mixture([0, 2 * unit], [1 - down, down]), premium=unit)


def switching():
    return rl.regime_switching(
        transition=[[0.94, 0.06], [0.9, 0.1]],
        claims=[stats.expon(), stats.expon(scale=1 / 0.6)],
        premium=[3.15, 4.15],
    )


def with_interest(premium=4):
    return rl.markov_interest(
        rates=[0.06, 0.08, 0.1],
        transition=[[0.2, 0.8, 0], [0.15, 0.7, 0.15], [0, 0.8, 0.2]],
        claims=stats.expon(scale=2),
        waits=stats.expon(),
        premium=premium,
    )


def cash_flows(timing="end", interest=None):
    return rl.markov_cash_flows(
        premiums=[2, 4],
        premium_transition=[[0.4, 0.6], [0.35, 0.65]],
        claims=[1, 3],
        claim_transition=[[0.45, 0.55], [0.5, 0.5]],
        interest=stats.expon() if interest is None else interest,
        timing=timing,
    )


def assert_holds(estimate, truth, *, within=1e-6, slack=0.0):
    """The interval is as narrow as asked, and holds a truth that is itself good to `slack`."""
    assert np.all(estimate.error <= within), estimate.error
    assert np.all(estimate.lower - slack <= truth), estimate.lower - truth
    assert np.all(truth <= estimate.upper + slack), truth - estimate.upper


def assert_overlap(first, second):
    gap = np.maximum(first.lower - second.upper, second.lower - first.upper)
    assert np.all(gap <= 0), (first, second)


def assert_simulated(estimate, simulated):
    """Agreement within 1.6 times the 99% margin, about four standard errors."""
    assert np.all(abs(estimate.value - simulated.value) <= 1.6 * simulated.error + estimate.error)


def random_law(rng, unit=1.0):
    """A law of claims with a mean near `unit`, of a kind chosen at random."""
    shape = rng.uniform(0.3, 3)
    kinds = [
        lambda: stats.gamma(rng.integers(1, 5), scale=0.4 * unit),
        lambda: stats.gamma(shape, scale=unit / shape),
        lambda: stats.lognorm(shape / 2.5, scale=0.7 * unit),
        lambda: stats.lomax(1.2 + shape, scale=(0.2 + shape) * unit),
        lambda: stats.weibull_min(0.3 + shape / 2, scale=unit),
        lambda: stats.beta(shape, rng.uniform(0.5, 3), scale=2 * unit),
        lambda: rl.Mixture([0, stats.expon(scale=2 * unit)], [0.5, 0.5]),
        lambda: rl.Mixture([shape * unit, stats.lognorm(0.5, scale=unit)], [0.3, 0.7]),
        lambda: rl.Empirical(unit * np.arange(5), rng.dirichlet([6, 5, 3, 2, 1])),
        lambda: rl.Empirical(unit * rng.lognormal(-0.3, 0.8, 3000)),
    ]
    return kinds[rng.integers(len(kinds))]()


def random_model(seed, unit=1.0):
    """A profitable model from a constructor chosen at random, and a state to start in."""
    rng = np.random.default_rng(seed)
    claims = [random_law(rng, unit) for _ in range(2)]
    means = np.array([rl.Mixture([claim], [1]).mean() for claim in claims])
    shape = rng.uniform(0.5, 4)
    laws = [stats.expon(), stats.gamma(shape, scale=1 / shape), stats.uniform(0, 2), 1]
    waits, loading = laws[rng.integers(4)], 10 ** rng.uniform(-1.5, 0)
    chain, premium = rng.dirichlet([2, 2], 2), (1 + loading) * means.max()
    rates = rng.uniform(0, 0.1, 2)
    builders = [
        lambda: (rl.cramer_lundberg(claims=claims[0], rate=shape, loading=loading), None),
        lambda: (rl.sparre_andersen(claims=claims[0], waits=waits, loading=loading), None),
        lambda: (rl.discrete_time(claims=claims[0], loading=loading), None),
        lambda: (
            rl.sparre_andersen(claims=claims[0], waits=waits, loading=loading).reinsure(
                limit=(1 + shape) * means[0], loading=loading
            ),
            None,
        ),
        lambda: (
            rl.regime_switching(transition=chain, claims=claims, waits=waits, premium=premium),
            1,
        ),
        lambda: (
            rl.markov_interest(
                rates=rates, transition=chain, claims=claims[0], waits=waits, premium=premium
            ),
            0,
        ),
        lambda: (rl.inhomogeneous(claims=claims, waits=waits, premium=premium), None),
        lambda: (
            rl.markov_cash_flows(
                premiums=[2 * unit, 4 * unit],
                premium_transition=chain,
                claims=[unit, (2 + shape / 2) * unit],
                claim_transition=[[0.6, 0.4], [0.7, 0.3]],
                interest=stats.expon(scale=0.05 + rates[0]),
                timing=["start", "end"][rng.integers(2)],
            ),
            (0, 1),
        ),
    ]
    return builders[rng.integers(len(builders))]()
