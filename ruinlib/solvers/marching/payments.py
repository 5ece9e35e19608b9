"""What happens to the fund between two waits: a claim, then interest and a change of premium.

Functions are rows by fund, without the lowest `low` cells, which lie deep in ruin.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy import fft, sparse

from ruinlib._inputs import Array
from ruinlib.laws import Law
from ruinlib.solvers import work
from ruinlib.solvers.marching import cubics
from ruinlib.solvers.marching.chain import Chain, Detour
from ruinlib.solvers.marching.mesh import Mesh

#: The work at each node: of an FFT, of adding a move's share or an atom's, and of a detour
#: without and with interest.
WORK_TO_TRANSFORM, WORK_TO_ADD, WORK_PER_ATOM = 14.0, 3.0, 1.5
WORK_TO_SHIFT, WORK_TO_GROW = 8.0, 20.0
#: Each of those but the atom's costs, however short the rows, as much as on this many nodes.
OVERHEAD_NODES = 800
#: Rounding a claim afresh at each tick takes this much work, and more for each atom.
WORK_TO_ROUND, WORK_TO_ROUND_ATOM = 15 * work.CALL, 40.0

#: A map of functions that may depend on the tick.
ByTick = Callable[[Array, int], Array]


def forecast(chain: Chain, mesh: Mesh, cells: float) -> float:
    """Return the work of one tick, if that many cells are not yet in ruin."""
    if mesh.reached is not None:
        atoms = sum(len(link.claim.atoms().values) for link in chain.links)
        return 2 * work.CALL + WORK_PER_ATOM * atoms * mesh.cells
    each = WORK_TO_ADD * len(chain.links)
    each += sum(WORK_TO_SHIFT if way.growth == 1 else WORK_TO_GROW for way in chain.detours)
    rows = len(chain.channels) + len(chain.views)
    total = each * (cells + OVERHEAD_NODES) + WORK_TO_TRANSFORM * (
        rows * cells + 2 * OVERHEAD_NODES
    )
    for claim in {link.claim for link in chain.links} if mesh.force else ():
        total += WORK_TO_ROUND + WORK_TO_ROUND_ATOM * len(claim.atoms().values)
        total += WORK_TO_TRANSFORM * cells
    return total


def payment(chain: Chain, mesh: Mesh) -> Callable[[int], ByTick]:
    """Return, for each `low`, the map from the views to the channels before a positive claim."""
    if mesh.reached is not None:
        return partial(_by_atoms, chain, _matrix(chain, mesh))
    claims = {link.claim for link in chain.links}
    if mesh.force:
        largest = max(claim.atoms().values[-1] for claim in claims) * mesh.growth(mesh.time)
        longest = min(int(largest / mesh.spacing) + cubics.NODES, mesh.cells)
    else:
        masses = {claim: cubics.rounded(claim, mesh.spacing, mesh.cells) for claim in claims}
        heaviest = np.max([np.zeros(mesh.cells), *map(abs, masses.values())], axis=0)
        longest = int(np.flatnonzero(heaviest > cubics.NEGLIGIBLE_ENTRY).max(initial=0))

    def by_fft(low: int) -> ByTick:
        cells = mesh.cells - low
        length = min(longest + 1, cells)
        size = fft.next_fast_len(cells + length - 1, real=True)

        @lru_cache(maxsize=1)
        def spectra(tick: int) -> list[Array]:
            own = _grown(claims, mesh, tick, length) if mesh.force else masses
            by_claim = {claim: np.fft.rfft(own[claim][:length], size) for claim in claims}
            return [link.chance * by_claim[link.claim] for link in chain.links]

        def pay(views: Array, tick: int) -> Array:
            transformed = np.fft.rfft(views, size)
            mixed = np.zeros((len(chain.channels), size // 2 + 1), complex)
            for link, spectrum in zip(chain.links, spectra(tick if mesh.force else 0), strict=True):
                mixed[link.channel] += spectrum * transformed[link.view]
            return np.fft.irfft(mixed, size)[:, :cells]

        return pay

    return by_fft


def _grown(claims: set[Law], mesh: Mesh, tick: int, cells: int) -> dict[Law, Array]:
    """Round the positive claims, as they are valued under a force of interest at a tick."""
    masses = {}
    for claim in claims:
        values, chances = claim.atoms()
        places = (values * mesh.growth(tick * mesh.tick) / mesh.spacing).clip(max=cells + 1)
        masses[claim] = cubics.of_amounts(places).spread(chances * (values > 0), cells)
    return masses


def _matrix(chain: Chain, mesh: Mesh) -> sparse.csr_array:
    """Return the chances of going from each channel and fund to each view and fund."""
    cells, entries = mesh.cells, [np.zeros((3, 0))]
    for link in chain.links:
        values, masses = link.claim.atoms()
        before, atom = np.nonzero((mesh.funds[:, None] > values) & (values > 0))
        after = mesh.index(mesh.funds[before] - values[atom])
        places = link.channel * cells + before, link.view * cells + after
        entries.append(np.array([link.chance * masses[atom], *places]))
    joined = np.hstack(entries)
    shape = len(chain.channels) * cells, len(chain.views) * cells
    return sparse.csr_array((joined[0], tuple(joined[1:].astype(np.int32))), shape)


def _by_atoms(chain: Chain, matrix: sparse.csr_array, low: int) -> ByTick:
    flat = np.zeros(matrix.shape[1])
    kept = flat.reshape(len(chain.views), -1)[:, low:]

    def pay(views: Array, tick: int) -> Array:
        kept[:] = views
        return (matrix @ flat).reshape(len(chain.channels), -1)[:, low:]

    return pay


def looking(chain: Chain, mesh: Mesh, low: int) -> ByTick:
    """Return the map from the channels' functions to the views', at a tick."""
    detours = [(way, _detour(way, mesh, low)) for way in chain.detours]

    def look(channels: Array, tick: int) -> Array:
        views = np.dot(chain.direct, channels)
        views += chain.safe
        for way, read in detours:
            views[way.view] += read(channels[way.channel], tick)
        return views

    return look


def _detour(way: Detour, mesh: Mesh, low: int) -> ByTick:
    """Shift a function by what the time to go adds, then read it where interest takes each fund."""
    cells = np.arange(low, mesh.cells) - mesh.below
    nodes = np.arange(len(cells) + cubics.NODES - 1)
    if way.growth != 1:
        first, weights = cubics.centred(cells * way.growth)
        stencil, weighted = first - first[0] + np.arange(cubics.NODES)[:, None], np.array(weights)
        nodes = np.arange(stencil.max() + cubics.NODES) + first[0] - cells[0]
    shifts = way.gain / mesh.spacing * mesh.annuity(mesh.tick * np.arange(mesh.ticks + 1))

    def read(function: Array, tick: int) -> Array:
        shift = float(shifts[tick])
        start = math.floor(shift) - 1
        values = function.take(nodes + start, mode="clip")
        if mesh.safe_beyond:
            values[nodes + start >= len(function)] = 1
        shifted = np.correlate(values, way.chance * np.array(cubics.weights_at(shift - start)))
        if way.growth == 1:
            return shifted
        return np.einsum("kn,kn->n", shifted.take(stencil), weighted)

    return read
