import numpy as np
import pytest

from ruinlib.companion.printed import beside, outcome


@pytest.mark.parametrize(
    ("printed", "value", "rounded", "cut"),
    [
        ("0.591305", 0.5913054, "agrees", "agrees"),
        ("1.37028", 1.370274, "differs", "differs"),
        ("0.250", 0.2508, "differs", "cut off"),
        ("0.25", 0.2508, "agrees", "agrees"),
        ("0.25", 0.26, "differs", "differs"),
        ("0.13", 0.125, "agrees", "agrees"),
        ("0.323e-7", 3.2349e-8, "agrees", "agrees"),
        ("0.323e-7", 3.2399e-8, "differs", "cut off"),
        ("2e-4", 2.9e-4, "differs", "cut off"),
        ("−0.66", -2 / 3, "differs", "cut off"),
        ("-0.67", -0.661, "differs", "differs"),
        ("8%", 0.0804, "agrees", "agrees"),
        ("8%", 0.09, "differs", "differs"),
        ("47/3312", 47 / 3312, "agrees", "agrees"),
        ("47/3312", 0.014191, "differs", "differs"),
        ("0.8287", np.inf, "differs", "differs"),
    ],
)
def test_outcome(printed, value, rounded, cut):
    assert outcome(printed, value) == rounded
    assert outcome(printed, value, cut=True) == cut


def test_a_number_agrees_with_its_own_rounding_and_not_with_its_neighbours():
    rng = np.random.default_rng(0)
    for _ in range(500):
        value, digits = rng.uniform(2, 8), rng.integers(0, 9)
        exponent = int(rng.integers(-30, 30))
        for step in (-1, 0, 1):
            printed = f"{value + step * 10.0**-digits:.{digits}f}e{exponent}"
            assert (outcome(printed, value * 10.0**exponent) == "agrees") == (step == 0)


@pytest.mark.parametrize("printed", ["", "about 3", "nan", "inf", "1/0", "0,25"])
def test_text_that_is_no_number_is_refused(printed):
    with pytest.raises(ValueError, match="printed must look like"):
        outcome(printed, 1.0)


def test_a_float_is_refused_because_it_has_lost_its_digits():
    with pytest.raises(TypeError, match="string"):
        outcome(0.25, 0.25)


def test_nan_neither_agrees_nor_differs():
    with pytest.raises(ValueError, match="NaN"):
        outcome("0.25", np.nan)


def test_ours_is_shown_with_one_digit_more():
    assert beside("1.37028", 1.3702741) == "1.370274"
    assert beside("0.323e-7", 3.2349e-8) == "3.235e-8"
    assert beside("8%", 0.08) == "8.000%"
