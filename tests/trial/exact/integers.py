"""Ruin probabilities of walks on the integers, and of models with few paths."""

from typing import NamedTuple

import numpy as np
from scipy import fft, optimize, signal, sparse, special
from scipy.sparse.linalg import splu

from tests.trial.exact.truth import Truth, compared, rounded

#: A mass this small cannot be seen beside a probability of 1e-15.
NEGLIGIBLE = 1e-40
#: Wiener-Hopf's circle holds this many decay lengths 1 / R, so that aliasing is below rounding.
DECAY_LENGTHS = 200
#: The rounding of a logarithm near 1 in size.
LOG_ROUNDING = 2e-16


class Branch(NamedTuple):
    """One way for a step to go: U' = U × growth - loss."""

    source: int
    target: int
    chance: float
    loss: float
    growth: float = 1.0


def counting_law(a, b, mean, deviation):
    """Return the values and masses of the law with p(k) / p(k - 1) = a + b / k."""
    geometric_tail = np.log(NEGLIGIBLE) / np.log(a) if a > 0 else 50
    first = max(int(mean - 15 * deviation), 0)
    values = np.arange(first, int(mean + 15 * deviation + geometric_tail))
    ratios = np.longdouble(a) + np.longdouble(b) / values[1:]
    logs = np.append(0, np.log(ratios[ratios > 1e-12]).cumsum())
    masses = np.exp(logs - logs.max())
    return values[: len(masses)], (masses / masses.sum()).astype(float)


def exponent(losses, masses):
    """Return the positive root R of E exp(R × loss) = 1."""

    def log_mgf(r):
        return special.logsumexp(r * losses[masses > 0] + np.log(masses[masses > 0]))

    high = 1 / np.abs(losses).max()
    while log_mgf(high) < 0:
        high *= 2
    while log_mgf(high / 2) > 0:
        high /= 2
    return optimize.brentq(log_mgf, high / 2, high, rtol=1e-6, xtol=1e-300)


def wiener_hopf(losses, masses, u):
    """Return ψ(u) for independent integer losses, by splitting log(1 - E z^loss) with the FFT."""
    losses, masses = losses[masses > 0], masses[masses > 0]
    root, levels = exponent(losses, masses), np.floor(u).astype(int)
    size = fft.next_fast_len(int(max(DECAY_LENGTHS / root, 2 * levels.max() + 2, 64)), real=True)

    def on_circle(tilt):
        tilted = np.exp(np.log(masses) + tilt * losses)
        logs = fft.irfft(special.log1p(-fft.rfft(np.bincount(losses % size, tilted, size))), size)
        k = np.arange(size // 2)
        rises = np.append(0, -logs[1 : size // 2])
        maximum = special.expm1(fft.rfft(rises, size) - rises @ np.exp(-tilt * k))
        z = tilt - 2j * np.pi * np.arange(len(maximum)) / size
        return fft.irfft(maximum / special.expm1(z), size)[levels] * np.exp(-tilt * levels)

    value, error = compared(on_circle(0.6 * root), on_circle(0.55 * root), 1e-11)
    # The logarithms round by a share of 1 and not of ψ, and alike on both circles. They round by
    # more where their argument is near 0, which is on a short arc if the loading is low.
    nearest = -np.expm1(special.logsumexp(0.6 * root * losses + np.log(masses)))
    return Truth(value, error + LOG_ROUNDING / np.sqrt(nearest) * np.exp(-0.6 * root * levels))


def by_convolution(losses, masses, u, horizon):
    """Return ψ(u) within a horizon for independent integer losses, by the FFT."""
    lowest, levels = losses.min(), np.floor(u).astype(int)
    kernel = np.bincount(losses - lowest, masses)
    psi = np.zeros(levels.max() + 1 + horizon * max(-lowest, 0))
    for _ in range(horizon):
        padded = np.concatenate([np.ones(losses.max()), psi, np.zeros(max(-lowest, 0))])
        psi = signal.fftconvolve(padded, kernel, "valid")[: len(psi)]
    return rounded(psi[levels], absolute=2e-15 * horizon)


def by_recursion(steps, u, state=0):
    """Return ψ(u) within len(steps) steps, each a list of branches with integer losses."""
    levels = np.floor(u).astype(int)
    margin = max(abs(branch.loss) for step in steps for branch in step)
    states = 1 + max(max(branch.source, branch.target) for step in steps for branch in step)
    size = levels.max() + 1 + margin * len(steps)
    psi = np.zeros((states, size))
    for step in reversed(steps):
        padded = np.hstack([np.ones((states, margin)), psi, np.zeros((states, margin))])
        psi = np.zeros((states, size))
        for source, target, chance, loss, _ in step:
            psi[source] += chance * padded[target, margin - loss :][:size]
    return rounded(psi[state, levels])


def by_linear_system(branches, u, state=0):
    """Return ψ(u) of a chain with integer losses, taking a doubling surplus to be safe."""
    levels = np.floor(u).astype(int)
    states = 1 + max(branch.source for branch in branches)

    def below(top):
        rows, columns, chances = [], [], []
        ruined, level = np.zeros((top, states)), np.arange(top)
        for source, target, chance, loss, _ in branches:
            ruined[level < loss, source] += chance
            inside = level[(level >= loss) & (level - loss < top)]
            rows.append(inside * states + source)
            columns.append((inside - loss) * states + target)
            chances.append(np.full(len(inside), chance))
        rows, columns, chances = map(np.concatenate, (rows, columns, chances))
        step = sparse.csc_array((chances, (rows, columns)), shape=(ruined.size,) * 2)
        system = sparse.eye_array(ruined.size, format="csc") - step
        solve = splu(system, permc_spec="NATURAL").solve
        psi = solve(ruined.ravel())
        return psi.reshape(top, states), solve(psi).reshape(top, states)

    top = 2 * levels.max() + 4 * max(abs(branch.loss) for branch in branches)
    psi, steps_to_ruin = below(top)
    while psi[top // 2 :].max() > 1e-12 * psi[levels.max()].max():
        top *= 2
        psi, steps_to_ruin = below(top)
    # The rows sum to 1 only up to rounding, and that leak acts at every one of many steps.
    return rounded(psi[levels, state], 1e-11, 1e-15 * steps_to_ruin[levels, state])


def by_paths(branches, u, horizon, state=0, doubt=0.0):
    """Return ψ(u) by following every path. A surplus within `doubt` of 0 may go either way."""

    def ruined_below(start, barrier):
        alive, total = {state: (np.array([start], float), np.ones(1))}, 0.0
        for _ in range(horizon):
            reached = {}
            for source, target, chance, loss, growth in branches:
                if source in alive:
                    surplus, mass = alive[source][0] * growth - loss, alive[source][1] * chance
                    safe = surplus >= barrier
                    total += mass[~safe].sum()
                    reached.setdefault(target, []).append([surplus[safe], mass[safe]])
            alive = {}
            for target, parts in reached.items():
                surplus, mass = np.hstack(parts)
                distinct, position = np.unique(surplus, return_inverse=True)
                alive[target] = distinct, np.bincount(position, mass)
        return total

    low = np.array([ruined_below(start, -doubt) for start in u])
    high = np.array([ruined_below(start, doubt) for start in u]) if doubt else low
    middle = rounded((low + high) / 2)
    return Truth(middle.value, middle.error + np.abs(high - low) / 2)


def compound_poisson(mean_count, values, masses):
    """Return the masses at 0, 1, 2, … of a Poisson number of integer claims."""
    total, term, count = np.zeros(1), np.array([np.exp(-mean_count)]), 0
    while term.sum() > NEGLIGIBLE:
        total = np.pad(total, (0, len(term) - len(total))) + term
        count += 1
        term = np.convolve(term, np.bincount(values, masses)) * mean_count / count
    return total


def poisson_arrivals(values, masses, rate, u, time=None):
    """Return ψ(u) in the classical model with integer claims and a premium rate of 1.

    Until the premium lifts the surplus to the next integer, ruin depends on the total claimed
    alone. So the model is a walk whose step is one such tick.
    """
    if time is not None:
        return rounded([_ticks(values, masses, rate, start, time) for start in u])
    tail = _tail(compound_poisson(rate, values, masses))
    size = int(max(u)) + 2
    beyond = np.pad(tail[::-1].cumsum()[::-1], (0, size))[1 : size + 1]
    ladder = np.append(1 - tail[0], -tail[1:])
    psi = np.append(np.nan, signal.lfilter([1], ladder, beyond))
    found = []
    for start in u:
        level = int(start)
        first = compound_poisson(rate * (level + 1 - start), values, masses)
        survived = first[: level + 1]
        found.append(first[level + 1 :].sum() + survived @ psi[level + 1 : 0 : -1][: len(survived)])
    return rounded(found, 1e-12 + 1e-15 * size)


def _tail(masses):
    """Return P(Z > k) for k = 0, 1, 2, …"""
    return masses[:0:-1].cumsum()[::-1]


def _ticks(values, masses, rate, start, time):
    whole = compound_poisson(rate, values, masses)
    level, wait = int(start), int(start) + 1 - start
    claimed, ruined = np.ones(1), 0.0
    while time > 0:
        wait = min(wait, time)
        tick = whole if wait == 1 else compound_poisson(rate * wait, values, masses)
        claimed = np.convolve(claimed, tick)
        ruined += claimed[level + 1 :].sum()
        claimed, level, time, wait = claimed[: level + 1], level + 1, time - wait, 1
    return ruined
