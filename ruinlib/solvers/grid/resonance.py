"""Ripples of a staircase that a grid is too coarse to show.

A few dozen amounts always lie near some lattice by chance. At its frequency ω the transform φ of a
step's loss is large, and the jumps that k steps make crowd together by the share |φ|^k. So ψ
ripples, by that share of its slope, over ω. The ends of the paths crowd at the same frequency, so
their errors do not cancel. Every grid that is too coarse errs alike, so refining does not show it.
"""

import math

import numpy as np
from scipy import fft

from ruinlib._inputs import Array
from ruinlib.models import Move
from ruinlib.solvers import work
from ruinlib.solvers.grid.convolution import Grid
from ruinlib.solvers.grid.layout import Layout
from ruinlib.solvers.grid.unroll import Points, has_few_funds, joined
from ruinlib.solvers.steps import one_of_each_kind

#: A ripple that turns by less than this many radians in a cell is one that refining shows.
SLOWEST_TURN = 0.5
#: The fewer the amounts, the finer the lattices that they lie near. So a cell is divided into this
#: many places over their number, within the limits that follow, and the range into no more than
#: the last number.
PLACES_FOR_ONE_AMOUNT, FEWEST_PLACES, MOST_PLACES, MOST_PLACES_IN_ALL = 1024, 8, 128, 2**21
#: This many of the likeliest kinds of move are examined, and this many of their frequencies.
MOST_KINDS, MOST_FREQUENCIES = 4, 8
#: Where φ is within about this of 1, the ripples of step after step add up, to this many times one.
IN_STEP, GREATEST_BUILD_UP = 0.1, 4.0
#: A real wave is twice its coefficient.
RIPPLE_SAFETY = 2.0
#: The work in turning one point by one frequency, and at each frequency that is searched.
WORK_TO_TURN, WORK_TO_SEARCH = 20.0, 150.0


def hidden_ripples(layout: Layout, grid: Grid, stops: list[Points], known_steps: int) -> Array:
    """Estimate what the ripples add to each query, from beyond the steps that were read exactly.

    The weight of each point in `stops` is multiplied by the function's fall over its cell.
    """
    largest, lattice = np.zeros(len(layout.problem.u)), layout.lattice
    if not stops or (lattice.resonant and not lattice.keeps_phase):
        return largest  # A reading has then allowed for the whole fall.
    # It has also allowed for the model's own lattice, whose frequencies repeat the lower ones.
    fastest = math.pi * grid.spacing / lattice.period if lattice.period else math.inf
    everywhere = joined(stops)
    atomic = [move for move in layout.moves if has_few_funds(move) and move.claim.atoms()[0].size]
    for move in one_of_each_kind(atomic)[:MOST_KINDS]:
        states = [other.source for other in atomic if other.claim == move.claim]
        falls = everywhere.where(np.isin(everywhere.state, states))
        for turn, share in _strongest(move, grid, known_steps + 1, fastest):
            crowding = _crowding(falls, turn / grid.spacing, len(largest))
            largest = np.maximum(largest, share / turn * crowding)
    return RIPPLE_SAFETY * largest


def _crowding(points: Points, frequency: float, queries: int) -> Array:
    """Return |Σ weight exp(i frequency surplus)| for each query. Single precision is quicker."""
    work.spend(10 * work.CALL + WORK_TO_TURN * len(points.surplus))
    cycles = frequency / (2 * math.pi) * points.surplus
    angles = (2 * math.pi * (cycles - np.rint(cycles))).astype(np.float32)
    return np.hypot(points.total(np.cos(angles), queries), points.total(np.sin(angles), queries))


def _strongest(move: Move, grid: Grid, steps: int, fastest: float) -> list[tuple[float, float]]:
    """Return frequencies, in radians a cell, and the share by which so many steps crowd at each."""
    claims, masses = move.claim.atoms()
    in_cell = int(np.clip(PLACES_FOR_ONE_AMOUNT // len(claims), FEWEST_PLACES, MOST_PLACES))
    size = fft.next_fast_len(min(in_cell * grid.cells, MOST_PLACES_IN_ALL), real=True)
    work.spend(30 * work.CALL + WORK_TO_SEARCH * size / 4 + 20 * work.ELEMENT * len(claims))
    loss = _transform(claims / grid.end, masses, size)
    if move.premium:
        waits, chances = move.wait.atoms()
        loss *= _transform(-move.premium * waits / grid.end, chances, size)
    turns = 2 * math.pi / grid.cells * np.arange(len(loss))
    strength = _after_steps(abs(loss).clip(max=1), steps, 1 + move.interest.magnitude())
    is_peak = np.diff(np.sign(np.diff(strength)), prepend=0, append=0) < 0
    peaks = np.flatnonzero(is_peak & (turns > SLOWEST_TURN) & (turns <= fastest))
    build_up = 1 + (GREATEST_BUILD_UP - 1) / (1 + abs(1 - loss[peaks]) / IN_STEP)
    turns, shares = turns[peaks], build_up * strength[peaks]
    # The paths crowd by about the same share, so it counts twice in the choice.
    chosen = np.argsort(-(shares**2) / turns)[:MOST_FREQUENCIES]
    return list(zip(turns[chosen], shares[chosen], strict=True))


def _after_steps(strength: Array, steps: int, growth: float) -> Array:
    """Return |φ| for so many steps. Interest shrinks each later loss, which detunes its ripple."""
    if growth == 1:
        return strength**steps
    work.spend(steps * (3 * work.CALL + 4 * work.ELEMENT * len(strength)))
    product, frequencies = strength.copy(), np.arange(len(strength))
    for step in range(1, steps):
        product *= strength[np.rint(frequencies / growth**step).astype(int)]
    return product


def _transform(amounts: Array, masses: Array, size: int) -> Array:
    """Return Σ mass exp(-2πik amount) for k up to `size` / 4, beyond which aliases would count.

    Each amount is split between two places, and the blur that this causes is divided out.
    """
    below, above = np.divmod(amounts % 1 * size, 1)
    places = below.astype(int)
    binned = np.bincount(places % size, masses * (1 - above), size)
    binned += np.bincount((places + 1) % size, masses * above, size)
    return fft.rfft(binned)[: size // 4] / np.sinc(np.arange(size // 4) / size) ** 2
