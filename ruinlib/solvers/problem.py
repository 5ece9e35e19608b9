"""What a method is given, and what it gives back.

A method is a module with two functions. `obstacle(problem)` says why it does not apply, if so.
`solve(problem)` yields `Attempt`s of growing size. Whoever takes an attempt runs it before asking
for the next, so the method can plan each from the results of the last.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import TINY
from ruinlib.estimate import Estimate
from ruinlib.models import Model
from ruinlib.solvers.penalty import Penalty

#: A function of the surplus and of a state's position.
ByState = Callable[[Array, int], Array]

#: An estimate claims no more digits than were asked for and checked. SciPy's formulas can be noisy
#: in their ninth digit, which ψ magnifies, and no refinement shows that. So an error is at least
#: this share of the tolerance or, if that is less, this share of the value.
LEAST_SHARE_OF_TOLERANCE = 0.1
LEAST_SHARE_OF_VALUE = 1e-6
#: The laws are tabulated no further than a probability near this.
TABLE_DEPTH = 1e-120


class Payoff(NamedTuple):
    """What a path pays. With the defaults, its mean is the probability of ruin."""

    at_ruin: float = 1.0
    #: What is paid on surviving the horizon.
    at_horizon: ByState | None = None
    #: Whether ruin pays once for each step that it took. This needs an infinite horizon.
    per_step: bool = False
    #: With `per_step`: count only the steps from this state; or count the time that they take.
    counted_state: int | None = None
    timed: bool = False
    #: What ruin pays, by its deficit, in place of `at_ruin`. This needs an infinite horizon.
    penalty: Penalty | None = None
    #: If the moves lose probability to a discount: a bound on the mean number of steps it leaves.
    lifetime: float | None = None


RUIN = Payoff()


@dataclass(frozen=True, eq=False)
class Problem:
    """Find the mean `payoff` from `state` and from each surplus in the vector `u`."""

    model: Model
    state: int
    u: Array
    horizon: int | None = None
    time: float | None = None
    atol: float = 1e-6
    rtol: float = 0.0
    guaranteed: bool = False
    payoff: Payoff = RUIN
    #: If the points have horizons of their own: for each, the steps of `horizon` that it skips.
    skipped: Array | None = None
    #: If `model` is a reduction whose waits do not tell the time, as in `Reduction`.
    timekeeper: Model | None = None

    @property
    def endless(self) -> bool:
        """Whether there is neither a horizon nor a time."""
        return self.horizon is None and self.time is None

    @property
    def ultimate(self) -> bool:
        """Whether this is the probability of ruin at any time."""
        return self.endless and self.payoff == RUIN

    def only(self, chosen: Array) -> "Problem":
        """Return the problem for some of the points."""
        skipped = None if self.skipped is None else self.skipped[chosen]
        return replace(self, u=self.u[chosen], skipped=skipped)

    def tolerance(self, value: Array) -> Array:
        """Return the error allowed in `value`."""
        return self.atol + self.rtol * abs(value) + TINY

    def shortfall(self, estimate: Estimate) -> float:
        """Return the largest ratio of error to tolerance: at most 1 for an acceptable answer."""
        ratio = float((estimate.error / self.tolerance(estimate.value)).max(initial=0))
        return np.inf if np.isnan(ratio) else ratio

    def estimate(self, value: Array, error: Array | float, method: str) -> Estimate:
        """Wrap a value and its estimated error."""
        if self.payoff != RUIN:
            return Estimate(value, value - error, value + error, "estimated", method, self.u)
        probability = np.minimum(np.maximum(value, 0.0), 1.0)
        error = error + abs(value - probability)  # To lie outside [0, 1] is itself an error.
        lower, upper = np.maximum(probability - error, 0), np.minimum(probability + error, 1)
        return Estimate(probability, lower, upper, "estimated", method, self.u)

    def enclosure(self, lower: Array, upper: Array, method: str) -> Estimate:
        """Wrap a proven interval."""
        lower, upper = lower.clip(0, 1), upper.clip(0, 1)
        lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
        return Estimate((lower + upper) / 2, lower, upper, "proven", method, self.u)

    def least_error(self, value: Array) -> Array:
        """Return the least error that may be claimed where the laws come from SciPy's formulas."""
        by_tolerance = LEAST_SHARE_OF_TOLERANCE * self.tolerance(value)
        return np.minimum(by_tolerance, LEAST_SHARE_OF_VALUE * abs(value)) + TABLE_DEPTH


class Answer(NamedTuple):
    """What an attempt found."""

    estimate: Estimate
    #: Checks the estimate against the laws, and returns what to add to its error. An answer that
    #: is exact up to rounding, or proven, has none.
    second_opinion: Callable[[], Array] | None = None
    #: Whether the method's later attempts shorten their range to the points that are unsettled.
    narrows: bool = False


class Attempt(NamedTuple):
    """A piece of work that a method proposes."""

    #: For the log, such as "24 panels".
    size: str
    #: A rough forecast, in the units of `work`.
    work: float
    #: Does the work. An attempt that only prepares for later ones has no answer.
    run: Callable[[], Answer | None]
