"""The law of a sum of claims, against series, recursions and inversions that use no FFT."""

import pickle

import numpy as np
import pytest
from scipy import integrate, special, stats

import ruinlib as rl
from ruinlib.laws import as_law
from ruinlib.laws.compound import law as compound_law
from ruinlib.laws.compound.frequency import as_counts
from tests.trial.exact import totals

#: Where a tail is compared: in the bulk, and far out.
LEVELS = np.append(np.linspace(0.999, 0.001, 9), 10.0 ** -np.arange(5, 21, 3))


def places(total):
    return total.parts()[0][1].table.isf(LEVELS)


def assert_tail(total, x, truth, atol=1e-10):
    """The tail is right absolutely, relatively, and within the error that the law states."""
    found = total.sf(x)
    errors = abs(found - truth.value) - truth.error
    assert (errors <= atol).all()
    assert (errors <= 1e-6 * truth.value).all()
    assert (errors <= 2 * total.tail_error(found)).all()


def capped(law, limit):
    return as_law(law, "claims").capped(limit)


@pytest.mark.parametrize(
    ("counts", "shape", "shift"),
    [
        (stats.poisson(1e-4), 0.5, 0),
        (stats.poisson(3), 0.1, 0),
        (stats.poisson(3), 1.5, 1),
        (stats.poisson(40), 900, 0),
        (stats.poisson(1e5), 2.5, 0),
        (stats.nbinom(0.3, 0.01), 7.3, 0),
        (stats.nbinom(50, 0.005), 7.3, 0),
        (stats.geom(0.2), 1, 0),
        (stats.geom(1e-3), 30, 0),
        (stats.binom(20000, 0.4), 0.5, 0),
        (stats.randint(100, 3000), 7.3, 0),
    ],
)
def test_gamma_claims_match_their_series(counts, shape, shift):
    total = rl.Compound(counts, stats.gamma(shape, shift))
    x = places(total)
    x = x[x > 1e-9]
    assert_tail(total, x, totals.series(counts, totals.gamma_sum(shape, shift), x))
    assert total.stop_loss(0) == pytest.approx(total.mean(), rel=1e-11)


@pytest.mark.parametrize("counts", [stats.poisson(3), stats.nbinom(2, 0.1), stats.poisson(1e5)])
def test_claims_with_no_mean(counts):
    total = rl.Compound(counts, stats.levy())
    x = places(total)
    assert_tail(total, x, totals.series(counts, totals.levy_sum, x))
    assert total.mean() == total.stop_loss(1) == np.inf


@pytest.mark.parametrize(("rate", "index"), [(0.5, 1.1), (3, 1.5), (10, 4.3)])
def test_lomax_claims_match_an_inversion_and_stay_heavy(rate, index):
    total = rl.Compound(stats.poisson(rate), stats.lomax(index))
    x = np.append(places(total)[4:], 1e25)
    assert_tail(total, x, totals.lomax_poisson(rate, index, x))
    assert total.stop_loss(0) == pytest.approx(rate / (index - 1), rel=1e-9)
    assert all(law.mgf(1e-9) == np.inf for law in (total, total.parts()[0][1], total.scaled(2)))
    with pytest.raises(ValueError, match="heavy"):
        rl.adjustment_coefficient(rl.discrete_time(claims=total, loading=0.2))


def test_two_lognormal_claims_match_their_convolution():
    claim, x = stats.lognorm(1.3), np.array([0.05, 1, 7, 300, 1e4])
    half = integrate.tanhsinh(lambda y, x: claim.pdf(y) * claim.sf(x - y), 0, x / 2, args=(x,))
    truth = 2 * half.integral + claim.sf(x / 2) ** 2
    assert rl.Compound(2, claim).sf(x) == pytest.approx(truth, rel=1e-9, abs=0)


@pytest.mark.parametrize("counts", [stats.poisson(3), stats.binom(10, 0.3), stats.randint(2, 4)])
def test_uniform_claims_even_at_the_kinks(counts):
    total, x = rl.Compound(counts, stats.uniform()), np.array([0, 0.3, 1, 1.0001, 1.9, 3, 6])
    x = x[x < total.support()[1]]
    assert_tail(total, x, totals.series(counts, totals.uniform_sum, x), atol=2e-10)


@pytest.mark.parametrize(("rate", "cap"), [(0.5, 1), (3, 2), (3, 12), (40, 4)])
def test_capped_claims_on_either_side_of_their_atoms(rate, cap):
    total = rl.Compound(stats.poisson(rate), capped(stats.expon(), cap))
    x = np.append(places(total)[:10], cap * np.array([0.9999, 1, 1.0001, 2]))
    assert_tail(total, x, totals.capped_exponential_poisson(rate, cap, x))


@pytest.mark.parametrize("step", [1, 0.1, np.pi * 1e6])
def test_lattice_claims_match_panjers_recursion_atom_by_atom(step):
    values, masses = np.array([0, 2, 3, 50]), np.array([0.1, 0.6, 0.299, 0.001])
    total = rl.Compound(stats.nbinom(3, 0.4), rl.Empirical(step * values, masses))
    truth = totals.panjer(0.6, 1.2, (0.4 / 0.94) ** 3, np.bincount(values, masses), 3000)
    tails = np.cumsum(truth[::-1])[::-1][1:1000]
    assert total.sf(step * (np.arange(999) + 0.5)) == pytest.approx(tails, rel=1e-7, abs=0)
    notable = total.atoms().values[total.atoms().masses > 1e-15]
    assert notable[:4] / step == pytest.approx([0, 2, 3, 4], rel=1e-14)
    assert total.support() == (0, np.inf)


def test_a_long_lattice_with_rare_large_claims():
    masses = np.diff(stats.lognorm(1.5, scale=4).cdf(np.append(np.arange(2001), np.inf)))
    total = rl.Compound(stats.poisson(40), rl.Empirical(np.arange(2001), masses))
    sums = totals.panjer(0, 40, np.exp(40 * (masses[0] - 1)), masses, 20_000)
    x = np.array([100, 500, 2500, 8000])
    assert total.sf(x) == pytest.approx([sums[k + 1 :].sum() for k in x], rel=1e-9, abs=0)


def test_a_hundred_thousand_unit_claims_are_their_count():
    total, x = rl.Compound(stats.poisson(1e5), 1), 1e5 + np.array([-900, 0, 500, 2500])
    n, masses = totals.count_masses(stats.poisson(1e5))
    assert total.sf(x) == pytest.approx([masses[n > k].sum() for k in x], rel=1e-8, abs=0)


def test_many_claims_from_a_sample_match_its_characteristic_function():
    sample = np.random.default_rng(0).pareto(2, 500) + 1
    total = rl.Compound(stats.poisson(150), rl.Empirical(sample))
    x = places(total)[:10]
    t = (np.arange(4000) + 0.5) * 1e-3
    logs = 150 * special.expm1(1j * np.outer(t, sample)).mean(axis=1)
    truth = 0.5 + (np.exp(logs - 1j * np.outer(x, t)).imag / t).sum(axis=1) * 1e-3 / np.pi
    assert total.sf(x) == pytest.approx(truth, abs=1e-11)
    assert total.tail_error(1) < 1e-10


def test_a_lattice_too_fine_to_list_states_the_size_of_its_atoms():
    sample = np.round(np.random.default_rng(0).pareto(2, 500) + 1, 6)
    total = rl.Compound(stats.poisson(150), rl.Empirical(sample))
    half_atom = 1e-6 * total.parts()[0][1].table.pdf(np.array(total.mean())) / 2
    for law in (total, total.scaled(3), total.capped(400), rl.Mixture([total, 0], [0.5, 0.5])):
        assert half_atom < law.tail_error(0.5) < 2 * half_atom


@pytest.mark.parametrize(
    ("rate", "sample"),
    [
        (4, np.random.default_rng(0).lognormal(size=300)),
        # One stray amount hides the lattice of the others, on which the sums still cluster.
        (200, np.append(0.07 * np.random.default_rng(0).integers(100, 5000, 2000), np.pi)),
        (1000, [1, np.sqrt(2)]),
    ],
)
def test_a_rough_sum_is_refused_with_a_remedy(rate, sample):
    with pytest.raises(ValueError, match=r"cannot be tabulated.*Round the claims"):
        rl.Compound(stats.poisson(rate), rl.Empirical(sample))
    rounded = rl.Compound(stats.poisson(rate), rl.Empirical(np.round(sample, 1)))
    assert rounded.stop_loss(0) == pytest.approx(rounded.mean(), rel=1e-12)


@pytest.mark.parametrize(
    ("counts", "same"),
    [
        (stats.Binomial(n=7, p=0.3), stats.binom(7, 0.3)),
        (stats.make_distribution(stats.nbinom)(n=3, p=0.4), stats.nbinom(n=3, p=0.4)),
        (stats.nbinom(1, 0.25, loc=1), stats.geom(0.25)),
        (stats.geom(0.25, loc=-1), stats.nbinom(1, 0.25)),
        (rl.Empirical([2, 3, 4]), stats.randint(2, 5)),
        (rl.Mixture([3, 3], [0.5, 0.5]), 3),
    ],
)
def test_counts_may_be_given_in_any_form(counts, same):
    one, other = (rl.Compound(each, stats.gamma(3)) for each in (counts, same))
    x = places(one)
    assert one.sf(x) == pytest.approx(other.sf(x), rel=1e-7, abs=0)
    assert one.log_mgf(0.05) == pytest.approx(other.log_mgf(0.05), rel=1e-12)


@pytest.mark.parametrize(("counts", "claims"), [(0, stats.levy()), (stats.poisson(0), 1), (5, 0)])
def test_nothing_sums_to_zero(counts, claims):
    total = rl.Compound(counts, claims)
    assert (total.mean(), total.support(), total.sf(0), total.mgf(9)) == (0, (0, 0), 0, 1)
    assert not total.sample(np.random.default_rng(0), 3).any()


@pytest.mark.parametrize(
    ("counts", "claims", "cause"),
    [
        (2.5, 1, "counts must be a law on 0, 1, 2"),
        (-1, 1, "counts must be a law on 0, 1, 2"),
        (stats.expon(), 1, "counts must be a law on 0, 1, 2"),
        (stats.poisson(3, loc=-1), 1, "counts must be a law on 0, 1, 2"),
        (stats.poisson(-3), 1, "counts: poisson.* invalid"),
        (stats.zipf(3), 1, "too long to list"),
        (stats.poisson(3), stats.norm(), "claims must not be negative"),
    ],
)
def test_bad_input_names_its_cause(counts, claims, cause):
    with pytest.raises(ValueError, match=cause):
        rl.Compound(counts, claims)


def test_the_mgf_ends_where_the_counts_or_the_claims_end_it():
    total = rl.Compound(stats.nbinom(3, 0.4), stats.expon())  # 0.6 / (1 - r) = 1 at r = 0.4.
    assert total.mgf_limit() == pytest.approx(0.4, rel=1e-12)
    assert total.mgf(0.399) == pytest.approx((0.4 / (1 - 0.6 / 0.601)) ** 3, rel=1e-10)
    assert total.mgf(0.401) == np.inf
    assert sum(w * part.mgf(0.399) for w, part in total.parts()) == pytest.approx(total.mgf(0.399))
    assert total.expect(lambda x: np.exp(0.1 * x)) == pytest.approx(total.mgf(0.1), rel=1e-11)
    assert rl.Compound(stats.poisson(9), stats.expon(scale=2)).mgf_limit() == 0.5
    assert rl.Compound(stats.binom(4, 0.5), rl.Empirical([1, 3])).support() == (0, 12)


@pytest.mark.parametrize(
    ("counts", "claims"),
    [
        (stats.poisson(1e5), stats.gamma(2, 1)),
        (stats.geom(0.1), stats.lognorm(1)),
        (stats.poisson(2), rl.Empirical([1, 2, 7])),
        (stats.binom(900, 0.5), rl.Empirical([1, 2, 7])),
        (stats.nbinom(9, 0.2), capped(stats.expon(), 2)),
    ],
)
def test_draws_agree_with_the_table_and_do_not_use_it(counts, claims, monkeypatch):
    total = rl.Compound(counts, claims)
    monkeypatch.setattr(compound_law.Blend, "sample", None)
    for law in (total, total.scaled(0.3), total.capped(total.mean())):
        draws = law.sample(np.random.default_rng(1), 40_000)
        x = np.quantile(draws, [0.1, 0.3, 0.5, 0.9]) * (1 - 1e-9)
        assert (draws > x[:, None]).mean(axis=1) == pytest.approx(law.sf(x), abs=0.01)


@pytest.mark.parametrize("counts", [stats.poisson(5), stats.geom(0.3), stats.binom(9, 0.4)])
def test_a_tilted_sum_is_a_sum_of_tilted_claims(counts):
    total, r = rl.Compound(counts, stats.gamma(2)), 0.05
    tail = total.expect(lambda x: np.exp(r * x) * (x > 9), breaks=[9]) / total.mgf(r)
    assert total.tilted(r).sf(9) == pytest.approx(tail, rel=1e-10)
    others = as_counts(counts).frequency.others()
    assert others.mean() == pytest.approx(counts.moment(2) / counts.mean() - 1)


def test_too_many_claims_to_draw_come_from_the_table():
    total = rl.Compound(stats.poisson(1e5), stats.uniform())
    draws = total.sample(np.random.default_rng(0), 20_000)
    assert draws.std() == pytest.approx(np.sqrt(1e5 / 3), rel=0.02)


def test_it_prints_pickles_and_takes_treaties():
    total = rl.Compound(stats.poisson(4), stats.expon())
    assert repr(total) == "Compound(poisson(mu=4), expon(scale=1))"
    gross = rl.discrete_time(claims=total, premium=8)
    quota, stop = gross.reinsure(retention=0.5, loading=0), gross.reinsure(limit=9, loading=0)
    assert f"0.5 × {total}" in repr(quota)
    assert f"min({total}, 9)" in repr(stop)
    for model, reach in ((gross, 9), (quota, 14), (stop, 1 + stop.moves()[0].premium)):
        copy = pickle.loads(pickle.dumps(model))
        assert copy.moves()[0].claim == model.moves()[0].claim
        truth = totals.series(stats.poisson(4), totals.gamma_sum(1), reach).value[0]
        assert float(rl.ruin_probability(copy, 1, horizon=1)) == pytest.approx(truth, abs=1e-7)
    assert float(rl.ruin_probability(stop, 2, horizon=1)) == 0


@pytest.mark.parametrize("horizon", [5, None])
def test_simulation_agrees_with_the_solvers(horizon):
    total = rl.Compound(stats.nbinom(4, 0.5), capped(stats.lognorm(1), 6))
    model = rl.discrete_time(claims=total, loading=0.3)
    drawn = rl.simulate(model, 8, horizon=horizon, paths=30_000, seed=0)
    assert drawn.lower < float(rl.ruin_probability(model, 8, horizon=horizon)) < drawn.upper


def test_a_bounded_sum_states_its_error_where_its_tail_ends():
    counts, x = stats.randint(2, 4), 3 - 10.0 ** -np.arange(2, 9)
    total = rl.Compound(counts, stats.uniform())
    assert (abs(total.sf(x) - (3 - x) ** 3 / 12) <= total.tail_error(total.sf(x))).all()
    assert total.tail_error(0) < 1e-13
