"""A model as a random walk with independent steps ξ_k = X_k - c_k T_k, and suprema along it.

Where the laws repeat, the steps are a head followed by a cycle, and a supremum over all n is
exact: from one turn of the cycle to the next, a sum changes by a constant, and an average moves
monotonically towards the cycle's mean. Where they are a function of k, only the first steps are
tried, and the later half of those stands in for the cycle.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np

from ruinlib._inputs import Array, whole
from ruinlib.adjustment import log_mgfs
from ruinlib.bounds._hypotheses import no_interest, require
from ruinlib.models import Model, Move, money_unit

#: The law of one step: moves whose claim and wait are not mixtures, with their probabilities.
Step = dict[Move, float]


class Walk:
    """The steps of a model from one state. Arrays of values have one row for each step."""

    def __init__(self, model: Model, state: Any, steps: int) -> None:
        no_interest(model)
        start, tried = model.index(state), whole(steps, "steps", 8)
        self.exact = model.homogeneous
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
        self.limit = min(move.claim.mgf_limit() for move in self.moves)
        require(self.limit > 0, "claims with an exponential moment, but these are heavy-tailed")

    def mix(self, by_move: Iterable[Any]) -> Array:
        """Turn an expectation, or a row of them, for each of `moves` into one for each step."""
        terms = np.array(list(by_move))[self._which].T * self._weights
        return np.add.reduceat(terms.T, self._starts)

    def greatest(self, by_move: Iterable[float]) -> Array:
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
        top = self.greatest(logs)
        terms = self._weights * np.exp(logs[self._which] - np.repeat(top, self._counts))
        return top + np.log(np.add.reduceat(terms, self._starts))

    def trend(self, values: Array) -> float:
        """Return the growth per step of the sums in the long run, as far as it can be seen."""
        late = values[self.head :]
        if self.exact or not np.isfinite(late).all():
            return float(late.mean())
        # Comparing two peaks gives the right sign for any period that fits into either half.
        sums, half = np.cumsum(late), len(late) // 2
        return float(sums[half:].max() - sums[:half].max()) / half

    def require_profit(self, seen: bool) -> None:
        """Require a net profit; where only the first steps were tried, say so."""
        hint = f", but the first {self.length} steps show none; if it comes later, raise steps"
        require(seen, "a net profit in the long run" + ("" if self.exact else hint))

    def sums(self, values: Array, last: int) -> Array:
        """Return the sums up to n = 1, 2, …, to a whole cycle past `last` if the laws repeat."""
        extra = np.arange(last * self.exact) % (self.length - self.head) + self.head
        return np.cumsum(np.concatenate([values, values[extra]]), axis=0)

    def averages(self, values: Array, firsts: Array) -> tuple[Array, Array]:
        """Return the suprema of the averages over n < b and over n ≥ b, for each b in `firsts`."""
        sums = self.sums(values, firsts.max())
        means = (sums.T / np.arange(1, len(sums) + 1)).T
        later = np.maximum.accumulate(means[::-1])[::-1][firsts - 1]
        earlier = np.maximum.accumulate(means)[(firsts - 2).clip(0)]
        earlier[firsts == 1] = -np.inf
        return earlier, np.maximum(later, values[self.head :].mean(axis=0))


def _step(moves: Iterable[Move]) -> Step:
    """Split moves into their components, so that steps which share one share the work on it."""
    law: Step = defaultdict(float)
    for move in moves:
        for (a, claim), (b, wait) in product(move.claim._parts(), move.wait._parts()):
            law[Move(0, 0, 1.0, claim, wait, move.premium)] += move.probability * a * b
    return law


def _until_repeated(model: Model, start: int) -> tuple[list[Step], int]:
    """Follow the set of possible states until it recurs; return the steps and the head's length."""
    leaving = defaultdict(list)
    for move in model.moves():
        leaving[move.source].append(move)
    laws: list[Step] = []
    seen: dict[frozenset[int], int] = {}
    states = frozenset([start])
    while states not in seen:
        seen[states] = len(laws)
        first, *others = (_step(leaving[state]) for state in sorted(states))
        require(
            all(_same(first, other) for other in others),
            f"independent steps, but the law of step {len(laws) + 1} depends on a random state",
        )
        laws.append(first)
        states = frozenset(move.target for state in states for move in leaving[state])
    return laws, seen[states]


def _same(first: Step, other: Step) -> bool:
    return first.keys() == other.keys() and all(
        abs(other[move] - weight) <= 1e-14 * weight for move, weight in first.items()
    )


def lowest_line(u: Array, rates: Array, logs: Array) -> tuple[Array, Array]:
    """Return the least of exp(log - rate * u) at each u, and its index; ties go to a high rate."""
    order = np.lexsort((logs, -rates))
    record = np.minimum.accumulate(logs[order])
    least, best = np.full(u.shape, np.inf), np.full(u.shape, order[0])
    for k in order[np.append(True, record[1:] < record[:-1])]:
        line = logs[k] - rates[k] * u
        least, best = np.minimum(least, line), np.where(line < least, k, best)
    with np.errstate(over="ignore"):
        return np.exp(least)[()], best[()]
