"""The small tools that the laws and the solvers share."""

import numpy as np
import pytest

from ruinlib._numerics import common_divisor


@pytest.mark.parametrize("decimals", range(7))
def test_rounded_amounts_show_their_step_even_over_ten_decades(decimals):
    amounts = np.random.default_rng(decimals).lognormal(0, 3, 500).round(decimals)
    finest = amounts[amounts > 0].min() / 1e7
    assert common_divisor(amounts, finest) == pytest.approx(10.0**-decimals, rel=1e-12)


def test_small_differences_of_large_amounts_show_their_step():
    sizes = 1e6 + np.array([0.1, 0.7, 5000.3])
    assert common_divisor(sizes - 1e6, 1e-3, sizes) == pytest.approx(0.1, rel=1e-12)


def test_amounts_with_no_common_step_have_none():
    assert common_divisor(np.array([1, np.sqrt(2), np.pi]), 1e-7) is None
