"""Each margin and search rule of the bounds, on a case that goes wrong without it."""

import math

import numpy as np
from scipy import stats

import ruinlib as rl
from ruinlib import bounds
from ruinlib.bounds.inhomogeneous import _choices, _supremum, _walk, cumulants
from ruinlib.bounds.interest import _overshoot
from ruinlib.bounds.switching import _perron, _step_ratio, exponential, iterates
from ruinlib.laws import as_law
from tests.examples import classical, random_walk, switching
from tests.needed import each_is_needed, is_answered

LOADINGS = np.linspace(0.1, 2, 12)


def root_beside_the_pole():
    """Here 1 - r = exp(-25 r), which the constant must not exceed."""
    for premium in (24, 25, 26, 27):
        model, exact = rl.discrete_time(claims=stats.expon(), premium=premium), 0.0
        for _ in range(5):
            exact = math.exp(-premium * (1 - exact))
        if float(bounds.two_sided(model, 0, side="lower")) > exact:
            return False
    return True


def many_teeth():
    """A is least just after one of the jumps, of which there are more than the first points."""
    sizes = np.sort(np.random.default_rng(0).lognormal(size=1500))
    model = rl.discrete_time(claims=rl.Empirical(sizes), loading=0.3)
    r, losses = rl.adjustment_coefficient(model), sizes - model.moves()[0].premium
    losses = losses[losses > 0]
    weighted = np.cumsum(np.exp(r * losses)[::-1])[::-1] * np.exp(-r * np.append(0, losses[:-1]))
    least = (np.arange(len(losses), 0, -1) / weighted).min()
    return float(bounds.two_sided(model, 0, side="lower")) <= least


def peak_just_before_a_jump():
    """A is greatest just below the last atom, where the overshoot is 0 or exponential."""
    sizes, scale = np.arange(1, 100) ** 1.5, 50
    claims = rl.Mixture([rl.Empirical(sizes), stats.expon(scale=scale)], [0.5, 0.5])
    model = rl.discrete_time(claims=claims, loading=0.5)
    r, odds = rl.adjustment_coefficient(model), len(sizes) * math.exp(-sizes[-1] / scale)
    peak = (1 + odds) / (1 + odds / (1 - r * scale))
    return _step_ratio.extreme_ratio(model.moves(), r, 1) >= peak


def table_that_holds_the_whole_mgf():
    """Rounding that is taken for a tail beyond the table would make the lower bound 0."""
    return all(
        float(bounds.two_sided(model, 0, side="lower")) > 0.1
        for model in (
            rl.discrete_time(claims=stats.weibull_min(1.5), loading=loading)
            for loading in LOADINGS[:6] / 4
        )
    )


def rare_short_wait():
    """A claim of 3 causes a loss only after a short wait, and A is least at a surplus of 0."""
    for rate in 100 / np.linspace(5.6, 6.1, 6):
        model = rl.sparre_andersen(claims=3, waits=stats.gamma(100, scale=1 / rate), premium=1)
        r = rl.adjustment_coefficient(model)
        least = stats.gamma.cdf(3 * rate, 100) / stats.gamma.cdf(3 * (rate + r), 100)
        if not 0.999 * least < _step_ratio.extreme_ratio(model.moves(), r, -1) <= least:
            return False
    return True


def two_dips_of_almost_one_depth():
    laws = [stats.gamma(100, scale=0.01), stats.gamma(100, scale=0.05), stats.expon()]
    weights, r, t = np.array([53.168, 1, 1]) / 55.168, 0.3, np.linspace(0.5, 7, 20_000)
    tail = tilted = 0
    for weight, shape, scale in zip(weights, (100, 100, 1), (0.01, 0.05, 1), strict=True):
        tail += weight * stats.gamma.sf(t, shape, scale=scale)
        tilted += weight * stats.gamma.sf(t * (1 / scale - r), shape) / (1 - r * scale) ** shape
    least = (np.exp(-r * t) * tilted / tail).min()
    return _overshoot.least_overshoot(rl.Mixture(laws, weights), r).least <= least + 1e-10


def memoryless_overshoot():
    with np.errstate(divide="ignore"):
        return _overshoot.least_overshoot(as_law(stats.expon(), "claims"), 0.5).least > 2 - 1e-9


def overshoot_beside_the_pole():
    """A falling hazard has its least overshoot at 0, where it is the mgf."""
    found = _overshoot.least_overshoot(as_law(stats.gamma(0.5), "claims"), 0.999)
    return found.least <= math.sqrt(1000) * (1 + 1e-9)


def exponential_is_nwuc():
    return _overshoot.is_nwuc(as_law(stats.expon(scale=3), "claims"))


def perron_at_its_root():
    return is_answered(bounds.perron, switching(), 1, state=0)


def root_given_back():
    models = [classical(loading) for loading in LOADINGS]
    return all(
        is_answered(bounds.moment_gap, model, 1, n=1, r=0.01, r0=loading / (1 + loading))
        for model, loading in zip(models, LOADINGS, strict=True)
    )


def exact_envelope():
    def is_accepted(h):
        def envelope(h):
            return math.log(0.4 * math.exp(h) + 0.6 * math.exp(-h))

        return is_answered(bounds.inhomogeneous_envelope, random_walk(), 1, h=h, envelope=envelope)

    return all(map(is_accepted, np.linspace(0.01, 0.4, 12)))


def exponent_at_the_root():
    return all(
        is_answered(bounds.inhomogeneous_mgf, classical(loading), 1, h=loading / (1 + loading))
        for loading in LOADINGS
    )


def greatest_delta_given_back():
    """With no large gains, Corollary 3 allows δ = a / (h d c² / 2)."""

    def is_accepted(h):
        delta = 0.2 / (h * (0.6 + 0.4 * math.exp(h)) * 4.5)
        options = {"h": h, "c": 3, "b": 1, "delta": delta}
        return is_answered(bounds.inhomogeneous_renewal, random_walk(), 1, **options)

    return all(map(is_accepted, np.linspace(0.7, 2, 12)))


def rare_large_claim():
    model = rl.discrete_time(claims=rl.Empirical([0, 1000], [1, 1e-4]), premium=1)
    return float(bounds.inhomogeneous_series(model, 1e7)) < 1e-20


def almost_no_risk():
    model = rl.discrete_time(claims=rl.Empirical([0, 2], [99, 1]), premium=1)
    return float(bounds.inhomogeneous_drift(model, 10)) < 1e-5


def fair_steps_that_fade_too_slowly():
    """Steps of about ±1/√k have no bounded mgf, though their variance falls faster than 1/k."""

    def size(k):
        return math.sqrt(1 / k + 100 / k**2)

    model = rl.inhomogeneous(claims=lambda k: rl.Empirical([0, 2 * size(k)]), premium=size)
    return not is_answered(bounds.inhomogeneous_mgf, model, 1, h=1, steps=16)


test_it_is_needed = each_is_needed(
    (_step_ratio, "_MARGIN", 0, many_teeth),
    (_step_ratio, "_BESIDE", 0, peak_just_before_a_jump),
    (_step_ratio, "_CANCELLED", 0, table_that_holds_the_whole_mgf),
    (_step_ratio, "_CANCELLATION_ERROR", 0, rare_short_wait),
    (_overshoot, "_DIPS", 1, two_dips_of_almost_one_depth),
    (exponential, "ROOT_ERROR", 0, root_beside_the_pole),
    (_overshoot, "_SUM_ERROR", 0, memoryless_overshoot),
    (_overshoot, "_SUM_ERROR", math.inf, overshoot_beside_the_pole),
    (_overshoot, "NWUC_SLACK", 0, exponential_is_nwuc),
    (_perron, "_AGREEMENT", 0, perron_at_its_root),
    (iterates, "_ROOT_ROUNDING", 0, root_given_back),
    (cumulants, "_ENVELOPE_ROUNDING", 0, exact_envelope),
    (_walk, "ROUNDING", 0, exponent_at_the_root),
    (_choices, "_DELTA_ROUNDING", 0, greatest_delta_given_back),
    (_choices, "_SMALLER_RATES", np.array([0.75]), rare_large_claim),
    (_choices, "_LARGER_RATES", np.empty(0), almost_no_risk),
    (_supremum, "_SLOWEST_FADING", 1, fair_steps_that_fade_too_slowly),
)


def test_a_very_rare_claim_still_gets_a_bound_that_falls():
    model = rl.discrete_time(claims=rl.Empirical([0, 1e6], [1, 1e-7]), premium=1)
    assert float(bounds.inhomogeneous_drift(model, 1e15)) < 0.1
