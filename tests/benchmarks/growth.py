"""How time and memory grow with the size of the problem."""

from functools import partial

import numpy as np
from scipy import stats

import ruinlib as rl
from tests.benchmarks.workloads import EXP, LOGNORMAL, RATES, TABLE_1, TWICE

U = [0, 5, 20]


def regimes(count, law):
    rng = np.random.default_rng(count)
    chain, premiums = rng.dirichlet(np.ones(count), count), rng.uniform(1.2, 1.5, count)
    claims = [law(mean) for mean in rng.uniform(0.5, 1.5, count)]

    def run():
        model = rl.regime_switching(transition=chain, claims=claims, waits=EXP, premium=premiums)
        return rl.ruin_probability(model, U, state=0)

    return run


def interest(u=U, **options):
    model = rl.markov_interest(rates=RATES, transition=TABLE_1, claims=TWICE, waits=EXP, premium=4)
    return rl.ruin_probability(model, u, state=1, **options)


def renewal(claims, u=U, waits=EXP):
    law = rl.Empirical(claims) if isinstance(claims, np.ndarray) else claims
    return rl.ruin_probability(rl.sparre_andersen(claims=law, waits=waits, loading=0.2), u)


def cases():
    """Yield a title, and a call for each size."""
    erlang, lognormal = (
        (lambda m: stats.gamma(2, scale=m / 2)),
        (lambda m: stats.lognorm(0.5, scale=m)),
    )
    yield "regimes, two phases each", {n: regimes(n, erlang) for n in (2, 20, 50)}
    yield "regimes, lognormal claims", {n: regimes(n, lognormal) for n in (2, 20, 50)}
    yield "horizon, Markov interest", {n: partial(interest, horizon=n) for n in (100, 1000, 10_000)}
    grids = {n: np.linspace(0, 50, n) for n in (1000, 10_000, 100_000)}
    yield (
        "points, Poisson and lognormal",
        {n: partial(renewal, LOGNORMAL, u) for n, u in grids.items()},
    )
    yield "points, Markov interest", {n: partial(interest, u) for n, u in grids.items()}
    samples = {n: LOGNORMAL.rvs(n, random_state=1) for n in (10_000, 100_000, 1_000_000)}
    yield "sample, Poisson arrivals", {n: partial(renewal, x) for n, x in samples.items()}
    yield "sample, fixed periods", {n: partial(renewal, x, waits=1) for n, x in samples.items()}
