"""The Laplace transform of the claims' tail, T(s) = ∫ exp(-sx) P(X > x) dx, at many s at once.

The tail is compressed to a few moments on each cell of a uniform grid. A Taylor series within the
cells then gives T to rounding, at a cost that no longer depends on the size of a sample. Working
with the tail and not the law keeps the digits of 1 - E exp(-sX) = s T(s) when s is small.
"""

import math
from functools import reduce

import numpy as np
from scipy import fft

from ruinlib._inputs import Array
from ruinlib._numerics import flow
from ruinlib.laws import Law
from ruinlib.laws.base import NEGLIGIBLE_MASS
from ruinlib.solvers import work

#: With this many moments the series has all its digits, as long as |s| × spacing is below this.
MOMENTS, WIDEST_ANGLE = 20, math.pi / 2
#: exp(-sx) has died after this many e-folds.
LAST_E_FOLD = 40.0
#: A density's Gauss rule resolves exp(-sx) over this many cells.
CELLS_IN_RULE = 6
#: The grid ends early if next to no claims exceed one of these multiples of a typical one.
END_PROBES = 2.0 ** np.arange(1, 30)
#: The work for each s: in a cell's complex exponential, and in multiplying one moment by it.
WORK_PER_WAVE, WORK_PER_MOMENT = 50.0, 0.6


def compression_work(law: Law, cells: int) -> float:
    """Forecast the work in compressing a law."""
    atoms = len(law.atoms().values)
    return 300 * work.CALL + (3 * atoms + 30 * cells) * MOMENTS * work.ELEMENT


class TailTransform:
    """The transform of the tail up to the end of the grid, by which exp(-sx) must have died."""

    def __init__(self, law: Law, spacing: float, cells: int) -> None:
        self.spacing = spacing
        ends = law.magnitude() * END_PROBES
        end = ends[law.sf(ends) < NEGLIGIBLE_MASS].min(initial=np.inf)
        cells = int(min(cells, end / spacing + 1))
        amounts, weights = law.rule(spacing * np.append(np.arange(0, cells, CELLS_IN_RULE), cells))
        work.spend(200 * work.CALL + 3 * MOMENTS * work.ELEMENT * (len(amounts) + cells))
        if not law.atoms().values.size:
            work.spend(100 * len(amounts))
        order = np.argsort(amounts, kind="stable")
        places, weights = amounts[order] / spacing, weights[order]
        inside = np.searchsorted(places, cells)
        within, cell = np.modf(places[:inside])
        firsts = np.flatnonzero(np.diff(cell, prepend=-1))
        occupied, powers = cell[firsts].astype(int), weights[:inside]
        masses = np.zeros(cells + 1)
        masses[occupied], masses[-1] = np.add.reduceat(powers, firsts), law.sf(cells * spacing)
        masses[-1] += weights[inside:][amounts[order[inside:]] <= cells * spacing].sum()
        beyond = np.cumsum(masses[:0:-1], dtype=np.longdouble)[::-1].astype(float)
        #: Row n holds ∫ y^n P(X > x) dx / n! over each cell, in which y runs from 0 to 1.
        self.moments = np.tile(beyond, (MOMENTS, 1))
        for n, row in enumerate(self.moments):
            powers *= within
            row[occupied] += np.add.reduceat(powers, firsts)
            row *= spacing / math.factorial(n + 1)

    def of_matrix(self, matrix: Array) -> Array:
        """Return T at a matrix whose norm is no more than that of any s that the grid serves."""
        cells, size = self.moments.shape[1], len(matrix)
        # Powers up to a stride are combined all at once, and then the strides by Horner's rule.
        step, powers = -self.spacing * matrix, np.eye(size, dtype=complex)[None]
        stride = flow(np.eye(size), step, np.ones(size))
        while len(powers) ** 2 < MOMENTS * cells / 2:
            powers, stride = np.concatenate([powers, powers @ stride]), stride @ stride
        work.spend(size**2 * work.PRODUCT * (2 * MOMENTS * cells + 20 * size * len(powers)))
        padded = np.pad(self.moments, ((0, 0), (0, -cells % len(powers))))
        sums = padded.reshape(-1, len(powers)) @ powers.reshape(len(powers), -1).view(float)
        by_stride = np.zeros((1, size, size))
        for term in sums.view(complex).reshape(MOMENTS, -1, size, size)[::-1]:
            by_stride = term + by_stride @ step
        return reduce(lambda total, term: term + total @ stride, by_stride[::-1])

    def on_line(self, s: Array, period: int) -> Array:
        """Return T at s = a + 2πik / (period × spacing), for k = 0, 1, …."""
        cells = self.moments.shape[1]
        laps = math.ceil(cells / period)
        work.spend(MOMENTS * (15 * work.CALL + 2 * work.FFT_POINT * period))
        damping, total = np.exp(-s[0].real * self.spacing * np.arange(cells)), np.zeros_like(s)
        damped = np.zeros(laps * period)
        for row in self.moments[::-1]:
            damped[:cells] = row * damping
            spectrum = fft.rfft(damped.reshape(laps, period).sum(axis=0))
            total = spectrum[: len(s)] - s * self.spacing * total
        return total


def with_slopes(tails: list[TailTransform], s: Array) -> tuple[Array, Array]:
    """Return T and its derivative, by law and by s. The laws must share one spacing."""
    spacing = tails[0].spacing
    needed = math.ceil(LAST_E_FOLD / s.real.min() / spacing)
    moments = [tail.moments[:, :needed] for tail in tails]
    counts = [own.shape[1] for own in moments]
    work.spend(len(s) * (WORK_PER_WAVE * max(counts) + WORK_PER_MOMENT * MOMENTS * sum(counts)))
    work.spend((12 + 2 * len(tails)) * work.CALL)
    cells, orders = np.arange(max(counts))[:, None], np.arange(MOMENTS)[:, None]
    factors = np.exp(cells * (-s * spacing))
    waves = np.hstack([factors, cells * factors]).view(float)
    sums = np.array([own @ waves[: own.shape[1]] for own in moments])
    terms, farther = np.split(sums.view(complex), 2, axis=2) * ((-s * spacing) ** orders)
    return terms.sum(axis=1), (orders * terms).sum(axis=1) / s - farther.sum(axis=1) * spacing
