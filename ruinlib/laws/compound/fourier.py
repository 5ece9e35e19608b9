"""The law of a sum of claims near one place, by the FFT.

Each claim is shared among the 12 lattice points around it, with the weights of interpolation. That
keeps its first 11 moments, so the sum's law is of order 12 wherever it is smooth, and exact if the
claims lie on the lattice. The law below b does not depend on claims above b. Without those, any
tail can be tilted by exp(rx) until the place is likely, and there the FFT's rounding is relatively
small.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ruinlib._inputs import Array
from ruinlib._numerics import EPS, LOG_LARGEST, TINY, gauss
from ruinlib.laws.base import Atoms, Rule
from ruinlib.laws.compound.frequency import Frequency
from ruinlib.laws.table import Table

NO_ATOMS = Atoms(np.empty(0), np.empty(0))

#: The lattice points that share a claim, counted from the one below it.
STENCIL = np.arange(-5, 7)
_DENOMINATORS = np.array([math.prod(float(k - j) for j in STENCIL if j != k) for k in STENCIL])
#: Further than this many points from a cell's edge, a density's share is its value, to rounding.
EDGE_LAYER = 40
#: A rule is cut at these shares of its range, so that it resolves a steep tilt at either end.
RULE_CUTS = np.concatenate([[0], 8.0 ** np.arange(-7, 0), 1 - 8.0 ** np.arange(-1, -6, -1), [1]])
#: To choose a tilt, a sample is merged into this many atoms, which differ by a percent or so.
PLANNED_ATOMS = 2000
#: Tilts are first tried at these multiples of one over a size. The best is then closed in on.
FIRST_TILTS = np.append(0, np.outer([-1, 1], 5.0 ** np.arange(-8, 10)))
ROUNDS, TILTS_PER_ROUND = 4, 10
#: A lower tilt shortens the FFT. It may raise the rounding to this many units in the last place.
TOLERATED_ROUNDING = 2000
#: The tilted mass that wraps round the FFT's period is below e to minus this power.
WRAPPED_LOG = 35.0
#: Most claims lie below this quantile, which serves as their size even if they have no mean.
LARGE_CLAIM = 0.9


class Claims(NamedTuple):
    """A law of claims, or a part of one."""

    #: The atoms whose sums are listed apart, and those that are summed as if they had a density.
    listed: Atoms
    blurred: Atoms = NO_ATOMS
    #: The densities, each with its weight.
    tables: Sequence[tuple[float, Table]] = ()

    def rule(self, end: float = math.inf) -> Rule:
        """Return a rule for the claims up to `end`, good enough to plan with."""
        rules = [_merged(_up_to(atoms, end)) for atoms in (self.listed, self.blurred)]
        for weight, table in self.tables:
            low, high = table.edges[0], min(end, table.edges[-1])
            cuts = low + max(high - low, 0) * RULE_CUTS
            _, nodes, weights = table.nodes(cuts[:-1], cuts[1:])
            rules.append(Rule(nodes[weights > 0], weight * weights[weights > 0]))
        return Rule(*map(np.concatenate, zip(*rules, strict=True)))

    def highest(self) -> float:
        """Return the largest claim that is tabulated."""
        atoms = np.append(self.listed.values, self.blurred.values)
        return float(max([atoms.max(initial=0), *(table.edges[-1] for _, table in self.tables)]))


class Cumulants(NamedTuple):
    """Values of log E exp(rS) at some tilts r."""

    tilts: Array
    values: Array


class Window(NamedTuple):
    """A stretch of sums, and how to look at it."""

    start: float
    end: float
    #: No larger claim is in a sum that lies in the stretch.
    largest_claim: float
    #: The tilt, and the logarithm of the factor by which the best tilt for either end beats it.
    rate: float
    loss: float
    #: The span that holds the tilted sum.
    low: float
    high: float

    @property
    def period(self) -> float:
        """The shortest period with which nothing wraps round into the stretch."""
        return max(self.high, self.end) - min(self.low, self.start)


class Masses(NamedTuple):
    """Masses at the points spacing × (first, first + 1, …), and the rounding of sums of them."""

    first: int
    spacing: float
    values: Array
    rounding: Array


def bulk_width(counts: Frequency, rule: Rule) -> float:
    """Return a width that is of the order of the sum's bulk, or less."""
    nodes, weights = rule.nodes[rule.nodes > 0], rule.weights[rule.nodes > 0]
    large = np.quantile(nodes, LARGE_CLAIM, weights=weights, method="inverted_cdf")
    return float(large * math.sqrt(1 + counts.mean() * weights.sum()))


def chernoff_limit(counts: Frequency, rule: Rule, mass: float, side: int) -> float:
    """Return a sum with at most this `mass` beyond it: below for a `side` of -1, above for 1."""

    def limits(tilts: Array, values: Array) -> Array:
        found = np.full(len(tilts), np.inf)
        return np.divide(values - math.log(mass), side * tilts, found, where=side * tilts > 0)

    return max(side * limits(*_cumulants(counts, rule, bulk_width(counts, rule), limits)).min(), 0)


def tolerated_loss(counts: Frequency) -> float:
    """Return the logarithm of the factor by which a lower tilt may multiply the rounding."""
    return max(math.log(TOLERATED_ROUNDING / (2 + math.sqrt(counts.mean()))), 1)


def choose_window(
    counts: Frequency, claims: Claims, start: float, end: float, largest_claim: float
) -> Window:
    """Choose the tilt for the sums from `start` to `end`, and find their tilted span."""
    rule = claims.rule(largest_claim)
    middle = (start + end) / 2
    tilts, values = _cumulants(counts, rule, end, lambda r, cumulant: cumulant - r * middle)
    losses = np.zeros(len(tilts))
    lowest, highest = np.multiply(counts.support(), [rule.nodes.min(), rule.nodes.max() + TINY])
    for x in (start, end):
        # No tilt makes a place outside the support typical, so a point further in stands for it.
        heights = values - tilts * (x if lowest <= x <= highest else (x + middle) / 2)
        losses = np.maximum(losses, heights - heights.min())
    losses = losses[:-1]  # The span's end needs a greater tilt to compare with.
    k = int(np.argmax(losses <= max(tolerated_loss(counts), losses.min())))
    with np.errstate(divide="ignore"):
        limits = (values - values[k] + WRAPPED_LOG) / (tilts - tilts[k])
    low, high = limits[:k].max(initial=0), limits[k + 1 :].min()
    return Window(start, end, largest_claim, float(tilts[k]), losses[k], low, high)


def _cumulants(
    counts: Frequency, rule: Rule, size: float, objective: Callable[[Array, Array], Array]
) -> Cumulants:
    """Tabulate the cumulants, closely around the tilt at which the objective is least."""
    logs = np.log(rule.weights)
    tilts, values, fresh = np.empty(0), np.empty(0), FIRST_TILTS / size
    for _ in range(ROUNDS + 1):
        exponents = np.outer(fresh, rule.nodes) + logs
        tops = exponents.max(axis=1)
        terms = np.exp(np.maximum(exponents - tops[:, None], -LOG_LARGEST))
        by_claim = tops + np.log(terms.sum(axis=1))
        tilts, order = np.unique(np.append(tilts, fresh), return_index=True)
        values = np.append(values, [counts.log_mgf(t) for t in by_claim.tolist()])[order]
        with np.errstate(over="ignore"):
            best = int(np.argmin(objective(tilts, values)))
        ends = tilts[max(best - 1, 0)], tilts[min(best + 1, len(tilts) - 1)]
        fresh = np.linspace(*ends, TILTS_PER_ROUND)[1:-1]
    usable = values < 1 / EPS  # Not beyond the mgf's limit, or near overflow.
    return Cumulants(tilts[usable], values[usable])


def summed(
    counts: Frequency, claims: Claims, window: Window, spacing: float, margin: int
) -> Masses:
    """Return the law of the sum on a lattice, from `margin` points before the window.

    The masses go on past the window, where they lack the sums with a larger claim. If some claims
    are not listed, what is known otherwise is left out: the sums of listed atoms, alone or with
    one claim from a density.
    """
    size = fft.next_fast_len(int(window.period / spacing) + 4 * margin + 2, real=True)
    end, rate = window.largest_claim, window.rate
    nodes, weights = claims.rule(end)
    offset = float(np.max(rate * nodes + np.log(weights)))

    def tilted(x: Array, masses: Array) -> Array:
        return np.exp(rate * x - offset + special.xlogy(1, np.maximum(masses, 0)))

    cells = int(min(end, claims.highest()) / spacing) + 2 * len(STENCIL)
    listed, blurred = (
        _shared(x / spacing, tilted(x, masses), cells)
        for x, masses in (_up_to(claims.listed, end), _up_to(claims.blurred, end))
    )
    smooth = np.zeros(cells)
    for weight, table in claims.tables:
        smooth += weight * _shared_density(table, tilted, spacing, end, cells)
    whole = listed + blurred + smooth
    log_mgf = offset + math.log(whole.sum())
    frequency = counts.tilted(log_mgf)
    spectrum = frequency.generating(_transform_less_mass(whole / whole.sum(), size))
    if claims.tables or claims.blurred.values.size:
        spectrum -= _known_terms(frequency, listed / whole.sum(), smooth / whole.sum(), size)

    first = math.floor(window.start / spacing) - margin
    last = max(math.ceil(window.end / spacing) + margin, int(window.high / spacing))
    points = np.arange(first, last + 1)
    scale = np.exp(np.minimum(counts.log_mgf(log_mgf) - rate * spacing * points, LOG_LARGEST / 2))
    phase = min(math.sqrt(frequency.mean()), window.low / spacing)  # The transform turns this far.
    rounding = EPS * (2 + phase) * scale
    return Masses(first, spacing, fft.irfft(spectrum, size)[points % size] * scale, rounding)


def _known_terms(counts: Frequency, listed: Array, smooth: Array, size: int) -> Array | float:
    """Return G(A) + G'(A) C, for the transforms A of the listed atoms and C of the densities."""
    others, atoms = counts.others(), np.array([listed.sum() - 1], complex)
    if (counts.generating(atoms) + counts.mean() * others.generating(atoms)).real < EPS**2:
        return 0.0
    if listed[1 - STENCIL[0] :].any():
        atoms = atoms + _transform_less_mass(listed, size)
    one_claim = smooth.sum() + _transform_less_mass(smooth, size)
    return counts.generating(atoms) + counts.mean() * others.generating(atoms) * one_claim


def _transform_less_mass(masses: Array, size: int) -> Array:
    """Return Σ m_k (z^k - 1) at the roots of unity, as z - 1 times the transform of the tail."""
    zero = -STENCIL[0]
    tail = np.append(-np.cumsum(masses[:zero]), _sums_from(masses[zero + 1 :]))
    folded = np.bincount((np.arange(len(tail)) - zero) % size, tail, size)
    halves = np.pi * np.arange(size // 2 + 1) / size
    sines = np.sin(halves)
    return -2 * sines * (sines + 1j * np.cos(halves)) * fft.rfft(folded)


def mass_above(masses: Array) -> Array:
    """Return the integral of the interpolated masses from each point on, up to a constant."""
    nodes, weights, _ = gauss(len(STENCIL))
    in_cell = _shares((nodes + 1) / 2) @ weights / 2
    return _sums_from(np.correlate(np.pad(masses, (-STENCIL[0], STENCIL[-1])), in_cell))


def interpolated(values: Array, places: Array) -> Array:
    """Interpolate equally spaced values, at places that are not near their ends."""
    below = np.floor(places).astype(int)
    return (_shares(places - below) * values[np.add.outer(STENCIL, below)]).sum(axis=0)


def _sums_from(values: Array) -> Array:
    return np.cumsum(values[::-1], dtype=np.longdouble)[::-1].astype(float)


def _up_to(atoms: Atoms, end: float) -> Atoms:
    return Atoms(atoms.values[atoms.values <= end], atoms.masses[atoms.values <= end])


def _merged(atoms: Atoms) -> Rule:
    """Merge neighbours at their mean, if the atoms are many. The least and the greatest stay."""
    values, masses = atoms
    if len(values) <= PLANNED_ATOMS:
        return Rule(values, masses)
    edges = np.geomspace(values[1], values[-1], PLANNED_ATOMS)
    firsts = np.unique(np.append(0, np.searchsorted(values, edges)))
    weights = np.add.reduceat(masses, firsts)
    return Rule(np.add.reduceat(values * masses, firsts) / weights, weights)


def _shares(within: Array) -> Array:
    """Return Lagrange's weights, a row for each point of the stencil, for places from 0 to 1."""
    shares = np.empty((len(STENCIL), *within.shape))
    product = np.ones(within.shape)
    for row, point in enumerate(STENCIL):
        shares[row] = product / _DENOMINATORS[row]
        product *= within - point
    product = np.ones(within.shape)
    for row, point in reversed(list(enumerate(STENCIL))):
        shares[row] *= product
        product *= within - point
    return shares


def _shared(places: Array, masses: Array, cells: int) -> Array:
    """Share masses among the lattice points, of which the first is STENCIL[0]."""
    below = np.floor(places).astype(int)
    if (places == below).all():
        return np.bincount(below - STENCIL[0], masses, cells).astype(float)
    points = np.add.outer(STENCIL - STENCIL[0], below)
    return np.bincount(points.ravel(), (_shares(places - below) * masses).ravel(), cells)


def _shared_density(
    table: Table, tilted: Callable[[Array, Array], Array], spacing: float, end: float, cells: int
) -> Array:
    """Share a tilted density up to `end`, as `_shared` does."""
    edges = np.append(table.edges[table.edges < end], min(end, table.edges[-1]))
    if len(edges) == 1:
        return np.zeros(cells)
    beside = np.unique(np.floor(edges / spacing))
    near = np.unique(np.add.outer(beside, np.arange(-EDGE_LAYER, EDGE_LAYER)))
    _, x, weights = table.nodes(spacing * near, np.minimum(spacing * (near + 1), end))
    masses = _shared(x.ravel() / spacing, tilted(x, weights).ravel(), cells)
    points = np.arange(cells) + STENCIL[0]
    # A point has its whole share if all the cells that feed it were near an edge.
    fed = np.convolve(np.isin(points, near), np.ones(len(STENCIL)))[-STENCIL[0] :][:cells]
    far = (fed < len(STENCIL)) & (spacing * points > edges[0]) & (spacing * points < edges[-1])
    x = spacing * points[far]
    masses[far] = tilted(x, spacing * table.pdf(x))
    return masses
