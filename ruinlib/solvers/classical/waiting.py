"""The matrix function E exp((cQ - q) T) of a wait T, which the ladder method applies to rows."""

from collections.abc import Callable
from functools import cache
from typing import TypeGuard

import numpy as np
from scipy import special

from ruinlib._inputs import Array
from ruinlib._numerics import flow
from ruinlib.laws import Law
from ruinlib.laws.base import Rule
from ruinlib.laws.phase_type import Gamma
from ruinlib.solvers import work

#: Cuts, in units of the fastest phase, between which a Gauss rule resolves exp(Qct); and the
#: weight below which a node is dropped.
WAIT_CUTS = 2.0 ** np.arange(0, 50, 0.5)
NEGLIGIBLE_WEIGHT = 1e-40
#: A Gauss rule resolves exp(-qT) over this many radians, and it has died after this many e-folds.
RADIANS_IN_RULE, LAST_E_FOLD = 16.0, 40.0
#: Beyond this many products, a pass diagonalises Q, if its vectors are conditioned this well. With
#: a discount it always does, if they are conditioned so well that an inversion can bear the loss.
MANY_PRODUCTS = 1e7
WORST_CONDITION, WORST_DISCOUNTED_CONDITION = 1e5, 1e2
#: Otherwise rows are moved in batches of this many, which stay in the cache.
BATCH = 2000

#: A map from (rows, Q) to rows[k] E exp((premiums[k] Q - q) T).
Waiting = Callable[[Array, Array], Array]


def is_erlang(wait: Law) -> TypeGuard[Gamma]:
    """Tell whether a wait is a sum of equal exponential ones, so that it needs no quadrature."""
    return isinstance(wait, Gamma) and wait.phase_form() is not None


def kind(wait: Law) -> Law:
    """Return a law that `waiting` serves together with this one: Erlang laws differ by a scale."""
    return Gamma(wait.shape, 1.0) if is_erlang(wait) else wait


def waiting(waits: list[Law], premiums: Array, speed: float, rate: complex) -> Waiting:
    """Return the map for waits of one kind, the discount q = `rate`, and any Q of this speed."""
    if is_erlang(wait := waits[0]):
        scales = np.array([each.mean() for each in waits]) / wait.shape
        return _erlang(int(wait.shape), scales, premiums, rate)
    return _quadrature(wait, premiums, speed, rate)


def _erlang(shape: int, scales: Array, premiums: Array, rate: complex) -> Waiting:
    # Rows with the same discount and income in one stage share a matrix.
    pairs = list(zip((rate * scales).tolist(), (premiums * scales).tolist(), strict=True))
    places = {pair: k for k, pair in enumerate(dict.fromkeys(pairs))}
    discounts, incomes = np.array(list(places)).T[:, :, None, None]

    def apply(rows: Array, generator: Array) -> Array:
        size = len(generator)
        per_entry = (10 + work.PRODUCT * size * (2 + 4 * shape.bit_length())) * rows.itemsize / 8
        work.spend(10 * work.CALL + len(places) * size**2 * per_entry)
        stages = (1 + discounts) * np.eye(size) - incomes * generator
        if shape == 1 and len(places) == len(rows):
            return np.linalg.solve(stages.mT, rows[:, :, None])[:, :, 0]
        powers = np.linalg.matrix_power(np.linalg.inv(stages), shape)
        return np.array([row @ powers[places[pair]] for row, pair in zip(rows, pairs, strict=True)])

    return apply


def _quadrature(wait: Law, premiums: Array, speed: float, rate: complex) -> Waiting:
    @cache
    def rule() -> Rule:
        cuts = WAIT_CUTS / (speed * premiums.max() or 1)
        if rate:
            turns = np.arange(0, LAST_E_FOLD / rate.real, RADIANS_IN_RULE / abs(rate))
            cuts = np.append(cuts, turns)
        times, weights = wait.rule(cuts)
        work.spend(150 * work.CALL + 100 * work.ELEMENT * len(times))
        weights = weights * np.exp(-rate * times)
        kept = abs(weights) > NEGLIGIBLE_WEIGHT
        return Rule(times[kept], weights[kept])

    def of_roots(roots: Array) -> Array:
        if isinstance(wait, Gamma):
            z = rate - np.outer(premiums, roots)
            return np.exp(-wait.shift * z - wait.shape * special.log1p(wait.scale * z))
        times, weights = rule()
        work.spend(30 * work.ELEMENT * len(premiums) * len(times) * len(roots))
        return np.array([weights @ np.exp(np.outer(c * times, roots)) for c in premiums])

    def apply(rows: Array, generator: Array) -> Array:
        size = len(generator)
        large = not rate and len(premiums) * len(rule().nodes) * size**2 > MANY_PRODUCTS
        if large or rate:
            work.spend(30 * work.CALL + 100 * work.PRODUCT * size**3)
            roots, vectors = np.linalg.eig(generator)
            # What this costs in digits shows in the iteration.
            worst = WORST_CONDITION if large else WORST_DISCOUNTED_CONDITION
            if np.linalg.cond(vectors) < worst:
                moved = np.linalg.solve(vectors.T, (rows @ vectors * of_roots(roots)).T).T
                return moved if rate else moved.real
        incomes, weights = np.outer(premiums, rule().nodes), rule().weights
        per_entry = (work.PRODUCT * size + work.ELEMENT) * generator.itemsize / 8
        work.spend(300 * work.CALL + 30 * incomes.size * size * per_entry)
        batches = np.array_split(np.arange(len(rows)), min(len(rows), 1 + incomes.size // BATCH))
        flows = (
            flow(rows[k].repeat(len(weights), 0), generator, incomes[k].ravel()) for k in batches
        )
        return np.vstack(
            [
                weights @ each.reshape(len(k), -1, size)
                for k, each in zip(batches, flows, strict=True)
            ]
        )

    return apply
