"""The papers' inequalities. Each takes any model that meets its theorem's hypotheses."""

from ruinlib.bounds._hypotheses import HypothesisError
from ruinlib.bounds.result import Bound

__all__ = ["Bound", "HypothesisError"]
