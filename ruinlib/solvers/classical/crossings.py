"""Seal's formula for claims on a lattice, with the lattice's step as the unit of money.

With S(t) the total of claims, ruin by time t means that the surplus is negative at t, or that it
came back through zero for the last time at some s. That happens only at the times s_j at which
u + cs reaches the lattice point j, so the formula is a finite sum:

    ψ(u, t) = P(S(t) > u + ct) + Σ_j P(S(s_j) = j) φ(t - s_j),

where φ is the chance of survival from zero. With several phases, each term is also summed over the
phase at s_j. For one phase, Takács's formula gives φ(s) = E max(1 - S(s) / cs, 0). For several, the
formula at u = 0 is a renewal equation for φ, which one division of power series solves.

The law of S(s) is a Poisson mixture, over the number of events that come at the fastest phase's
rate. An event is a claim, a change of phase, or nothing.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

from ruinlib._inputs import Array
from ruinlib._numerics import snap
from ruinlib.laws import Law
from ruinlib.solvers import work
from ruinlib.solvers.classical.arrivals import Arrivals

#: More events than the mean, and this many deviations, and this many more, have a chance of 1e-18.
DEVIATIONS, MORE_EVENTS = 9, 20
#: The sum of so many claims that it lies on the grid with less chance than this is left out.
NEGLIGIBLE_CHANCE = 1e-17
#: Surpluses that agree to this many decimals of the lattice share their tables.
OFFSET_DECIMALS = 13
#: Offsets are worked through in batches of about this many cells, which stay in the cache.
BATCH = 2**18
#: Summing for all points by FFT costs about as much as this many passes over its length.
FFT_PASSES = 6
#: Poisson probabilities follow by recursion, which is restarted this often so as not to underflow.
RESTART = 32


class OnLattice(NamedTuple):
    """What the formula gives."""

    psi: Array
    #: The law of S(t).
    total: Array
    #: φ(t) from each phase, if u = 0 is among the points.
    from_zero: Array


class _Power(NamedTuple):
    """The law of the total after some events: by first phase, last phase and amount."""

    masses: Array
    spectrum: Array


def most_events(arrivals: Arrivals, time: float) -> int:
    """Return the number of events beyond which no more are counted."""
    mean = arrivals.speed * time
    return math.ceil(mean + DEVIATIONS * math.sqrt(mean) + MORE_EVENTS)


class Crossings:
    """The formula on one lattice, given the `masses` of each claim and the `income` of the time."""

    def __init__(
        self, arrivals: Arrivals, state: int, time: float, income: float, masses: dict[Law, Array]
    ) -> None:
        self._start, self._income = arrivals.starts[state], income
        self._expected, self._counts = arrivals.speed * time, most_events(arrivals, time)
        self._cells = len(next(iter(masses.values())))
        self._size = fft.next_fast_len(2 * self._cells, real=True)
        #: The transform of one event, by the pairs of phases that it can join.
        self._event: dict[tuple[int, ...], Array] = {}
        parts = [(arrivals.quiet + arrivals.speed * np.eye(len(arrivals)), np.ones(1))]
        parts += [(arrivals.claims[law], fft.rfft(own, self._size)) for law, own in masses.items()]
        for rates, spectrum in parts:
            for pair in map(tuple, np.argwhere(rates)):
                share = rates[pair] / arrivals.speed * spectrum
                self._event[pair] = self._event.get(pair, 0) + share

    def at(self, u: Array) -> OnLattice:
        """Return the exact ψ(u, t)."""
        part, whole = np.modf(snap(u))
        offsets, group = np.unique(part.round(OFFSET_DECIMALS), return_inverse=True)
        psi, batch = np.empty(len(u)), max(1, int(BATCH / (self._income + 1) / len(self._start)))
        for start in reversed(range(0, len(offsets), batch)):
            chosen = (group >= start) & (group < start + batch)
            some = offsets[start : start + batch, None]
            found = self._sum(some, group[chosen] - start, whole[chosen].astype(int))
            psi[chosen] = found.psi
        return found._replace(psi=psi)

    def _sum(self, offsets: Array, group: Array, whole: Array) -> OnLattice:
        """Return ψ at the surpluses whole + offsets[group]."""
        start, size, crossing = self._start, self._size, np.arange(int(self._income) + 2)
        left = snap(self._income + offsets - crossing)  # The premium to come at each crossing.
        per_cell = self._expected / (self._income or 1)
        from_zero = (_Takacs if len(start) == 1 else _Renewal)(left, per_cell, len(start))
        # Many points to an offset are quicker by FFT, and few by summing for each.
        by_fft = len(whole) * len(crossing) > FFT_PASSES * len(offsets) * size
        until = per_cell * (crossing - offsets).clip(0)
        at_zero = np.zeros((len(start), 0 if by_fft else len(whole), len(crossing)))
        chances = _poisson(np.array(self._expected)), _poisson(until[:0] if by_fft else until)
        total = np.zeros(self._cells)
        for power, in_all, before in zip(self._powers(np.eye(len(start))), *chances, strict=False):
            from_zero.add(power.masses[..., : len(crossing)])
            own = np.tensordot(start, power.masses, 1)
            total += in_all * own.sum(axis=0)
            if not by_fft:
                work.spend(3 * work.ELEMENT * at_zero.size)
                at_zero += sliding_window_view(own, len(crossing), axis=1)[:, whole] * before[group]
        survival = from_zero.survival()
        after_return = survival * (crossing > 0)
        if by_fft:
            spectra = sum(
                (power.spectrum[0, :, None] * fft.rfft(chance * after_return, size).conj()).sum(0)
                for power, chance in zip(self._powers(start[None]), _poisson(until), strict=False)
            )
            returns = fft.irfft(spectra, size)[group, whole]
        else:
            returns = np.vecdot(at_zero, after_return[:, group]).sum(axis=0)
        solvent = np.cumsum(total)[whole + left[group, 0].astype(int)]
        return OnLattice(1 - solvent + returns, total, survival[:, 0, 0])

    def _powers(self, starts: Array) -> Iterator[_Power]:
        """Yield the law of the total after n = 0, 1, … events, for these laws of the phase."""
        masses = np.zeros((*starts.shape, self._cells))
        masses[..., 0] = starts
        per_point = 2.5 * work.FFT_POINT * starts.size + len(starts) * len(self._event)
        for _ in range(self._counts):
            work.spend((20 + len(self._event)) * work.CALL + per_point * self._size)
            spectrum = fft.rfft(masses, self._size)
            yield _Power(masses, spectrum)
            following = np.zeros_like(spectrum)
            for (before, after), event in self._event.items():
                following[:, after] += spectrum[:, before] * event
            masses = fft.irfft(following, self._size)[..., : self._cells]
            if masses.sum() < NEGLIGIBLE_CHANCE:
                return


class _Takacs:
    """Gathers φ for one phase, by the premium that is `left`, from one power after another."""

    def __init__(self, left: Array, per_cell: float, phases: int) -> None:
        self._in_time, self._left = left >= 0, left.clip(0)
        self._floor, self._chances = self._left.astype(int), _poisson(per_cell * self._left)
        self._sum = np.zeros((phases, *left.shape))

    def add(self, masses: Array) -> None:
        below, floor = np.cumsum(masses), self._floor
        shortfall = np.cumsum(below)[floor] - (1 + floor - self._left) * below[floor]
        self._sum += next(self._chances) * shortfall

    def survival(self) -> Array:
        ones = np.ones(self._sum.shape)
        return np.divide(self._sum, self._left, out=ones, where=self._left > 0) * self._in_time


class _Renewal(_Takacs):
    """Does so for several phases: P(S(s) <= cs) = Σ_j P(S(j / c) = j) φ(s - j / c), from j = 0."""

    def __init__(self, left: Array, per_cell: float, phases: int) -> None:
        super().__init__(left, per_cell, phases)
        self._at_nodes = _poisson(per_cell * np.arange(left.shape[1]))
        self._returns = np.zeros((phases, phases, left.shape[1]))

    def add(self, masses: Array) -> None:
        self._sum += next(self._chances) * np.cumsum(masses.sum(axis=1), axis=1)[:, self._floor]
        self._returns += next(self._at_nodes) * masses

    def survival(self) -> Array:
        # The premium that is left falls from one crossing to the next, so the series run backwards.
        solvent = np.moveaxis(self._sum * self._in_time, -1, 0)[::-1]
        inverse = _reciprocal(np.moveaxis(self._returns, -1, 0))
        return np.moveaxis(_product(inverse, solvent)[::-1], 0, -1) * self._in_time


def _product(first: Array, second: Array) -> Array:
    """Multiply two power series of matrices, to the length of the second."""
    size = fft.next_fast_len(len(first) + len(second), real=True)
    work.spend(size * (3 * work.FFT_POINT * (first[0].size + second[0].size) + 100))
    spectrum = fft.rfft(first, size, axis=0) @ fft.rfft(second, size, axis=0)
    return fft.irfft(spectrum, size, axis=0)[: len(second)]


def _reciprocal(series: Array) -> Array:
    """Invert a series that starts with the identity. Each of Newton's steps doubles the terms."""
    inverse = series[:1]
    while (known := len(inverse)) < len(series):
        excess = _product(inverse, series[: 2 * known])[known:]
        inverse = np.concatenate([inverse, -_product(excess, inverse)[: len(excess)]])
    return inverse


def _poisson(mean: Array) -> Iterator[Array]:
    """Yield P(N = n) for n = 0, 1, …, in a form that does not cancel when n is large."""
    chance = np.exp(-mean)
    for n in itertools.count(1):
        yield chance
        work.spend(5 * work.ELEMENT * mean.size)
        if n % RESTART:
            chance = chance * mean / n
        else:  # Stirling's series has all its digits from here on.
            stirling = (1 / 12 - (1 / 360 - 1 / (1260 * n**2)) / n**2) / n
            exponent = special.xlog1py(n, mean / n - 1) - (mean - n) - stirling
            chance = np.exp(exponent) / math.sqrt(2 * math.pi * n)
