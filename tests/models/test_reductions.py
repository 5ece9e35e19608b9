"""Each allowance in a reduction, on a case that goes wrong without it."""

from scipy import stats

import ruinlib as rl
from ruinlib.models import reductions
from tests.needed import each_is_needed


def refunds_too_rare_to_matter():
    model = rl.discrete_time(claims=stats.norm(12, 1), premium=13)
    return reductions._with_refunds(model.moves(), model.timing).stride == 1


def discount_that_underflows():
    model = rl.discrete_time(claims=stats.expon(), premium=1)
    return reductions._discounted(model.moves(), 1e4)[0].probability > 0


def test_a_narrow_claim_is_set_off_against_its_premium():
    claims = rl.Mixture([stats.norm(1e6, 1), stats.uniform(-1, 1)], [1 - 1e-9, 1e-9])
    model = rl.discrete_time(claims=claims, premium=1e6 + 1)
    found = rl.ruin_probability(model, 0, horizon=1, effort=0.01)
    assert found.lower < stats.norm.sf(1) < found.upper


test_it_is_needed = each_is_needed(
    (reductions, "NEGLIGIBLE_MASS", 0, refunds_too_rare_to_matter),
    (reductions, "TINY", 0, discount_that_underflows),
)
