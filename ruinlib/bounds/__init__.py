"""The papers' inequalities. Each takes any model that meets its theorem's hypotheses."""

from ruinlib.bounds._hypotheses import HypothesisError
from ruinlib.bounds.cash_flows import premium_at_end, premium_at_start
from ruinlib.bounds.result import Bound

__all__ = ["Bound", "HypothesisError", "premium_at_end", "premium_at_start"]
