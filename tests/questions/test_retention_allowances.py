"""Each safety factor in a policy's ruin probability, on a case that goes wrong without it."""

import numpy as np
from scipy import stats

import ruinlib as rl
from ruinlib.questions.retention import bands, cells, constant, offers
from tests.examples import random_walk
from tests.needed import each_is_needed, holds, is_answered


def uninsured(model, u, **options):
    return rl.retention_policy(model, loading=0.5, retentions=[1], **options).ruin_probability(u)


def overlap(first, second):
    return bool(np.all((first.lower <= second.upper) & (second.lower <= first.upper)))


def very_heavy_tail():
    model, u = rl.cramer_lundberg(claims=stats.lomax(1.2), loading=1), np.geomspace(0.1, 1e4, 30)
    return overlap(uninsured(model, u, atol=1e-2), rl.ruin_probability(model, u))


def beside_a_jump():
    claims = rl.Mixture([2, stats.expon()], [0.3, 0.7])
    model, u = rl.discrete_time(claims=claims, premium=1.77), np.linspace(0, 3, 121)
    return overlap(uninsured(model, u), rl.ruin_probability(model, u, atol=1e-4))


def small_profit():
    u = np.arange(100)
    return holds(uninsured(random_walk(0.48), u, atol=0.5), (0.48 / 0.52) ** (u + 1))


def exact_polynomials():
    claim, u = rl.Mixture([0, stats.uniform(0, 3000)], [0.9, 0.1]), np.linspace(0, 2.9, 300)
    model = rl.regime_switching(transition=[[0, 1], [0, 1]], claims=[[0, claim], [0, 0]], premium=0)
    found = rl.retention_policy(model, loading=0.4).ruin_probability(u, state=0)
    return holds(found, 0.1 * (1 - u / 3000))


def treaty_that_takes_the_whole_premium():
    """Ceding 80% of a claim of 1, at a loading of 50%, costs 1.2."""
    model = rl.regime_switching(transition=[[0, 1], [0, 1]], claims=[[0, 1], [0, 0]], premium=1.2)
    return is_answered(rl.retention_policy, model, loading=0.5, retentions=[0.2])


def best_of_several_dips():
    model = rl.discrete_time(claims=rl.Empirical([0, 1, 3], [5, 3, 2]), premium=1.2)
    best = rl.best_retention(model, 1.3, loading=1, horizon=3).probability
    others = (model.reinsure(retention=b, loading=1) for b in np.linspace(0.35, 1, 14))
    return all(best.lower <= rl.ruin_probability(net, 1.3, horizon=3).upper for net in others)


test_it_is_needed = each_is_needed(
    (constant, "SCANNED", 2, best_of_several_dips),
    (bands, "RANGE_SAFETY", 1, very_heavy_tail),
    (bands, "MESH_SAFETY", 1, beside_a_jump),
    (bands, "ROUNDING", 0, exact_polynomials),
    (cells, "RANGE_SAFETY", 1, small_profit),
    (offers, "PRICE_ROUNDING", 0, treaty_that_takes_the_whole_premium),
)
