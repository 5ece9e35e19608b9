"""The march in time, against answers found in other ways, and each of its safeguards."""

import numpy as np
import pytest
from scipy import stats

import ruinlib as rl
from ruinlib.solvers.marching import cubics
from ruinlib.solvers.marching.mesh import Mesh
from tests.examples import assert_holds, assert_overlap, assert_simulated
from tests.trial.exact.calendar import Transition, erlang_waits, two_claims


def march(model, u, time, **options):
    return rl.ruin_probability(model, u, time=time, method="march", **options)


def only_two_claims(claims, waits, premiums, rate=0):
    """Return a model that stops after two constant claims, and its two steps for `two_claims`."""
    model = rl.markov_interest(
        rates=[0, rate, rate, 0],
        transition=np.eye(4)[[1, 2, 3, 3]],
        claims=[0, *claims, 0],
        waits=[waits[0], *waits, waits[1]],
        premium=[*premiums, *premiums],
    )
    steps = [[Transition(k, k + 1, 1, claims[k], waits[k], premiums[k], 1 + rate)] for k in (0, 1)]
    return model, steps


@pytest.mark.parametrize(
    "law", [stats.expon(0.37, 0.001), rl.Empirical([0.31, 0.9]), stats.beta(2, 3)]
)
def test_rounding_adds_no_variance(law):
    law = rl.discrete_time(claims=law, premium=1).moves()[0].claim
    masses, nodes = cubics.rounded(law, 0.25, 12), 0.25 * np.arange(12)
    for power in range(3):
        assert masses @ nodes**power == pytest.approx(
            law.expect(lambda x, n=power: x**n), abs=1e-10
        )


@pytest.mark.parametrize(
    "u", [[0, 2, 0.999, 2.5], np.linspace(0, 4, 30)], ids=["the lattice's own funds", "a curve"]
)
def test_lattice_claims_after_erlang_waits(u):
    values, masses = [0, 1, 3], [0.3, 0.5, 0.2]
    model = rl.sparre_andersen(
        claims=rl.Empirical(values, masses), waits=stats.gamma(2, scale=0.5), premium=1.5
    )
    moves = [Transition(0, 0, p, x, 1, 1.5) for x, p in zip(values, masses, strict=True)]
    assert_holds(march(model, u, 2), erlang_waits(moves, 2, 1.5, u, 2).value, slack=1e-12)


def test_a_first_claim_that_is_almost_affordable():
    # It ruins only if it comes at once, in far less than a tick, which no grid can see.
    model = rl.sparre_andersen(claims=1, waits=stats.weibull_min(1), premium=1.25)
    truth = erlang_waits([Transition(0, 0, 1, 1, 1, 1.25)], 1, 1.25, [0.9999, 1], 2)
    assert_holds(march(model, [0.9999, 1], 2), truth.value, slack=1e-12)


@pytest.mark.parametrize(("premiums", "rate"), [([1.5, 2], 0), ([1.5, 1.5], 0.2), ([2, 1.1], -0.1)])
def test_two_claims_with_other_premiums_and_interest(premiums, rate):
    model, steps = only_two_claims([1, 2.5], [stats.expon(), stats.uniform(0, 2)], premiums, rate)
    u = [0, 0.5, 1]
    found = march(model, u, 2, state=0, atol=1e-5)
    assert_holds(found, two_claims(*steps, u, 2).value, within=1e-5, slack=1e-10)


@pytest.mark.parametrize("u", [1.995, 1.999, 2.99])
def test_several_claims_that_are_almost_affordable(u):
    # They ruin only if all come within a few ticks, which no coarse grid can see.
    model = rl.sparre_andersen(claims=1, waits=stats.expon(), premium=1.25)
    truth = erlang_waits([Transition(0, 0, 1, 1, 1, 1.25)], 1, 1.25, [u], 1)
    assert_holds(march(model, u, 1), truth.value, slack=1e-12)


def test_an_infinite_density_at_zero_is_no_spike():
    model = rl.sparre_andersen(claims=rl.Empirical([1, 2]), waits=stats.gamma(0.5), premium=3.5)
    simulated = rl.simulate(model, [0, 1], time=1, seed=1)
    assert_simulated(march(model, [0, 1], 1, effort=0.1), simulated)


def test_laws_that_change_with_every_claim():
    waits = [stats.uniform(0.5, 1), stats.expon()]
    model = rl.inhomogeneous(
        claims=lambda k: [1, 2.5, 0][min(k, 3) - 1], waits=lambda k: waits[k > 1], premium=1.5
    )
    _, steps = only_two_claims([1, 2.5], waits, [1.5, 1.5])
    assert_holds(march(model, [0, 0.7], 2), two_claims(*steps, [0, 0.7], 2).value, slack=1e-10)


@pytest.mark.parametrize(
    "claims", [stats.lognorm(0.02), stats.lomax(0.8), rl.Mixture([1, stats.expon()], [0.5, 0.5])]
)
def test_disguised_poisson_arrivals_match_seal(claims):
    disguised = rl.sparre_andersen(claims=claims, waits=stats.weibull_min(1), premium=1.2)
    plain = rl.cramer_lundberg(claims=claims, premium=1.2)
    found = march(disguised, [0, 1], 2, atol=1e-5)
    assert_overlap(found, rl.ruin_probability(plain, [0, 1], time=2, method="seal"))


def test_a_function_of_k_that_repeats_is_marched_as_a_cycle():
    claims, rest = [0.5, stats.uniform(1, 1), 0], {"waits": stats.expon(), "premium": 1}
    by_function = rl.inhomogeneous(claims=lambda k: claims[(k - 1) % 3], **rest)
    by_list = rl.inhomogeneous(claims=claims, **rest)
    found = [march(model, [0, 1], 2, atol=1e-4).value for model in (by_function, by_list)]
    np.testing.assert_allclose(*found, atol=1e-12, rtol=0)


def test_nearly_constant_waits_are_whole_periods():
    # Two waits always fit and three never do, so the time is a horizon.
    model = rl.sparre_andersen(claims=stats.expon(), waits=stats.uniform(0.97, 0.06), premium=1.2)
    assert_overlap(march(model, [0, 3], 2.5), rl.ruin_probability(model, [0, 3], horizon=2))


def test_smooth_regimes_with_interest_match_the_panels():
    model = rl.markov_interest(
        rates=[0.02, 0.1],
        transition=[[0.7, 0.3], [0.4, 0.6]],
        claims=[stats.gamma(2, scale=0.4), stats.expon(scale=1.5)],
        waits=stats.gamma(2, scale=0.5),
        premium=[1.1, 1.7],
    )
    by_panels = rl.ruin_probability(model, [0, 2], state=1, time=2, method="panels")
    assert_overlap(march(model, [0, 2], 2, state=1, atol=1e-5), by_panels)


def test_interest_that_lifts_the_surplus_far_extends_the_range():
    # The surplus grows by 80% a claim, and only large claims ruin it then.
    model = rl.markov_interest(
        rates=[0.8], transition=[[1]], claims=stats.lomax(1), waits=stats.expon(), premium=1
    )
    by_panels = rl.ruin_probability(model, 1, time=1, method="panels", atol=1e-4)
    assert_overlap(march(model, 1, 1, atol=1e-4), by_panels)


def test_atoms_with_interest_match_simulation():
    model = rl.markov_interest(
        rates=[0.1], transition=[[1]], claims=rl.Empirical([1, 2]), waits=stats.expon(), premium=1.6
    )
    simulated = rl.simulate(model, [0, 1], time=3, seed=1)
    assert_simulated(march(model, [0, 1], 3, atol=1e-4), simulated)


def test_a_spike_that_every_grid_blurs_alike_is_doubted():
    # A histogram's narrow bar makes ψ jump just beside u, where halving changes nothing.
    edges = np.array([0, 1, 1 + 1e-7, 2])
    waits = stats.rv_histogram(([0.45, 0.1, 0.45], edges), density=False)
    model = rl.sparre_andersen(claims=1.5, waits=waits(), premium=1)
    with pytest.raises(rl.AccuracyError) as failure:
        march(model, 1 + 1e-5, 2.5, atol=1e-3, effort=0.05)
    assert failure.value.estimate.error > 0.01


def test_steps_that_are_left_out_count_as_error():
    model = rl.inhomogeneous(claims=lambda k: 100 * (k > 9), waits=stats.expon(), premium=1)
    assert_holds(march(model, 0, 1, atol=1e-2), stats.poisson.sf(9, 1), within=1e-2)


def test_no_digits_are_claimed_below_the_rounding():
    # The premium never makes up a whole claim, so ruin is a matter of counting claims.
    model = rl.sparre_andersen(claims=1, waits=stats.expon(), premium=0.5)
    counts = np.arange(10, 18)
    assert_holds(march(model, counts + 0.2, 1), stats.poisson.sf(counts, 1))
    with pytest.raises(rl.AccuracyError):
        march(model, 12.2, 1, atol=1e-15)


def test_dropping_the_funds_in_ruin_changes_nothing(monkeypatch):
    model = rl.markov_interest(
        rates=[0, -0.05],
        transition=[[0.5, 0.5], [0.2, 0.8]],
        claims=rl.Empirical([0, 1, 2]),
        waits=stats.uniform(0, 2),
        premium=[1.5, 1.2],
    )
    dropped = march(model, [0, 1], 4, state=0, atol=1e-3).value
    monkeypatch.setattr(Mesh, "lowest", lambda mesh, premium, to_go: np.zeros_like(to_go))
    kept = march(model, [0, 1], 4, state=0, atol=1e-3).value
    np.testing.assert_allclose(dropped, kept, atol=1e-12, rtol=0)


def test_far_points_do_not_share_the_fine_grids_of_near_ones():
    model = rl.sparre_andersen(claims=stats.uniform(1, 0.05), waits=stats.expon(0.1), premium=1)
    together = march(model, [0, 10], 2.1, effort=0.05)
    assert together.value[0] == pytest.approx(march(model, 0, 2.1).value, abs=1e-12)


@pytest.mark.parametrize(
    ("premium", "options", "cause"),
    [(1, {}, "a time"), (0, {"time": 1}, "premium"), (1, {"time": 1, "guaranteed": True}, "proof")],
)
def test_what_the_march_cannot_do_is_named(premium, options, cause):
    model = rl.sparre_andersen(claims=1, waits=stats.uniform(0, 4), premium=premium)
    with pytest.raises(ValueError, match=cause):
        rl.ruin_probability(model, 0, method="march", **options)


def test_limits_that_wander_beside_a_kink_are_not_believed():
    """Two premiums keep the atoms off the grid, and two changes in a row are small by chance."""
    first = rl.Empirical([1.18, 1.33, 1.35, 1.44, 2.91], [6, 1, 63, 8, 22])
    second = rl.Empirical([0.09, 0.2, 2.24, 2.72], [47, 5, 23, 25])
    model = rl.regime_switching(
        transition=np.eye(4)[[1, 2, 3, 3]],
        claims=[0, first, second, 0],
        waits=[stats.expon(), stats.expon(), *[stats.triang(0.5, 0.5, 1.0)] * 2],
        premium=[2.3, 1.6, 2.3, 2.3],
    )
    options = {"state": 0, "time": 1.02, "atol": 1e-7, "method": "march", "effort": 0.05}
    with pytest.raises(rl.AccuracyError) as failure:
        rl.ruin_probability(model, [0, 2.91, 3.287, 0.217], **options)
    found = failure.value.estimate
    assert abs(found.value[1] - 0.0097531065) <= found.error[1] + 2e-9  # By integration.


def test_a_point_just_beside_a_kink_of_the_lattice():
    first = rl.Empirical(np.array([5, 6, 10]) / np.pi, [13, 49, 38])
    second = rl.Empirical(np.array([5, 7, 12, 13]) / np.pi, [11, 34, 19, 36])
    model = rl.regime_switching(
        transition=np.eye(4)[[1, 2, 3, 3]],
        claims=[0, first, second, 0],
        waits=[stats.expon(), stats.expon(), *[stats.uniform(0.5, 1.0)] * 2],
        premium=1,
    )
    found = rl.ruin_probability(model, [0, 10 / np.pi, 4.90112738223, 0.0134], state=0, time=2.42)
    assert abs(found.value[2] - 0.186401192008) <= found.error[2]  # By integration.


def test_limits_that_all_stray_to_one_side_of_a_kink():
    claims, u = rl.Empirical([0.5, 1.25, 2.25], [38, 33, 29]), [0, 0.0418, 1.64, 6.34]
    poisson = rl.cramer_lundberg(claims=claims, premium=1.5)
    found = rl.ruin_probability(poisson, u, time=1.15, method="march")
    exact = rl.ruin_probability(poisson, u, time=1.15, method="seal")
    assert np.all(abs(found.value - exact.value) <= found.error)


def test_a_few_atoms_on_no_lattice_need_no_grid_of_funds():
    claims, u = rl.Empirical([1, np.pi / 2, np.e]), [0, 1, 2.2]
    model = rl.cramer_lundberg(claims=claims, premium=2)
    found = march(model, u, 3, atol=1e-8, effort=0.05)
    assert_overlap(found, rl.ruin_probability(model, u, time=3, method="seal"))


def test_a_state_that_leads_to_no_claim_is_safe():
    # The cover ends at each claim with a chance of a half, and claims of 5 always ruin.
    model = rl.regime_switching(
        transition=[[0.5, 0.5], [0, 1]], claims=[5, 0], waits=stats.expon(), premium=1
    )
    assert_holds(march(model, 0, 2, state=0), (1 - np.exp(-2)) / 2)
    assert_holds(march(model, 0, 2, state=1), 0)
