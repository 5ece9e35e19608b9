"""The best retentions, against closed forms, plain value iteration and simulation."""

import numpy as np
import pytest
from scipy import optimize, stats

import ruinlib as rl

CLASSICAL = rl.cramer_lundberg(claims=stats.expon(), loading=0.3)
OFFERS = [0.4, 0.6, 1.0]
RATES, TRANSITION = np.array([0.0, 0.1]), np.array([[0.7, 0.3], [0.4, 0.6]])
INTEREST = rl.markov_interest(
    rates=RATES, transition=TRANSITION, claims=stats.expon(), waits=stats.expon(), premium=1.3
)


def classical(b, u):
    premium = 1.3 - 1.4 * (1 - b)
    return b / premium * np.exp(-(1 / b - 1 / premium) * u)


@pytest.fixture(scope="module")
def policy():
    return rl.retention_policy(INTEREST, loading=0.5, retentions=OFFERS, rtol=1e-3)


@pytest.mark.parametrize("u", [0, 1, 3, 10, 40])
def test_best_constant_for_exponential_claims(u):
    exact = optimize.minimize_scalar(
        lambda b: np.log(classical(b, u)), bounds=(0.26, 1), options={"xatol": 1e-10}
    )
    retention, probability = rl.best_retention(CLASSICAL, u, loading=0.4)
    assert retention.lower <= exact.x <= retention.upper
    assert retention.error < 0.01
    assert probability.value == pytest.approx(np.exp(exact.fun), rel=1e-5)


def test_cheap_cover_takes_everything_and_dear_cover_nothing():
    assert [float(x) for x in rl.best_retention(CLASSICAL, 5, loading=0.1)] == [0, 0]
    assert float(rl.best_retention(CLASSICAL, 5, loading=2).retention) == 1
    free = rl.retention_policy(CLASSICAL, loading=0.1, retentions=[0, 0.5, 1])
    assert not free([0, 5, 1e6]).any()
    assert free.ruin_probability([0, 5]).upper.max() < 1e-12


def test_best_constant_takes_a_horizon_and_a_state():
    options = {"state": 1, "horizon": 5, "rtol": 1e-3}
    best = rl.best_retention(INTEREST, 1, loading=0.5, **options).probability
    for b in (0.2, 0.45, 0.7, 1):
        other = rl.ruin_probability(INTEREST.reinsure(retention=b, loading=0.5), 1, **options)
        assert best.lower <= other.upper


@pytest.mark.parametrize(
    "model",
    [
        CLASSICAL,
        INTEREST,
        rl.cramer_lundberg(claims=stats.lomax(2, scale=1e6), loading=0.3),
        rl.discrete_time(claims=stats.uniform(0, 2), loading=0.3),
    ],
)
def test_one_offer_gives_the_constant_treaty(model):
    u = model.moves()[0].claim.mean() * np.array([0, 0.3, 1, 4, 30, 1e4, 1e15])
    ours = rl.retention_policy(model, loading=0.4, retentions=[0.7]).ruin_probability(u, state=0)
    other = rl.ruin_probability(model.reinsure(retention=0.7, loading=0.4), u, state=0)
    assert np.all(abs(ours.value - other.value) <= ours.error + other.error)


def test_policy_matches_value_iteration_from_zero(policy):
    h = 0.05
    x = h * (np.arange(500) + 0.5)
    gaps = np.subtract.outer(x, x)

    def cells(scale, distance):
        return stats.expon.cdf(distance + h / 2, scale=scale) - stats.expon.cdf(
            distance - h / 2, scale=scale
        )

    moves = [(cells(b, gaps), np.exp(-x / b), cells(1.3 - 1.5 * (1 - b), -gaps)) for b in OFFERS]
    value = np.zeros((2, len(x)))
    for _ in range(250):
        options = []
        for pay, ruin, collect in moves:
            after = (value @ pay.T + ruin) @ collect.T
            grown = [np.interp(x * (1 + r), x, f) for r, f in zip(RATES, after, strict=True)]
            options.append(TRANSITION @ grown)
        value = np.min(options, axis=0)
    for state in (0, 1):
        ours = policy.ruin_probability(x[:100], state=state)
        np.testing.assert_allclose(ours.value, value[state, :100], rtol=0.01, atol=1e-4)


def test_policy_achieves_its_probability_in_simulation(policy):
    rng, paths = np.random.default_rng(1), 100_000
    surplus, state, ruined = np.full(paths, 1.5), np.zeros(paths, int), 0
    while size := len(surplus):
        b = np.where(state, policy(surplus, state=1), policy(surplus, state=0))
        state = (rng.random(size) < TRANSITION[state, 1]).astype(int)
        income = (1.3 - 1.5 * (1 - b)) * rng.exponential(size=size)
        surplus = surplus * (1 + RATES[state]) + income - b * rng.exponential(size=size)
        ruined += (surplus < 0).sum()
        going = (surplus >= 0) & (surplus < 25)
        surplus, state = surplus[going], state[going]
    psi = float(policy.ruin_probability(1.5, state=0))
    assert abs(ruined / paths - psi) < 4 * np.sqrt(psi * (1 - psi) / paths)


def test_far_from_ruin_the_policy_maximises_the_adjustment_coefficient():
    offers = np.array([0.3, 0.5, 0.7, 1])
    best = offers[np.argmax(1 / offers - 1 / (1.3 - 1.4 * (1 - offers)))]
    policy = rl.retention_policy(CLASSICAL, loading=0.4, retentions=offers)
    assert policy([0, 20, 1e9]).tolist() == [1, best, best]
    assert "from surplus" in repr(policy)


def test_a_state_chooses_only_what_it_can_pay_for():
    model = rl.regime_switching(
        transition=TRANSITION, claims=stats.expon(), waits=stats.expon(), premium=[2, 0.9]
    )
    policy = rl.retention_policy(model, loading=0, retentions=[0, 0.5, 1])  # Cover at cost price.
    assert policy(2, state=0) == 0
    assert policy.retentions[1].min() == 0.5


def test_bad_input(policy):
    for offers in ([0.01], [0.5, 1.5], [], [-1, 1]):
        with pytest.raises(ValueError, match="retentions"):
            rl.retention_policy(CLASSICAL, loading=0.4, retentions=offers)
    with pytest.raises(ValueError, match="function of k"):
        rl.retention_policy(rl.inhomogeneous(claims=lambda k: k, premium=1), loading=0.4)
    with pytest.raises(ValueError, match="no price"):
        rl.best_retention(rl.discrete_time(claims=stats.lomax(1), premium=2), 1, loading=0.4)
    with pytest.raises(ValueError, match="state is required"):
        policy(1)
    doomed = rl.cramer_lundberg(claims=stats.expon(), loading=-0.1)
    with pytest.raises(rl.AccuracyError, match="net profit"):
        rl.retention_policy(doomed, loading=0.4, retentions=[1])
