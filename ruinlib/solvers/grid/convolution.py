"""The stages on a uniform grid, where paying and collecting are convolutions.

With the surplus rounded down at every stage, the result at node k bounds ψ(kh) from above,
because ψ decreases; rounded up, it bounds ψ from below. With centred rounding it stands for the
mean of ψ over the cell from kh to (k + 1)h.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from ruinlib._inputs import Array
from ruinlib._numerics import snap
from ruinlib.budgets import MOST_CELLS
from ruinlib.models.clocks import Compounding
from ruinlib.solvers import work
from ruinlib.solvers.grid.compounding import climb
from ruinlib.solvers.rounding import Rounding, rounded_tail
from ruinlib.solvers.steps import Map, Stage

#: A grid has at least this many cells, for interpolation to have room.
FEWEST_CELLS = 16
#: Up to this many rates of interest, or amounts, are quicker taken one by one than by an FFT.
FEW_RATES = 16
FEW_AMOUNTS = 8
#: An entry below this share of its kernel's largest, or of 1, is far under the FFT's rounding. A
#: steep tilt makes a premium's whole kernel tiny, and its claim's as large.
NEGLIGIBLE_ENTRY = 1e-24
#: The work of a stage for each cell: two FFTs of up to twice the length, and a few passes.
WORK_PER_CELL = 30.0
WORK_PER_ACTION = 12 * work.CALL
#: Arrays of this many cells overflow the cache, and each doubling beyond costs that much again.
CACHED_CELLS = 2**18

_OPPOSITE: dict[Rounding, Rounding] = {"down": "up", "centre": "centre", "up": "down"}


def work_for(cells: float) -> float:
    """Return the work of a stage on one function of this many cells."""
    return WORK_PER_CELL * cells * (1 + math.log2(1 + cells / CACHED_CELLS))


class Prepared(NamedTuple):
    """A stage on a grid."""

    apply: Map
    #: For paying and collecting: the tilted masses of the rounded amount, and its tail.
    kernel: Array = np.ones(1)
    tail: Array = np.ones(1)


@dataclass(frozen=True, eq=False)
class Grid:
    """A grid of `cells` nodes, `spacing` apart, on which the surplus is rounded one way.

    A surplus that leaves at the top is safe or, with `clamp`, is put back on the last node.
    Convolutions see f(x) exp(tilt x), so that the FFT's rounding shrinks along with ψ.
    """

    spacing: float
    cells: int
    rounding: Rounding
    tilt: float = 0.0
    clamp: bool = False
    discount: complex = 0.0
    #: The surplus at which the grid in log surplus, for random interest, is as fine as this one.
    pivot: float = 1.0
    _tails: dict[Stage, Array] = field(default_factory=dict, init=False)
    _known: dict[Stage, Prepared] = field(default_factory=dict, init=False)

    @property
    def end(self) -> float:
        """The surplus at which the grid ends."""
        return self.spacing * self.cells

    @cached_property
    def weights(self) -> Array:
        """The tilt's factor at each node."""
        return np.exp(self.tilt * self.spacing * np.arange(self.cells))

    def respaced(self, spacing: float) -> "Grid":
        """Return the grid with another spacing on the same range."""
        cells = math.ceil(snap(np.array(self.end / spacing)))
        return replace(self, spacing=spacing, cells=max(cells, FEWEST_CELLS))

    def discounted(self, rate: complex) -> "Grid":
        """Return this grid with the waits discounted, sharing the laws that it has rounded."""
        grid = replace(self, discount=complex(rate))
        object.__setattr__(grid, "_tails", self._tails)
        return grid

    def transforms(self) -> tuple[Callable[..., Array], Callable[..., Array]]:
        """Return the FFT and its inverse: complex ones if the waits are discounted."""
        return (fft.fft, fft.ifft) if self.discount else (fft.rfft, fft.irfft)

    def act(self, stage: Stage, values: Array, at_ruin: float = 1.0) -> Array:
        """Apply a stage to functions on the grid, one to a row."""
        prepared = self.prepare(stage)
        result = prepared.apply(values)
        if stage.kind == "pay":
            return result + at_ruin * prepared.tail
        if stage.kind == "collect" and self.clamp:
            return result + values[:, -1:] * prepared.tail[::-1]
        return result

    def prepare(self, stage: Stage) -> Prepared:
        """Return a stage on this grid, keeping it for as long as there is room."""
        if stage not in self._known:
            if len(self._known) * self.cells > 4 * MOST_CELLS:
                self._known.clear()
                self._tails.clear()
            self._known[stage] = self._growth(stage) if stage.kind == "grow" else self._shift(stage)
        return self._known[stage]

    def _shift(self, stage: Stage) -> Prepared:
        """Prepare paying or collecting. Collecting is paying with the grid reversed."""
        paying, cells, weights = stage.kind == "pay", self.cells, self.weights
        rounding = _OPPOSITE[self.rounding] if paying else self.rounding
        if stage.factor and stage not in self._tails:
            spacing = self.spacing / stage.factor
            self._tails[stage] = rounded_tail(stage.law, spacing, cells, rounding)
        tail = self._tails.get(stage, np.zeros(cells))
        masses = -np.diff(tail, prepend=1)
        if self.discount and not paying:
            waits = self.spacing / stage.factor * np.arange(cells)
            masses = masses * np.exp(-self.discount * waits)
        kernel = masses * weights if paying else masses / weights
        places = np.flatnonzero(abs(kernel) > NEGLIGIBLE_ENTRY * min(abs(kernel).max(), 1))
        kernel, order = kernel[: places.max(initial=0) + 1], 1 if paying else -1

        def one_by_one(values: Array) -> Array:
            work.spend((1 + len(places)) * (2 * work.CALL + work.ELEMENT * values.nbytes / 8))
            result = np.zeros(values.shape, np.result_type(values, masses))
            for k in places:
                low, high = slice(cells - k), slice(k, cells)
                read, written = (low, high) if paying else (high, low)
                if k == places[0]:
                    np.multiply(values[:, read], masses[k], out=result[:, written])
                else:
                    result[:, written] += masses[k] * values[:, read]
            return result

        if len(places) <= FEW_AMOUNTS:
            return Prepared(one_by_one, kernel, tail)
        forward, backward = self.transforms()
        size = fft.next_fast_len(cells + len(kernel), real=True)
        spectrum = forward(kernel, size)

        def by_fft(values: Array) -> Array:
            work.spend(WORK_PER_ACTION + len(values) * work_for(spectrum.size))
            product = forward((values * weights)[:, ::order], size) * spectrum
            return backward(product, size)[:, :cells][:, ::order] / weights

        return Prepared(by_fft, kernel, tail)

    def _reader(self, places: Array, count: int) -> Map:
        """Return the map that reads `count` values at any places, rounding as the grid does."""
        places = snap(places.clip(max=count))
        if self.rounding == "centre":
            left = np.floor(places).astype(int).clip(0, count - 2)
            right_share, inside = places - left, places <= count - 0.5
            return lambda f: (f[:, left] + right_share * (f[:, left + 1] - f[:, left])) * inside
        index = (np.floor if self.rounding == "down" else np.ceil)(places).astype(int)
        inside, index = (index < count) | self.clamp, index.clip(0, count - 1)
        return lambda f: f[:, index] * inside

    @property
    def _offset(self) -> float:
        """Where in its cell a node's value belongs."""
        return 0.5 if self.rounding == "centre" else 0.0

    def _growth(self, stage: Stage) -> Prepared:
        """Prepare interest: a few rescalings, or else a convolution in log surplus."""
        if isinstance(stage.law, Compounding):
            return self._compounding(stage.law)
        rates, masses = stage.law.rule()
        if len(rates) > FEW_RATES:
            return self._growth_in_logs(stage)
        x = np.arange(self.cells) + self._offset
        readers = [self._reader(x * (1 + rate) - self._offset, self.cells) for rate in rates]

        def grow(values: Array) -> Array:
            work.spend(len(rates) * (WORK_PER_ACTION + WORK_PER_CELL * values.nbytes / 8) / 2)
            result = np.zeros_like(values)
            for mass, read in zip(masses, readers, strict=True):
                result += mass * read(values)
            return result

        return Prepared(grow)

    def _compounding(self, law: Compounding) -> Prepared:
        nodes = self.spacing * (np.arange(self.cells) + self._offset)
        chances = climb(law, nodes, self.spacing, self.rounding)

        def grow(values: Array) -> Array:
            work.spend(2 * WORK_PER_ACTION + WORK_PER_CELL * values.size)
            return chances.apply(values, self.clamp)

        return Prepared(grow, chances.typical_masses() / self.weights)

    def _growth_in_logs(self, stage: Stage) -> Prepared:
        """The grid in log surplus starts at half a cell, and ends beyond the last."""
        spacing, span = self.spacing / self.pivot, math.log(2 * self.cells + 2)
        low, high = np.log(np.clip(np.add(1, stage.law.support()), math.exp(-span), math.exp(span)))
        jumps = np.arange(math.floor(low / spacing) - 1, math.ceil(high / spacing) + 2)
        threshold = {"down": 1, "centre": 0.5, "up": 0}[self.rounding]
        above = stage.law.sf(np.expm1((jumps[:-1] + threshold) * spacing))
        kernel = -np.diff(above, prepend=1, append=0)
        count = math.ceil(span / spacing) + 2
        logs = np.arange(jumps[0], jumps[-1] + count) * spacing
        x = np.arange(self.cells) + self._offset
        to_log = self._reader(np.exp(logs) / 2 - self._offset, self.cells)
        from_log = self._reader(np.log(2 * x.clip(0.5)) / spacing, count)
        forward, backward = self.transforms()
        size = fft.next_fast_len(len(logs), real=True)
        spectrum = forward(kernel, size).conj()

        def grow(values: Array) -> Array:
            work.spend(2 * (WORK_PER_ACTION + len(values) * work_for(spectrum.size)))
            result = from_log(backward(forward(to_log(values), size) * spectrum, size))
            if not self._offset:  # A surplus of zero stays zero.
                result[:, 0] = values[:, 0]
            return result

        return Prepared(grow)
