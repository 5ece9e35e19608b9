"""Questions of the kinds that are hard to answer fast, at a usual size and at ten times that.

Each builder takes a size, 1 or 10, and returns the model, the surpluses and the other arguments.
"""

import numpy as np
from scipy import stats

import ruinlib as rl

TEN_CLAIMS = [130, 20, 45, 38, 360, 251, 322, 1490, 111, 580]
EXPONENTIAL, ERLANG = stats.expon(), stats.gamma(2, scale=1 / 2)


def atoms_in_time(size):
    model = rl.sparre_andersen(claims=stats.poisson(3), waits=ERLANG, premium=3.6)
    return model, [0, 5, 20], {"time": 10 * size}


def whole_days(size):
    model = rl.sparre_andersen(claims=stats.lognorm(1), waits=stats.poisson(6, loc=1), loading=0.2)
    return model, [0, 5, 20], {"time": 365 * size}


def sample_in_time(size):
    claims = rl.Empirical(np.random.default_rng(0).lognormal(0, 1, 2000))
    return (
        rl.sparre_andersen(claims=claims, waits=ERLANG, loading=0.1),
        [10, 50],
        {"time": 100 * size},
    )


def regimes_in_time(size, claims=EXPONENTIAL, usual=5):
    """The number of policies in force rises and falls; each event is a claim or a change."""
    policies = np.arange(1, usual * size + 1)
    rates = np.diag(policies) + 2 * np.eye(len(policies), k=1) + np.diag(policies[1:] / 2, -1)
    totals = rates.sum(axis=1)
    model = rl.regime_switching(
        transition=rates / totals[:, None],
        claims=[[claims if i == j else 0 for j in policies] for i in policies],
        waits=[[stats.expon(scale=1 / total)] * len(policies) for total in totals],
        premium=1.2 * policies * claims.mean(),
    )
    return model, [5], {"state": 2, "time": 5}


def lognormal_regimes(size):
    return regimes_in_time(size, stats.lognorm(1), usual=3)


def large_book(size):
    claims = rl.Empirical(np.random.default_rng(0).lognormal(15, 1.5, 5000).round())
    model = rl.cramer_lundberg(claims=claims, rate=1e4 * size, loading=0.02)
    return model, [1e9, 5e9, 3e10], {"time": 1}


def million_claims(size):
    model = rl.cramer_lundberg(claims=stats.lognorm(1), rate=1e5 * size, loading=-0.05)
    return model, 8240 * size * np.array([0.96, 1, 1.04]), {"time": 1}


def large_sample(size):
    claims = rl.Empirical(np.random.default_rng(0).lognormal(0, 1.5, 10**5 * size))
    return rl.cramer_lundberg(claims=claims, rate=200, loading=0.1), [10, 100, 500], {"time": 1}


def curve_for_ten_claims(size):
    model = rl.cramer_lundberg(claims=rl.Empirical(TEN_CLAIMS), rate=10, premium=4016)
    return model, np.geomspace(335, 3e5, 41 * size), {"time": 1, "atol": 5e-6, "rtol": 1e-2}


def ten_claims_with_interest(size):
    claims = rl.Empirical(TEN_CLAIMS)
    model = rl.cramer_lundberg(claims=claims, rate=10, premium=4016, force_of_interest=0.04)
    return model, [0, 500, 3000], {"time": size}


def staircase(size):
    claims = rl.Empirical(np.random.default_rng(1).lognormal(0, 1, 10))
    return rl.discrete_time(claims=claims, loading=0.3), np.linspace(0, 6, 4 * size), {}


def integer_totals(size):
    return rl.discrete_time(claims=stats.nbinom(20, 2e-4 / size), loading=0.1), [0, 5e4 * size], {}


def narrow_totals(size):
    mean = 1e5 * size
    return rl.discrete_time(claims=stats.poisson(mean), premium=mean + round(mean**0.5)), [0], {}


QUESTIONS = {
    "Poisson-sized claims, Erlang waits: time 10, 100": atoms_in_time,
    "A sample, Erlang waits: time 100, 1,000": sample_in_time,
    "Waits in whole days: 1 year, 10 years": whole_days,
    "Regimes in time: 5, 50": regimes_in_time,
    "The same with lognormal claims: 3, 30": lognormal_regimes,
    "A sample's book: 1e4, 1e5 claims a year": large_book,
    "A lognormal book: 1e5, 1e6 claims a year": million_claims,
    "A year from a sample of 1e5, 1e6": large_sample,
    "A year's curve for ten claims: 41, 410 points": curve_for_ten_claims,
    "Ten claims with interest: 1 year, 10 years": ten_claims_with_interest,
    "Ten totals in fixed periods: 4, 40 points": staircase,
    "Integer totals of mean 1e5, 1e6": integer_totals,
    "Poisson totals of mean 1e5, 1e6": narrow_totals,
}
#: These would take minutes to simulate, so the year is cut into parts, and one is timed.
PARTS_OF_YEAR = {large_book: 100, million_claims: 500}


def ask(question, size):
    model, u, options = question(size)
    return rl.ruin_probability(model, u, progress=False, **options)


def simulate(question, paths, parts):
    model, u, options = question(1)
    options = {name: value for name, value in options.items() if name not in ("atol", "rtol")}
    if parts > 1:
        options["time"] /= parts
    return rl.simulate(model, u, paths=paths, seed=1, progress=False, **options)
