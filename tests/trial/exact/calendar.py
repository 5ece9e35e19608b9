"""Ruin by a given time, for claims that take separate values."""

from collections import defaultdict
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from tests.trial.exact.truth import compared, rounded


class Transition(NamedTuple):
    """A move with one amount of claim. Its `wait` is a number or a SciPy law, as each needs."""

    source: int
    target: int
    chance: Any
    claim: Any
    wait: Any
    premium: Any
    growth: Any = 1


def erlang_waits(transitions, phases, premium, u, time, state=0):
    """Whole claims, after Erlang waits whose mean, the `wait`, is set by the state left.

    The total paid, the state and the phase form a Markov chain. Between the moments at which the
    premium passes a whole number its generator is constant, and is exponentiated by uniformising.
    """
    states = 1 + max(move.source for move in transitions)
    width, totals = states * phases, int(max(u) + premium * time) + 1
    rates = np.repeat([phases / wait for _, wait in sorted({m[::4] for m in transitions})], phases)
    fastest = rates.max()
    onward = np.where(np.arange(1, width) % phases, rates[:-1], 0)
    matrix = sparse.kron(sparse.eye(totals), np.diag(fastest - rates) + np.diag(onward, -1))
    for move in transitions:
        if move.claim < totals:
            block = np.zeros((width, width))
            last = (move.source + 1) * phases - 1
            block[move.target * phases, last] = move.chance * rates[last]
            matrix = matrix + sparse.kron(sparse.eye(totals, k=-move.claim), block)
    matrix, found = sparse.csr_array(matrix / fastest), []
    for start in u:
        alive = np.eye(1, width * totals, state * phases)[0]
        for most in range(int(start), totals):
            length = min((most + 1 - start) / premium, time) - max((most - start) / premium, 0)
            if length <= 0:
                break
            mean = fastest * length
            term, alive = alive, np.zeros(len(alive))
            for chance in np.exp(-mean) * np.cumprod(
                [1, *mean / np.arange(1, mean + 9 * mean**0.5 + 12)]
            ):
                alive += chance * term
                term = matrix @ term
                term[(most + 1) * width :] = 0
        found.append(1 - alive.sum())
    return rounded(found, absolute=1e-12)


def two_claims(first, second, u, time):
    """Only two claims ever come. The first wait is integrated between all the kinks."""

    def one(move, start, nodes):
        low, high = move.wait.support()
        funds, high = start * move.growth - move.claim, min(high, time)
        edge = np.clip(-funds / move.premium, low, max(low, high))
        total = move.wait.cdf(min(edge, time))
        for later in (each for each in second if each.source == move.target):
            # After a first wait w, the second ruins if it is below both time - w and a - b w.
            a = (later.claim - funds * later.growth) / later.premium
            b = move.premium * later.growth / later.premium
            ends = np.array(later.wait.support())
            kinks = [*(time - ends), *((a - ends) / b), *([(a - time) / (b - 1)] if b != 1 else [])]
            cuts = np.unique(np.clip([edge, high, *kinks], edge, max(edge, high)))
            cuts = np.unique(np.linspace(cuts[:-1], cuts[1:], 9))
            x, weights = np.polynomial.legendre.leggauss(nodes)
            angle = np.pi * (x + 1) / 2  # Crowding the nodes tames a power at either end.
            w = cuts[:-1, None] + np.diff(cuts)[:, None] * (1 - np.cos(angle)) / 2
            weights = np.diff(cuts)[:, None] * weights * np.sin(angle) * np.pi / 4
            ruin = later.wait.cdf(np.minimum(time - w, a - b * w))
            total += later.chance * (weights * move.wait.pdf(w) * ruin).sum()
        return move.chance * total

    fine, coarse = ([sum(one(move, x, n) for move in first) for x in u] for n in (64, 40))
    return compared(fine, coarse)


def dated_paths(steps, u, time, state=0, timing="end"):
    """Waits that take separate values: follow every date and surplus, in exact fractions.

    `steps` is a function of k that gives the transitions of step k.
    """
    found = []
    for start in u:
        paths, ruin, k = {(state, Fraction(0), Fraction(str(start))): 1.0}, 0.0, 0
        while sum(paths.values()) > 1e-17:
            k, before, paths = k + 1, paths, defaultdict(float)
            for move in steps(k):
                income = move.premium * move.wait * (move.growth if timing == "start" else 1)
                for (source, date, surplus), chance in before.items():
                    if source != move.source or date + move.wait > time:
                        continue
                    after = surplus * move.growth + income - move.claim
                    if after < 0:
                        ruin += chance * move.chance
                    else:
                        paths[move.target, date + move.wait, after] += chance * move.chance
        found.append(ruin)
    return rounded(found, absolute=1e-16)


def two_claims_with_force(values, masses, rate, premium, force, u, time):
    """Return ψ under Poisson arrivals and a force of interest, if no third claim can be paid.

    In present values, the surplus and the premium's perpetuity together are the assets A. A claim
    X at the time w is paid if A ≥ (X + perpetuity) exp(-force w), and takes X exp(-force w) off A.
    """
    perpetuity, last = premium / force, np.exp(-force * time)
    assert (3 * min(values) + perpetuity) * last > max(u) + perpetuity

    def earliest(assets, claim):
        return np.clip(np.log((claim + perpetuity) / np.maximum(assets, 1e-300)) / force, 0, time)

    def survival(assets, order):
        nodes, weights = np.polynomial.legendre.leggauss(order)
        total = 1.0
        for first, p in zip(values, masses, strict=True):
            start = earliest(assets, first)
            total += rate * p * (time - start)
            for second, q in zip(values, masses, strict=True):
                # The second can follow the first at once, or be paid just in time, from these on.
                discounts = [assets / (first + second + perpetuity)]
                discounts.append((assets - (second + perpetuity) * last) / first)
                kinks = -np.log(np.clip(discounts, last, 1)) / force
                for low, high in pairwise(np.unique([start, *kinks.clip(start), time])):
                    w = low + (high - low) * (nodes + 1) / 2
                    paid = np.maximum(w, earliest(assets - first * np.exp(-force * w), second))
                    total += rate**2 * p * q * (high - low) / 2 * weights @ (time - paid)
        return total * np.exp(-rate * time)

    return compared(*(np.array([1 - survival(x + perpetuity, n) for x in u]) for n in (40, 30)))
