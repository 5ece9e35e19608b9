"""Bad input gets an error that names the cause; good input works in any container."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ruinlib as rl
from tests.examples import CHAIN, cash_flows, classical, classical_psi, switching

EXP = stats.expon()
psi = rl.ruin_probability


def regimes(**changes):
    return rl.regime_switching(**{"transition": CHAIN, "claims": EXP, "premium": 2} | changes)


BAD = {
    "row 1 of transition must sum to 1": lambda: regimes(transition=[[1, 0], [0.5, 0.4]]),
    "transition must be a square": lambda: regimes(transition=[[0.5, 0.5]]),
    "transition contains NaN": lambda: regimes(transition=[[np.nan, 1], [0, 1]]),
    "transition must not be negative": lambda: regimes(transition=[[2, -1], [0, 1]]),
    "rows of equal length": lambda: regimes(transition=[[1], [0, 1]]),
    "claims must be one law, a list of 2": lambda: regimes(claims=[EXP] * 3),
    "waits must be one law, a list of 2": lambda: regimes(waits=[[1, 2], 1]),
    "premium needs one number for each": lambda: regimes(premium=[1, 2, 3]),
    "premium must not be negative": lambda: rl.discrete_time(claims=1, premium=-1),
    "claims must not be negative": lambda: regimes(claims=rl.Empirical([1, -1])),
    "negative values": lambda: regimes(claims=stats.norm(10)),
    "invalid parameters": lambda: regimes(claims=stats.gamma(-1)),
    "loc or scale": lambda: regimes(claims=stats.expon(scale=np.nan)),
    "give gamma its parameters": lambda: regimes(claims=stats.gamma),
    "one law at a time": lambda: regimes(claims=stats.expon(scale=[1, 2])),
    "rl.Empirical": lambda: rl.cramer_lundberg(claims=[1, 2, 3], loading=0.1),
    "claims must be a number": lambda: regimes(claims="expon"),
    "waits must not always be zero": lambda: regimes(waits=0),
    "premium or loading, not both": lambda: rl.discrete_time(claims=1, premium=2, loading=1),
    "premium or loading": lambda: rl.discrete_time(claims=1),
    "mean is infinite": lambda: rl.cramer_lundberg(claims=stats.lomax(1), loading=0.1),
    "rate must be positive": lambda: rl.cramer_lundberg(claims=1, rate=0, premium=1),
    "rates must lie above -1": lambda: rl.markov_interest(
        rates=[-1, 0], transition=CHAIN, claims=1, premium=1
    ),
    "timing must be": lambda: cash_flows("middle"),
    "claims is an empty list": lambda: rl.inhomogeneous(claims=[], premium=1),
    r"claims at step \d must not be negative": lambda: psi(
        rl.inhomogeneous(claims=lambda k: 2 - k, premium=1), 0, horizon=5
    ),
    "weights must sum to 1": lambda: rl.Mixture([1, 2], [0.5, 0.6]),
    "values contains NaN": lambda: rl.Empirical(pd.Series([1, None])),
    "values must be a non-empty": lambda: rl.Empirical([]),
    "alpha must have 1 entries": lambda: rl.PhaseType([0.5, 0.5], [[-1]]),
    "row sums": lambda: rl.PhaseType([1, 0], [[-1, 2], [0, -1]]),
    "never leaves": lambda: rl.PhaseType([1, 0], [[-1, 1], [1, -1]]),
    "one of retention": lambda: classical().reinsure(loading=0.1),
    "retention is a fraction": lambda: classical().reinsure(retention=2, loading=0.1),
    "more than the premium": lambda: classical().reinsure(retention=0.1, loading=1),
    "surplus u must not be negative": lambda: psi(classical(), [1, -1]),
    "surplus u contains NaN": lambda: psi(classical(), np.nan),
    "surplus u must hold real numbers": lambda: psi(classical(), "1"),
    "state is required": lambda: psi(switching(), 1),
    "state 2 is unknown": lambda: psi(switching(), 1, state=2),
    "state must not be negative": lambda: psi(switching(), 1, state=-1),
    "a pair": lambda: psi(cash_flows(), 1, state=0),
    "horizon must be a whole number": lambda: psi(classical(), 1, horizon=1.5),
    "not both": lambda: psi(classical(), 1, horizon=1, time=1),
    "time must not be negative": lambda: psi(classical(), 1, time=-1),
    "both zero": lambda: psi(classical(), 1, atol=0),
    "method must be": lambda: psi(classical(), 1, method="magic"),
    "'ladder' does not apply": lambda: psi(classical(), 1, horizon=2, method="ladder"),
    "model must come from a constructor": lambda: psi(EXP, 1),
    "the limit is 1,000,000": lambda: psi(classical(), 1, horizon=10**12),
    "more than 1,000,000 points": lambda: psi(classical(), range(10**10)),
    "use simulate": lambda: psi(regimes(waits=[1, 2]), 1, state=0, time=5),
    "paths must be at least 1": lambda: rl.simulate(classical(), 1, paths=0),
    "executor must be": lambda: rl.simulate(classical(), 1, executor=4),
    "probability must lie": lambda: rl.required_capital(classical(), 5),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_names_its_cause(message):
    with pytest.raises((ValueError, TypeError), match=message):
        BAD[message]()


@pytest.mark.parametrize(
    "u", [3, np.int8(3), np.array(3.0), [1, 2], (1, 2), range(3), pd.Series([4, 1]), np.eye(2), []]
)
def test_the_answer_has_the_shape_of_u(u):
    for found in (psi(classical(), u), rl.simulate(classical(), u, paths=4000, seed=1)):
        assert (
            np.shape(found.value) == np.shape(found.lower) == np.shape(found.upper) == np.shape(u)
        )
        assert np.asarray(found) == pytest.approx(classical_psi(u), abs=0.02)


def test_pandas_inputs_are_read_by_position():
    model = rl.regime_switching(
        transition=pd.DataFrame([[0.94, 0.06], [0.9, 0.1]], index=["a", "b"]),
        claims=pd.Series([EXP, stats.expon(scale=1 / 0.6)], index=[7, 3]),
        premium=pd.Series([3.15, 4.15], index=[1, 0]),
    )
    assert float(psi(model, 1, state=np.int64(1))) == float(psi(switching(), 1, state=1))


def test_changing_an_input_later_does_not_change_the_model():
    sample = np.array([1.0, 3.0])
    model = rl.discrete_time(claims=rl.Empirical(sample), premium=2)
    sample[1] = 0
    assert float(psi(model, 0, horizon=1)) == 0.5
    with pytest.raises(AttributeError):
        model.timing = "start"
