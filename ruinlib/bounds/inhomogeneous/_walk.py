"""A model as a random walk with independent steps ξ_k = X_k - c_k T_k, and its long run.

Where the laws repeat, the steps are a head followed by a cycle, and a supremum over all n is
exact: from one turn of the cycle to the next, a sum changes by a constant, and an average moves
monotonically towards the cycle's mean.

Where they are a function of k, the first steps are examined one by one, and a bound is established
for those alone. The long run is judged by the probes of `models.far_steps`.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ruinlib._inputs import Array, whole
from ruinlib.bounds._hypotheses import light_tails, no_interest, require
from ruinlib.bounds._moves import leaving
from ruinlib.bounds.inhomogeneous._stretch import StepLaw, Stretch, step_law
from ruinlib.models import Model, far_steps, mgf_limit, money_unit

#: The steps examined by default: two turns of any season up to 1,024 steps long.
DEFAULT_STEPS = 2048
#: A trend below this share of a step's size is rounding.
ROUNDING = 1e-14

#: With fewer steps there are no halves to compare.
_FEWEST_STEPS = 8
#: Laws that change steadily are probed after these multiples of the steps examined.
_STEADY_PROBES = tuple(2**j for j in range(10))
#: The length of such a probe: two turns of a short season, so that its halves can be compared.
_STEADY_PROBE_STEPS = 2 * far_steps.SEASON
#: Laws that go up and down need probes as long as the steps examined, so they get only these.
_SEASONAL_PROBES = (8, 512)
#: A smaller relative change between cumulants is the error of quadrature, and no up or down.
_WOBBLE = 1e-11


class Probe(NamedTuple):
    """The steps that follow step `start`, which stand for the long run around there."""

    start: int
    steps: Stretch


class Walk:
    """The steps of a model from one state. Arrays of values have one row for each step.

    Attributes
    ----------
    steps
        The steps that are examined one by one.
    head
        How many of them come before the cycle, or before the later half that stands in for one.
    probes
        The cycle; or the examined steps that show a trend, and then the stretches further out.
    horizon
        The number of steps for which a bound is established; None if for ever.
    """

    def __init__(self, model: Model, start: int, steps: int) -> None:
        self.repeats = model.homogeneous
        if self.repeats:
            laws, self.head = _until_repeated(model, start)
            self.unit = money_unit(move for law in laws for move in law)
        else:
            self.unit = far_steps.first_unit(model)
            laws = [step_law(moves) for moves in far_steps.steps_after(model, 0, steps)]
            self.head = len(laws) // 2
        self.steps = Stretch(laws)
        light_tails(self.steps.moves)
        self.limit = mgf_limit(self.steps.moves)
        #: An exponent at which the cumulants are finite, and show the spread as well as the mean.
        self.typical_rate = min(1 / self.unit, self.limit / 2)
        self.probes = [Probe(self.head, Stretch(laws[self.head :]))]
        self.horizon, self.caveat = None, ""
        if not self.repeats:
            seasonal = _goes_up_and_down(self.probes[0].steps.cumulants(self.typical_rate))
            if seasonal:
                self.probes = [Probe(0, self.steps)]
            self.probes += _far_probes(model, len(laws), seasonal)
            self.horizon = len(laws)
            self.caveat = f"suprema over n were tried only up to n = {self.horizon}, and "
            if len(self.probes) > 1:
                self.caveat += f"later steps were sampled as far as {self.probes[-1].start:,}"
            else:
                self.caveat += "the function of k fails further on"

    def trend(self, values: Array) -> float:
        """Return the growth per step of the sums of a probe's values."""
        if self.repeats or not np.isfinite(values).all():
            return float(values.mean())
        # Comparing the peaks of two halves gives the right sign if a season fits into each.
        sums, half = np.cumsum(values), len(values) // 2
        return float(sums[half:].max() - sums[:half].max()) / half

    def rise(self, probe: Probe, h: float) -> float:
        """Return the trend of the cumulants at h along a probe, or 0 if it is only rounding."""
        trend = self.trend(probe.steps.cumulants(h))
        return 0.0 if abs(trend) <= ROUNDING * h * self.unit else trend

    def profits(self, probe: Probe) -> bool:
        """Tell whether the sums drift downwards along a probe."""
        return self.trend(probe.steps.means()) < -ROUNDING * self.unit

    def require_profit(self, seen: bool, probe: Probe) -> None:
        """Raise `HypothesisError` unless a net profit was `seen` along the probe."""
        need = "a net profit in the long run"
        if not self.repeats:
            need += (
                f", but the {len(probe.steps):,} steps after step {probe.start:,} show none; if it "
                "comes later, raise steps"
            )
        require(seen, need)

    def sums(self, values: Array, last: int) -> Array:
        """Return the sums up to n = 1, 2, …, to a whole cycle past `last` if the laws repeat."""
        if self.repeats:
            turns = self.head + np.arange(last) % (len(self.steps) - self.head)
            values = np.concatenate([values, values[turns]])
        return np.cumsum(values, axis=0)


def walk_of(model: Model, state: Any, steps: int) -> Walk:
    """Check the arguments and the hypotheses that make a model a walk, and return it."""
    no_interest(model)
    return _remembered(model, model.index(state), whole(steps, "steps", _FEWEST_STEPS))


#: Reading thousands of laws costs more than a bound does, and several bounds ask for one walk.
_remembered = lru_cache(maxsize=8)(Walk)


def _far_probes(model: Model, examined: int, seasonal: bool) -> list[Probe]:
    """Return stretches of steps far beyond those examined, as far as the function of k goes."""
    length = max(examined, _STEADY_PROBE_STEPS) if seasonal else _STEADY_PROBE_STEPS
    starts = [examined * times for times in (_SEASONAL_PROBES if seasonal else _STEADY_PROBES)]
    return [
        Probe(start, Stretch([step_law(moves) for moves in steps]))
        for start, steps in far_steps.probes(model, starts, length)
    ]


def _goes_up_and_down(values: Array) -> bool:
    changes, noise = np.diff(values), _WOBBLE * (1 + abs(values).max())
    return bool(changes.max() > noise and changes.min() < -noise)


class _Cycle(NamedTuple):
    """The laws of some steps, which repeat for ever after the first `head` of them."""

    laws: list[StepLaw]
    head: int


def _until_repeated(model: Model, start: int) -> _Cycle:
    """Follow the set of possible states until it recurs."""
    rows = leaving(model)
    laws: list[StepLaw] = []
    seen: dict[frozenset[int], int] = {}
    states = frozenset([start])
    while states not in seen:
        seen[states] = len(laws)
        first, *others = (step_law(rows[state]) for state in sorted(states))
        require(
            all(_same(first, other) for other in others),
            f"independent steps, but the law of step {len(laws) + 1} depends on a random state",
        )
        laws.append(first)
        states = frozenset(move.target for state in states for move in rows[state])
    return _Cycle(laws, seen[states])


def _same(first: StepLaw, other: StepLaw) -> bool:
    return first.keys() == other.keys() and all(
        math.isclose(other[move], weight, rel_tol=ROUNDING) for move, weight in first.items()
    )
