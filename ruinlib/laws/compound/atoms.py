"""Sums of atoms: listed if they share a lattice, and otherwise judged by how rough they are."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ruinlib._inputs import Array
from ruinlib._numerics import TINY, common_divisor
from ruinlib.laws.base import NEGLIGIBLE_MASS, Atoms
from ruinlib.laws.compound.doubt import Doubt
from ruinlib.laws.compound.fourier import (
    NO_ATOMS,
    Claims,
    chernoff_limit,
    choose_window,
    summed,
    tolerated_loss,
)
from ruinlib.laws.compound.frequency import Frequency

#: A lattice is sought with up to this many steps in the smallest atom. Rounding hides a finer one.
MOST_STEPS = 10**7
#: A list goes on until its tail is below the last of these that keeps it short, or the first.
DEPTHS, SHORT_LIST = (NEGLIGIBLE_MASS, 1e-40, 1e-80, 1e-130), 2**16
#: A window's FFT may be this many times as long as the longest list.
PERIODS_PER_LIST = 4
#: A mass is taken for rounding if it is below this many times the most negative one.
NOISE_SAFETY = 2
#: The atoms' transform is scanned with this many points, at frequencies this far apart in units of
#: one over their deviation. A peak between two of them is at most this much higher.
SCAN_POINTS, SCAN_STEP, SCAN_MARGIN = 2**19, 0.25, 1.04
#: At higher frequencies, sharing each atom between two points would distort the transform.
SCANNED_FREQUENCIES = SCAN_POINTS // 4


class Listing(NamedTuple):
    """Atoms, and the doubts about their tail."""

    atoms: Atoms
    doubts: list[Doubt]


def lattice_step(values: Array) -> float | None:
    """Return the largest number of which these increasing values are multiples, if one is found."""
    positive = values[values > 0]
    return common_divisor(positive, positive[0] / MOST_STEPS) if positive.size else None


def listed_sums(counts: Frequency, atoms: Atoms, step: float | None, most: int) -> Listing | None:
    """List the sums of atoms that are multiples of `step`, unless there are more than `most`.

    The atoms' masses may sum to less than 1: the sums with any other claim are then left out.
    """
    mass = math.exp(counts.log_chance(atoms.masses.sum()))
    if mass < DEPTHS[-1]:
        return Listing(NO_ATOMS, [])
    if not atoms.values.any() or not counts.mean():
        return Listing(Atoms(np.zeros(1), np.array([mass])), [])
    if step is None:
        return None
    claims = Claims(Atoms(np.rint(atoms.values / step), atoms.masses))
    rule, top = claims.rule(), counts.support()[1] * claims.highest()
    first = math.floor(chernoff_limit(counts, rule, NEGLIGIBLE_MASS * mass, -1))
    first = max(first, int(counts.support()[0] * claims.listed.values[0]))
    last, left_out = first, mass
    for depth in DEPTHS:
        end = min(chernoff_limit(counts, rule, depth * mass, 1), top)
        is_required = depth == DEPTHS[0]
        if is_required and end - first > most:
            return None
        if is_required or end - first <= min(most, SHORT_LIST):
            last = math.ceil(end)
            left_out = depth * mass if end < top else 0.0

    pieces, roundings, stretches = [], [], [(first, last)]
    while stretches:
        start, end = stretches.pop()
        window = choose_window(counts, claims, start, end + 0.5, max(end, claims.listed.values[0]))
        if start < end and window.loss > tolerated_loss(counts):  # One tilt would lose digits.
            middle = (start + end) // 2
            stretches += [(middle + 1, end), (start, middle)]
            continue
        if window.period > PERIODS_PER_LIST * max(most, SHORT_LIST):
            return None
        _, _, values, rounding = summed(counts, claims, window, 1.0, 0)
        values, rounding = values[: end + 1 - start], rounding[: end + 1 - start] + TINY
        noise = NOISE_SAFETY * np.max(-values / rounding, initial=0) * rounding
        pieces.append(np.where(values > noise, values, 0))
        roundings.append(rounding)

    masses = np.concatenate(pieces)
    tails = np.cumsum(masses[::-1], dtype=np.longdouble)[::-1].astype(float) + TINY
    doubts = [Doubt(math.inf, left_out), Doubt(abs(tails[0] / mass - 1), abs(tails[0] - mass))]
    by_window = np.split(tails, np.cumsum(list(map(len, pieces)))[:-1])
    for rounding, tail in zip(roundings, by_window, strict=True):
        doubts.append(Doubt((rounding / tail).max(), rounding.max()))
    kept = np.flatnonzero(masses > TINY)
    return Listing(Atoms(step * (first + kept), masses[kept]), doubts)


def comb_width(counts: Frequency, claims: Claims) -> float:
    """Estimate by how far blurring the atoms moves the sum.

    Where the atoms' transform comes back near 1, at a frequency t, the sum is a comb with teeth
    2π / t apart, which a coarser lattice cannot see.
    """
    values, masses = claims.blurred
    share, at_zero = masses.sum(), claims.listed.masses.sum()
    masses = masses / share

    def strength(heights: Array) -> Array:
        w = np.append(at_zero + share * np.minimum(heights, 1), at_zero) - 1
        chances = counts.generating(w.astype(complex)).real
        return chances[:-1] - chances[-1]

    width = (lattice_step(values) or 0) / 2 * strength(np.ones(1))[0]
    if deviation := math.sqrt((values - values @ masses) ** 2 @ masses):
        step = SCAN_STEP / deviation
        heights = _scanned(values * step, masses)
        peaks = _record_peaks(heights)
        teeth = math.pi / (step * peaks) * strength(SCAN_MARGIN * heights[peaks])
        width = teeth.max(initial=width)
    return float(width)


def _scanned(angles: Array, masses: Array) -> Array:
    """Return |Σ masses exp(i k angles)| for k = 0, 1, …, as far as one FFT gives it well."""
    within, below = np.modf(angles / (2 * math.pi) % 1 * SCAN_POINTS)
    points = np.append(below, below + 1).astype(int) % SCAN_POINTS
    shared = np.append(1 - within, within) * np.tile(masses, 2)
    heights = abs(fft.rfft(np.bincount(points, shared, SCAN_POINTS))[:SCANNED_FREQUENCIES])
    return heights / np.sinc(np.arange(len(heights)) / SCAN_POINTS) ** 2  # What sharing takes off.


def _record_peaks(heights: Array) -> Array:
    """Return the peaks that come after the first fall, and that no earlier one of them tops."""
    peaks = 1 + np.flatnonzero(heights[1:-1] > np.maximum(heights[:-2], heights[2:]))
    half_way_down = np.argmax(heights < (1 + heights.min()) / 2)
    peaks = peaks[peaks > half_way_down]
    return peaks[heights[peaks] >= np.maximum.accumulate(heights[peaks])]
