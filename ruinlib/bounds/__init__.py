"""The papers' inequalities. Each takes any model that meets its theorem's hypotheses."""

from ruinlib.bounds._hypotheses import HypothesisError
from ruinlib.bounds.candidates import subsolution, supersolution
from ruinlib.bounds.cash_flows import premium_at_end, premium_at_start
from ruinlib.bounds.comparison import compare
from ruinlib.bounds.inhomogeneous import inhomogeneous_envelope, inhomogeneous_mgf
from ruinlib.bounds.inhomogeneous_averages import (
    inhomogeneous_drift,
    inhomogeneous_renewal,
    inhomogeneous_series,
)
from ruinlib.bounds.interest import inductive, inductive_nwuc, martingale, no_reinsurance_loading
from ruinlib.bounds.iterates import iterate, iterate_gap, moment_gap
from ruinlib.bounds.result import Bound
from ruinlib.bounds.switching import finite_horizon, infimum, lundberg, perron, two_sided

__all__ = [
    "Bound",
    "HypothesisError",
    "compare",
    "finite_horizon",
    "inductive",
    "inductive_nwuc",
    "infimum",
    "inhomogeneous_drift",
    "inhomogeneous_envelope",
    "inhomogeneous_mgf",
    "inhomogeneous_renewal",
    "inhomogeneous_series",
    "iterate",
    "iterate_gap",
    "lundberg",
    "martingale",
    "moment_gap",
    "no_reinsurance_loading",
    "perron",
    "premium_at_end",
    "premium_at_start",
    "subsolution",
    "supersolution",
    "two_sided",
]
