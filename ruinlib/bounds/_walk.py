"""A model as a random walk with independent steps ξ_k = X_k - c_k T_k, and suprema along it.

Where the laws repeat, the steps are a head followed by a cycle, and a supremum over all n is
exact: from one turn of the cycle to the next, a sum changes by a constant, and an average moves
monotonically towards the cycle's mean. Where they are a function of k, only the first steps are
tried, and the later half of those stands in for the cycle. Steps further on are sampled, but only
to see whether they lose money.
"""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from ruinlib._inputs import Array, whole
from ruinlib.adjustment import log_mgfs
from ruinlib.bounds._hypotheses import light_tails, no_interest, require
from ruinlib.bounds._moves import components, leaving, worst_loss
from ruinlib.chains import profit
from ruinlib.models import Model, Move, mgf_limit, money_unit

#: The law of one step: moves whose claim and wait are not mixtures, with their probabilities.
Step = dict[Move, float]

#: A trend below this share of a step's size is rounding.
ROUNDING = 1e-14
#: Later steps are sampled after these multiples of the number tried.
_FURTHER = (1, 2, 4, 8, 16, 32, 64)
#: The steps in a sample; it covers periods of 1, 2, 3, 4, 6 and 12.
_SAMPLE = 12


class Walk:
    """The steps of a model from one state. Arrays of values have one row for each step."""

    def __init__(self, model: Model, state: Any, steps: int) -> None:
        no_interest(model)
        start, tried = model.index(state), whole(steps, "steps", 8)
        self._model, self.exact = model, model.homogeneous
        if self.exact:
            laws, self.head = _until_repeated(model, start)
        else:
            laws, self.head = [_step(model.moves(k + 1)) for k in range(tried)], tried // 2
        self.length = len(laws)
        self.caveat = "" if self.exact else f"suprema over n were tried only up to n = {tried}"
        place = {move: k for k, move in enumerate(dict.fromkeys(m for law in laws for m in law))}
        self.moves = list(place)
        self._which = np.array([place[move] for law in laws for move in law])
        self._weights = np.array([weight for law in laws for weight in law.values()])
        self._counts = np.array([len(law) for law in laws])
        self._starts = np.cumsum(self._counts) - self._counts
        self.unit = money_unit(self.moves if self.exact else [m for law in laws[:8] for m in law])
        self.limit = mgf_limit(self.moves)
        light_tails(self.moves)

    def mix(self, by_move: Iterable[Any]) -> Array:
        """Turn an expectation, or a row of them, for each of `moves` into one for each step."""
        terms = np.array(list(by_move))[self._which].T * self._weights
        return np.add.reduceat(terms.T, self._starts)

    def _greatest(self, by_move: Iterable[float]) -> Array:
        """Return, for each step, the greatest value among its moves."""
        return np.maximum.reduceat(np.array(list(by_move))[self._which], self._starts)

    def means(self) -> Array:
        """Return E ξ_k."""
        return self.mix(move.claim.mean() - move.income for move in self.moves)

    def cumulants(self, h: float) -> Array:
        """Return log E exp(h ξ_k), which may be infinite."""
        logs = log_mgfs(self.moves, h)
        if not np.isfinite(logs).all():
            return np.full(self.length, np.inf)
        top = self._greatest(logs)
        terms = self._weights * np.exp(logs[self._which] - np.repeat(top, self._counts))
        return top + np.log(np.add.reduceat(terms, self._starts))

    def trend(self, values: Array) -> float:
        """Return the growth per step of the sums in the long run, as far as it can be seen."""
        late = values[self.head :]
        return float(late.mean()) if self.exact else _rise(late)

    def held_down(self) -> bool:
        """Tell whether the sums drift downwards in the long run, or cannot rise."""
        worst = self._greatest(map(worst_loss, self.moves))
        return _held_down(self.trend(self.means()), self.trend(worst), self.unit)

    def require_profit(self, seen: bool) -> None:
        """Require a net profit in the steps that were tried, and no loss in a sample of others."""
        need = "a net profit in the long run"
        if self.exact:
            require(seen, need)
            return
        hint = "if it comes later, raise steps"
        require(seen, f"{need}, but the first {self.length} steps show none; {hint}")
        start = _later_loss(self._model, self.length)
        require(not start, f"{need}, but the steps after step {start} show none; {hint}")

    def sums(self, values: Array, last: int) -> Array:
        """Return the sums up to n = 1, 2, …, to a whole cycle past `last` if the laws repeat."""
        extra = np.arange(last * self.exact) % (self.length - self.head) + self.head
        return np.cumsum(np.concatenate([values, values[extra]]), axis=0)

    def averages(self, values: Array, firsts: Array) -> tuple[Array, Array]:
        """Return the suprema of the averages over n < b and over n >= b, for each b in `firsts`."""
        sums = self.sums(values, firsts.max())
        means = (sums.T / np.arange(1, len(sums) + 1)).T
        later = np.maximum.accumulate(means[::-1])[::-1][firsts - 1]
        earlier = np.maximum.accumulate(means)[(firsts - 2).clip(0)]
        earlier[firsts == 1] = -np.inf
        return earlier, np.maximum(later, values[self.head :].mean(axis=0))


def _rise(values: Array) -> float:
    """Return the growth per step of the sums, with the right sign if a period fits into half."""
    if not np.isfinite(values).all():
        return float(values.mean())
    sums, half = np.cumsum(values), len(values) // 2
    return float(sums[half:].max() - sums[:half].max()) / half


def _held_down(mean: float, worst: float, unit: float) -> bool:
    """Tell whether the mean loss per step is negative, or the worst loss is not positive."""
    return mean < -ROUNDING * unit or worst <= ROUNDING * unit


def _later_loss(model: Model, tried: int) -> int:
    """Return a step, from `tried` on, after which the net profit is seen to be gone, or 0."""

    def after(start: int, count: int) -> tuple[Move, ...]:
        return tuple(model.moves(start + 1 + k)[0] for k in range(count))

    # A function may overflow that far out, or run off a table; then nothing more can be learnt.
    with suppress(ValueError, ArithmeticError, LookupError), np.errstate(all="ignore"):
        for start in (tried * multiple for multiple in _FURTHER):
            if profit(after(start, _SAMPLE), np.ones(1)) > 0:
                continue
            # The sample may be a bad season of a longer cycle, so a longer stretch decides.
            moves = after(start, max(tried // 2, 2 * _SAMPLE))
            means, worst = np.array([(m.claim.mean() - m.income, worst_loss(m)) for m in moves]).T
            if not _held_down(_rise(means), _rise(worst), money_unit(moves)):
                return start
    return 0


def _step(moves: Iterable[Move]) -> Step:
    """Split moves into their components, so that steps which share one share the work on it."""
    law: Step = defaultdict(float)
    for part in (part for move in moves for part in components(move)):
        law[Move(0, 0, 1.0, part.claim, part.wait, part.premium)] += part.probability
    return law


def _until_repeated(model: Model, start: int) -> tuple[list[Step], int]:
    """Follow the set of possible states until it recurs; return the steps and the head's length."""
    rows = leaving(model)
    laws: list[Step] = []
    seen: dict[frozenset[int], int] = {}
    states = frozenset([start])
    while states not in seen:
        seen[states] = len(laws)
        first, *others = (_step(rows[state]) for state in sorted(states))
        require(
            all(_same(first, other) for other in others),
            f"independent steps, but the law of step {len(laws) + 1} depends on a random state",
        )
        laws.append(first)
        states = frozenset(move.target for state in states for move in rows[state])
    return laws, seen[states]


def _same(first: Step, other: Step) -> bool:
    return first.keys() == other.keys() and all(
        abs(other[move] - weight) <= 1e-14 * weight for move, weight in first.items()
    )
