"""The workloads: ruinlib's answer, the truth from elsewhere, and the rivals written in NumPy.

SciPy's law objects are made beforehand. Everything of ruinlib's is built inside the timed call.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy import stats

import ruinlib as rl

POINTS, WHOLE = np.linspace(0, 50, 1000), np.arange(1, 101)
EXP, HALF = stats.expon(), stats.expon(scale=0.5)
ERLANG_2, ERLANG_20 = stats.gamma(2, scale=1 / 2), stats.gamma(20, scale=1 / 20)
LOMAX, LOGNORMAL = stats.lomax(2), stats.lognorm(1, scale=np.exp(-0.5))
RETENTIONS = np.linspace(0.4, 1, 100)
RATES = np.array([0.06, 0.08, 0.1])
TABLE_1 = [[0.2, 0.8, 0], [0.15, 0.7, 0.15], [0, 0.8, 0.2]]
P1 = [[0, 0.9, 0.1], [0.8, 0.2, 0], [0.9, 0.1, 0]]
P2 = [[0.3, 0.7, 0], [0, 0.2, 0.8], [0, 0.1, 0.9]]
TABLE_2 = [(chain, b) for chain in (P1, P2) for b in (0.5, 0.75, 0.85, 0.95, 1)]
#: By Chebyshev collocation, in code that is not ruinlib's; good to 1e-10.
TABLE_2_TRUTH = np.array(
    [
        [0.000267638464987, 0.00698317885713, 0.0142323222581, 0.0244597798899, 0.0305995992008],
        [0.000105662269198, 0.00360616538363, 0.00791878447115, 0.0144762590263, 0.018604283158],
    ]
).ravel()
PATHS, STEPS = 500_000, 100
TWICE = stats.expon(scale=2)


@dataclass(frozen=True)
class Workload:
    """`error` measures an answer, ours or the rival's; ours must be within `accuracy`."""

    title: str
    ours: Callable
    error: Callable
    accuracy: float
    target: float


def distance(truth):
    truth = cache(truth)
    return lambda answer: float(np.abs(np.asarray(answer) - truth()).max())


def mixed_exponential():
    model = rl.cramer_lundberg(claims=rl.Mixture([EXP, HALF], [0.5, 0.5]), premium=0.975)
    return rl.ruin_probability(model, POINTS, atol=1e-12)


def mixed_exponential_truth():
    roots = np.roots([0.975, 1 - 3 * 0.975, 2 * 0.975 - 1.5])
    weights = (1 - roots) * (1 - roots / 2) * roots[::-1] / (roots[::-1] - roots)
    return np.exp(-np.outer(POINTS, roots)) @ weights


def twenty_phases():
    model = rl.sparre_andersen(claims=ERLANG_20, waits=ERLANG_2, loading=0.01)
    return rl.ruin_probability(model, POINTS, atol=1e-10)


def twenty_phases_truth():
    """A sum of exponentials over the twenty roots of Lundberg's equation, by Newton's method."""
    unity, roots = np.exp(2j * np.pi * np.arange(20) / 20), np.full(20, 20 + 0j)
    for _ in range(60):
        wait = unity * np.exp(-0.1 * np.log(1 + 0.505 * roots))
        roots -= (1 - roots / 20 - wait) / (0.0505 * wait / (1 + 0.505 * roots) - 1 / 20)
    others = [np.delete(roots, k) for k in range(20)]
    weights = [
        (1 - r / 20) ** 20 * np.prod(o / (o - r)) for r, o in zip(roots, others, strict=True)
    ]
    return (np.exp(-np.outer(POINTS, roots)) @ weights).real


def heavy(claims, **options):
    return rl.ruin_probability(rl.cramer_lundberg(claims=claims, loading=0.1), WHOLE, **options)


def heavy_truth(claims):
    return heavy(claims, method="panels", atol=1e-10).value


def proven():
    found = heavy(LOMAX, guaranteed=True, atol=3.7e-4 / 2)
    return np.append(found.lower, found.upper)


def width(bounds):
    (lower, upper), truth = np.reshape(bounds, (2, -1)), heavy_truth(LOMAX)
    return float((upper - lower).max()) if np.all((lower <= truth) & (truth <= upper)) else np.inf


def coefficients():
    gross = rl.cramer_lundberg(claims=EXP, rate=2, loading=0.2)
    return [rl.adjustment_coefficient(gross.reinsure(retention=b, loading=0.3)) for b in RETENTIONS]


def table_2():
    answers = []
    for chain, b in TABLE_2:
        claims = rl.Mixture([EXP, HALF], [0.5, 0.5])
        gross = rl.markov_interest(
            rates=RATES, transition=chain, claims=claims, waits=EXP, premium=0.975
        )
        net = gross.reinsure(retention=b, loading=0.1)
        answers.append(float(rl.ruin_probability(net, 5, state=1, atol=1e-8)))
    return answers


def next_states(rng, chain, states):
    cumulative, chance = np.cumsum(chain, axis=1), rng.random(len(states))
    return (chance > cumulative[:, 0][states]).astype(int) + (chance > cumulative[:, 1][states])


def table_2_in_numpy(share, prune):
    """Simulate a `share` of the paths that a standard error of 1e-4 needs, for up to 100 steps.

    To `prune` is to drop a path once it is ruined, or so rich that its ruin would add under 1e-6.
    """
    rng, answers = np.random.default_rng(1), []
    for (chain, b), truth in zip(TABLE_2, TABLE_2_TRUTH, strict=True):
        paths = int(share * truth * (1 - truth) / 1e-8)
        surplus, states, ruined = np.full(paths, 5.0), np.ones(paths, int), 0
        for _ in range(STEPS):
            size = len(surplus)
            states = next_states(rng, chain, states)
            claims = b * rng.standard_exponential(size) * np.where(rng.random(size) < 0.5, 1, 0.5)
            premiums = (0.975 - 0.825 * (1 - b)) * rng.standard_exponential(size)
            surplus = surplus * (1 + RATES)[states] + premiums - claims
            ruined += np.count_nonzero(surplus < 0)
            surplus[surplus < 0] = np.inf
            if prune:
                going = surplus < 25 * b
                surplus, states = surplus[going], states[going]
        answers.append(ruined / paths)
    return answers


def table_1(executor=None):
    model = rl.markov_interest(rates=RATES, transition=TABLE_1, claims=TWICE, waits=EXP, premium=4)
    options = {"paths": PATHS, "seed": 1, "executor": executor, "progress": False}
    return rl.simulate(model, 1, state=1, horizon=STEPS, **options)


def table_1_in_numpy():
    rng = np.random.default_rng(1)
    surplus, states, ruined = np.ones(PATHS), np.ones(PATHS, int), np.zeros(PATHS, bool)
    for _ in range(STEPS):
        states = next_states(rng, TABLE_1, states)
        surplus = (
            surplus * (1 + RATES)[states] + rng.exponential(4, PATHS) - rng.exponential(2, PATHS)
        )
        ruined |= surplus < 0
    return ruined.mean()


WORKLOADS = {
    "A": Workload(
        "mixed exponential claims", mixed_exponential, distance(mixed_exponential_truth), 1e-12, 4
    ),
    "B": Workload("20 phases, 1% loading", twenty_phases, distance(twenty_phases_truth), 1e-10, 20),
    "C": Workload(
        "Pareto claims", partial(heavy, LOMAX), distance(partial(heavy_truth, LOMAX)), 1e-6, 15
    ),
    "D": Workload(
        "lognormal claims",
        partial(heavy, LOGNORMAL),
        distance(partial(heavy_truth, LOGNORMAL)),
        1e-6,
        50,
    ),
    "E": Workload("proven bounds (width)", proven, width, 3.7e-4, 100),
    "F": Workload(
        "100 adjustment coefficients",
        coefficients,
        distance(lambda: 1 / RETENTIONS - 2 / (2.6 * RETENTIONS - 0.2)),
        1e-10,
        2,
    ),
    "G": Workload("ten rows of Table 2", table_2, distance(lambda: TABLE_2_TRUTH), 1e-8, 100),
    # The accuracy of a simulation is four standard errors.
    "H": Workload(
        "simulation, one worker", table_1, distance(lambda: 0.346541202153), 2 / PATHS**0.5, 1
    ),
}
