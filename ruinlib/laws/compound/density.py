"""Tabulate the density of a sum of claims, one window of its values after another.

Sums with one claim from a density, and otherwise listed atoms, are that density moved. The rest is
smoother. On each window its tail is found on finer and finer lattices until two agree, and the
whole is then fitted by the polynomials of a `Table`. A heavy tail ends as that of one big claim.
"""

import math
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ruinlib._inputs import Array
from ruinlib._numerics import TIE, TINY, gauss
from ruinlib.budgets import MOST_TOTAL_CELLS, MOST_TOTAL_POINTS, MOST_TOTAL_WORK
from ruinlib.laws.base import NEGLIGIBLE_MASS, Atoms, Rule
from ruinlib.laws.compound.doubt import AIM, FIT_SHARE, WORST_ERROR, Doubt, TooRough, tolerance
from ruinlib.laws.compound.fourier import (
    NO_ATOMS,
    Claims,
    Masses,
    Window,
    bulk_width,
    chernoff_limit,
    choose_window,
    interpolated,
    mass_above,
    summed,
)
from ruinlib.laws.compound.frequency import Frequency
from ruinlib.laws.table import TERMS, Function, Table
from ruinlib.laws.tabulation import LAST_TERMS, RESOLUTION

#: An error above this is worth the finest lattice; a smaller one, a lattice of this many points.
WORTHWHILE_ERROR, CHEAP_POINTS = 5e-10, 2**15
#: The tail is followed as far as other laws' tables go or, once that has cost this many lattice
#: points, only until it is negligible. A lattice costs this many points more than it has.
DEPTH, CHEAP_WORK, LATTICE_WORK = 1e-125, 2**19, 2**13
#: A window's breadth is its width over its distance from the least sum. It starts at the first of
#: these, is halved as far as the second while rounding spoils its ends, and regrows by the third.
WIDEST, NARROWEST, REGROWTH = 7.0, 1e-3, 1.1
#: Below this breadth windows would be too many, so rounding may exceed the aim by this factor.
NARROW, SPOILT_IF_NARROW = 1 / 6, 100
#: Its coarsest lattice has this many points within it, and this many more on either side, which
#: keep it clear of the ripples from the claims' cut.
FIRST_POINTS, MARGIN = 96, 24
#: A difference between tails keeps some digits if it is above this share of them.
LEAST_DIFFERENCE = 1e-6
#: This many claims from one part of the law smooth the sum, whatever the other parts do.
SMOOTHING_CLAIMS = 30
#: A comb has vanished once it is blurred over this many of its teeth.
BLURRED_TEETH = 3
#: Sums of up to this many ends of the densities are kinks, and so edges of cells.
KINKED_CLAIMS = 3
#: One big claim can explain the tail only beyond this many times every feature of the claims.
FAR_BEYOND = 4
#: A first look at a window, or one big claim's tail, is of some use if it errs by less than this.
ROUGH_MATCH = 0.1

#: A cell's tail is read at these points, and turned into the coefficients of its density.
_POINTS = -np.cos(np.pi * np.arange(TERMS + 1) / TERMS)
_ANALYSE = np.linalg.inv(legendre.legvander(_POINTS, TERMS)).T
_DIFFERENTIATE = -legendre.legder(np.eye(TERMS + 1)).T


class Tabulated(NamedTuple):
    """A table, and the doubts about it as a part of the whole law."""

    table: Table
    doubts: list[Doubt]


class _Look(NamedTuple):
    """A window, the masses on one of its lattices, and about how much mass lies `beyond` it."""

    window: Window
    masses: Masses
    beyond: float


class _Settled(NamedTuple):
    """A look on a lattice that is fine enough, and how far the one before it differed."""

    look: _Look
    doubt: Doubt


class _Opening(NamedTuple):
    """The first window, and whether it holds a `pole` that is too sharp to resolve."""

    start: float
    width: float
    pole: bool = False


class _Shape(NamedTuple):
    """A part of the claims' law that is not listed, and its mean distance from its median."""

    share: float
    median: float
    width: float


class _Cells(NamedTuple):
    """Cells of a table, by their left edges."""

    lefts: Array
    series: Array


class Tabulator:
    """Finds the density of a sum, leaving out the sums of listed atoms.

    `shifts` are the sums of listed atoms beside one other claim, with the masses of G'(atoms).
    """

    def __init__(self, counts: Frequency, claims: Claims, shifts: Atoms) -> None:
        self._counts, self._claims, self._shifts = counts, claims, shifts
        self._rule = claims.rule()
        self._width = bulk_width(counts, self._rule)
        #: Amounts below this are as good as 0.
        self._finest = RESOLUTION * self._width
        ends = {float(end) for _, table in claims.tables for end in table.edges[[0, -1]]}
        sums = combinations_with_replacement([0.0, *ends], KINKED_CLAIMS)
        self._kinks = np.unique([sum(terms) for terms in sums])
        self._start = chernoff_limit(counts, self._rule, NEGLIGIBLE_MASS, -1)
        #: Beside any one claim, the others are all but sure to sum to this much.
        others = chernoff_limit(counts.others(), self._rule, NEGLIGIBLE_MASS, -1)
        self._least = min(self._start, others)
        self._work = 0.0

    def tabulate(self, mass: float, low: float, high: float, beside: float | None) -> Tabulated:
        """Tabulate the density, given its `mass` and the sum's support.

        A heavy tail ends as that of one claim plus the others' sum, whose mean is `beside`.
        """
        start, width, pole = self._first_window(low)
        cells, doubts = [], []
        if pole:
            cells, start, width = [self._head(width)], width, WIDEST * width
        # The mass `left` lies above `start`. Once one big claim's tail matches it, that takes over.
        left, breadth, mismatch = mass, WIDEST, math.inf
        while start < high and left > DEPTH and mismatch > tolerance(left) / left:
            if self._work > (CHEAP_WORK if left < NEGLIGIBLE_MASS else MOST_TOTAL_WORK):
                break
            look, doubt = self._converged(self._first_look(start, width, high, left, mass))
            if cells and doubt.absolute > left:  # Not even its first digit is known.
                break
            tail = self._tail(look)
            cells.append(self._fitted(tail, look, doubt))
            doubts.append(doubt)
            if look.window.end == high:  # The tail falls to 0 here, but its error does not.
                floor = max(doubt.at(look.beyond), tolerance(look.beyond))
                doubts.append(Doubt(math.inf, float(floor)))
            if sum(len(each.lefts) for each in cells) > MOST_TOTAL_CELLS:
                raise TooRough(f"its density needs more than {MOST_TOTAL_CELLS:,} pieces")
            left = mass - sum(2 * each.series[:, 0].sum() for each in cells)
            if left < LEAST_DIFFERENCE * mass:
                left = min(self._beyond(look), LEAST_DIFFERENCE * mass) + TINY
            end = look.window.end
            if end < start + width:  # The window had to be narrowed.
                breadth = (end - start) / max(start - self._least, end - start)
            breadth = min(REGROWTH * max(breadth, NARROW), WIDEST)
            start, width = end, breadth * (end - self._least)
            if beside is not None:
                mismatch = self._mismatch(tail, look, beside)

        lefts, series = map(np.concatenate, zip(*cells, strict=True))
        table = Table(np.append(lefts, start), series, 0.0, 0.0)
        if beside is not None:
            table = self._continued(table, beside, None if mismatch < ROUGH_MATCH else left)
        if mismatch < ROUGH_MATCH:
            doubts.append(Doubt(mismatch, mismatch * left))
        elif start < high:
            doubts.append(Doubt(math.inf, 2 * left))
        found = table.beyond + 2 * table.series[:, 0].sum()
        doubts.append(Doubt(abs(found - mass) / mass, abs(found - mass)))
        table = Table(table.edges, table.series / found, table.beyond / found, table.excess / found)
        return Tabulated(table, doubts)

    def _first_window(self, low: float) -> _Opening:
        lows = [*self._claims.blurred.values[:1], *(t.edges[0] for _, t in self._claims.tables)]
        start = max(low, min(lows), self._start)
        if start > self._finest:
            return _Opening(start, min(self._width, KINKED_CLAIMS * start))
        # A pole may lie at 0. The lattice can blur it once two claims are unlikely to be so small.
        width, zero = self._width, self._rule.weights[self._rule.nodes == 0].sum()
        while width > FIRST_POINTS * self._finest:
            small = self._claims.rule(width / FIRST_POINTS).weights.sum() - zero
            slopes = self._counts.others().generating(np.array([zero + small, zero]) - (1 + 0j))
            if small * self._counts.mean() * (slopes[0] - slopes[1]).real < AIM:
                return _Opening(0.0, width)
            width /= 1 + WIDEST
        return _Opening(0.0, width, pole=True)

    def _head(self, width: float) -> _Cells:
        """Return one flat cell for the sums that are as good as 0."""
        spacing = width / FIRST_POINTS
        look = self._look(0.0, width, spacing)
        series = np.zeros((1, TERMS))
        series[0, 0] = self._tail(look)(np.array(-spacing * MARGIN / 2)) / 2
        return _Cells(np.zeros(1), series)

    def _look(self, start: float, end: float, spacing: float) -> _Look:
        largest = end - self._least + MARGIN * spacing
        window = choose_window(self._counts, self._claims, start, end, largest)
        return _Look(window, self._summed(window, spacing), 0.0)

    def _first_look(
        self, start: float, width: float, high: float, left: float, mass: float
    ) -> _Look:
        """Choose a window that rounding does not spoil.

        Of the whole `mass`, about `left` lies above `start`.
        """
        while True:
            end = high if high - start < REGROWTH * width else start + width
            spacing = min((end - start) / FIRST_POINTS, self._widest_spacing(start))
            look = self._look(start, end, spacing)
            beyond = left - float(self._tail(look)(np.array(start)))
            if end == high:
                beyond = LEAST_DIFFERENCE * left
            elif left <= LEAST_DIFFERENCE * mass or beyond < ROUGH_MATCH * left:
                beyond = min(self._beyond(look), left)
            roundings = look.masses.rounding[[MARGIN, _end_index(look)]]
            spoilt = max(roundings / tolerance([left, beyond]))
            breadth = (end - start) / max(start - self._least, self._finest)
            tolerated = 1 if breadth > NARROW else SPOILT_IF_NARROW
            if spoilt < tolerated or breadth < NARROWEST:
                return look._replace(beyond=beyond)
            width = (end - start) / 2

    def _beyond(self, look: _Look) -> float:
        """Estimate the mass beyond a window, from the sums of smaller claims and one larger."""
        smaller = look.masses.values[_end_index(look) :].sum() if look.window.rate > 0 else 0.0
        return float(max(smaller, 0) + self._one_big_claim(np.array(look.window.end), self._least))

    def _widest_spacing(self, place: float) -> float:
        """Return a spacing that cannot miss the comb that narrow claims make of their sum."""
        if place > FAR_BEYOND * self._many_claims:
            return math.inf  # Only a big claim reaches here, and that smooths the sum.
        count = place / (2 * self._typical_claim)
        smoothing = [
            width * math.sqrt(share * count)
            for share, _, width in self._shapes
            if share * count > SMOOTHING_CLAIMS
        ]
        blur = max([*smoothing, min(part.width for part in self._shapes)])
        teeth = [*self._claims.listed.values[-1:], *(p.median + p.width for p in self._shapes)]
        return math.inf if blur > BLURRED_TEETH * max(teeth) else blur

    @cached_property
    def _typical_claim(self) -> float:
        """The mean claim, without what lies far beyond the bulk."""
        return float(np.minimum(self._rule.nodes, self._width) @ self._rule.weights)

    @cached_property
    def _many_claims(self) -> float:
        """A sum that typical claims all but never reach."""
        rule = Rule(np.array([self._typical_claim]), np.ones(1))
        return chernoff_limit(self._counts, rule, DEPTH, 1)

    @cached_property
    def _shapes(self) -> list[_Shape]:
        parts = [Claims(NO_ATOMS, tables=[pair]).rule() for pair in self._claims.tables]
        if self._claims.blurred.values.size:
            parts.append(Claims(self._claims.blurred).rule())
        shapes = []
        for nodes, weights in parts:
            median = np.quantile(nodes, 0.5, weights=weights, method="inverted_cdf")
            distances = np.minimum(abs(nodes - median), max(median, self._width))
            shapes.append(_Shape(weights.sum(), median, np.average(distances, weights=weights)))
        return shapes

    def _summed(self, window: Window, spacing: float) -> Masses:
        points = _points(window, self._claims, spacing)
        if points > MOST_TOTAL_POINTS:
            raise TooRough("its features are too narrow for its range")
        self._work += points + LATTICE_WORK
        return summed(self._counts, self._claims, window, spacing, MARGIN)

    def _converged(self, look: _Look) -> _Settled:
        """Refine the lattice until two agree, or until that costs too much."""
        window, coarse, beyond = look
        while True:
            fine = self._summed(window, coarse.spacing / 2)
            points = np.arange(coarse.first + MARGIN, math.ceil(window.end / coarse.spacing) + 1)
            tails = _above(fine, window)[2 * points - fine.first]
            gaps = tails - _above(coarse, window)[points - coarse.first]
            gaps, tails = abs(gaps - gaps[-1]), beyond + abs(tails - tails[-1]) + TINY
            most = MOST_TOTAL_POINTS if gaps.max() > WORTHWHILE_ERROR else CHEAP_POINTS
            agree = (gaps <= tolerance(tails)).all()
            if agree or _points(window, self._claims, fine.spacing / 2) > most:
                if gaps.max() > WORST_ERROR:
                    raise TooRough(f"its tail is known only to {gaps.max():.0e}")
                return _Settled(look._replace(masses=fine), Doubt((gaps / tails).max(), gaps.max()))
            coarse = fine

    def _tail(self, look: _Look) -> Function:
        """Return the function that gives the mass from x to the window's end."""
        window, masses, _ = look
        above = _above(masses, window)
        shifts, weights = (each[self._shifts.values < window.end] for each in self._shifts)

        def tail(x: Array) -> Array:
            total = interpolated(above, np.atleast_1d(x / masses.spacing - masses.first))
            moved = np.subtract.outer(x, shifts)
            for weight, table in self._claims.tables:
                total += weight * (table.sf(moved) @ weights)
            return total.reshape(x.shape)

        at_end = tail(np.array(window.end))
        return lambda x: tail(x) - at_end

    def _fitted(self, tail: Function, look: _Look, doubt: Doubt) -> _Cells:
        """Cut a window into cells until a polynomial follows the tail on each."""
        start, end = look.window.start, look.window.end
        shifts, weights = self._shifts
        kinks = np.add.outer(shifts[weights > tolerance(look.beyond)], self._kinks)
        edges = np.unique(np.append(kinks.clip(start, end), [start, end]))
        edges = np.append(edges[:-1][np.diff(edges) > TIE * end], end)
        edges[0] = start
        lefts, rights, done = edges[:-1], edges[1:], []
        while len(lefts):
            if len(lefts) > MOST_TOTAL_CELLS:
                raise TooRough(f"its density needs more than {MOST_TOTAL_CELLS:,} pieces")
            x = lefts[:, None] + np.outer(rights - lefts, (_POINTS + 1) / 2)
            x[:, -1] = rights
            tails = tail(x)
            fits, masses = (tails - tails[:, -1:]) @ _ANALYSE, tails[:, 0] - tails[:, -1]
            levels = look.beyond + abs(tails[:, -1])
            blur = np.maximum(self._finest, RESOLUTION * rights) / (rights - lefts)
            allowed = np.maximum(tolerance(levels), doubt.at(levels)) * FIT_SHARE
            errors = abs(fits[:, -LAST_TERMS:]).sum(axis=1)
            # Rounding of x is no excuse for a cell over which the tail falls far.
            noise = np.minimum(abs(masses), levels) * (blur + RESOLUTION)
            good = (errors <= allowed + noise) | (blur >= 1)
            series = fits @ _DIFFERENTIATE
            series[:, 0] = masses / 2
            series[blur >= 1, 1:] = 0
            done.append(_Cells(lefts[good], series[good]))
            cuts = np.linspace(lefts[~good], rights[~good], 4)
            lefts, rights = cuts[:-1].ravel(), cuts[1:].ravel()
        lefts, series = map(np.concatenate, zip(*done, strict=True))
        order = np.argsort(lefts)
        return _Cells(lefts[order], series[order])

    def _one_big_claim(self, x: Array, beside: float) -> Array:
        """Return the mean number of claims above x - beside."""
        tails = [weight * table.sf(x - beside) for weight, table in self._claims.tables]
        for values, masses in (self._claims.listed, self._claims.blurred):
            tails.append(np.greater.outer(values + beside, x).T @ masses)
        return self._counts.mean() * np.sum(tails, axis=0)

    def _mismatch(self, tail: Function, look: _Look, beside: float) -> float:
        """Return the relative error of one big claim's tail on a window, if it lies far out."""
        medians = [table.isf(np.array([0.5]))[0] for _, table in self._claims.tables]
        atoms = [*self._claims.listed.values[-1:], *self._claims.blurred.values[-1:]]
        if look.window.start < FAR_BEYOND * max(beside, *medians, *atoms):
            return math.inf
        x = np.linspace(look.window.start, look.window.end, FIRST_POINTS)
        big = self._one_big_claim(x, beside)
        if big[0] <= big[-1]:
            return math.inf
        return float(abs(tail(x) - (big - big[-1])).max() / (big[0] - big[-1]))

    def _continued(self, table: Table, beside: float, mass: float | None) -> Table:
        """Append the tail of one big claim, scaled to a `mass` if it has not yet taken over."""
        end = table.edges[-1]
        rest = float(self._one_big_claim(np.array(end), beside))
        edges = np.concatenate([each.edges + beside for _, each in self._claims.tables])
        edges = np.unique(edges.clip(end))
        if len(edges) == 1 or not rest:
            return table
        factor = self._counts.mean()
        if mass is not None:
            factor *= mass / rest
        halves, rule = np.diff(edges)[:, None] / 2, gauss(TERMS)
        x = edges[:-1, None] + halves * (rule.nodes + 1) - beside
        values, beyond, excess = np.zeros(x.shape), 0.0, 0.0
        for weight, each in self._claims.tables:
            values += weight * each.pdf(x)
            beyond, excess = beyond + weight * each.beyond, excess + weight * each.excess
        series = np.concatenate([table.series, factor * (values * halves) @ rule.analyse.T])
        return Table(np.append(table.edges, edges[1:]), series, factor * beyond, factor * excess)


def _points(window: Window, claims: Claims, spacing: float) -> float:
    """Return how many lattice points it takes to hold the window's period, and its claims."""
    return max(window.period, min(window.largest_claim, claims.highest())) / spacing


def _end_index(look: _Look) -> int:
    return math.ceil(look.window.end / look.masses.spacing) - look.masses.first


def _above(masses: Masses, window: Window) -> Array:
    """Return the mass from each point to the end of the window's margin."""
    count = math.ceil(window.end / masses.spacing) + MARGIN - masses.first
    return mass_above(masses.values[:count])
