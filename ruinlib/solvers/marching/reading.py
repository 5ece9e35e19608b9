"""From the grid to the surpluses that were asked for.

The grid blurs the edge of ruin. That is an error of second order wherever a smooth density meets
the edge, but of first order if the very first wait has its least or greatest value there, as when
u is an atom of the claims. So ruin at the first claim is taken from the laws themselves.
"""

import math
from itertools import product

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import snap
from ruinlib.models import Move, Moves
from ruinlib.solvers import work
from ruinlib.solvers.marching import cubics
from ruinlib.solvers.marching.chain import Chain, Channel, View
from ruinlib.solvers.marching.clock import Clock
from ruinlib.solvers.marching.march import Solution
from ruinlib.solvers.marching.mesh import MARGIN, Mesh


def forecast(moves: Moves, mesh: Mesh, points: int) -> float:
    """Return the work of reading that many points."""
    if mesh.reached is not None:
        return cubics.WORK_PER_NODE * points * sum(len(move.claim.atoms().values) for move in moves)
    total = 0.0
    for move in moves:
        atoms = len(move.claim.atoms().values)
        nodes = atoms or cubics.NODES_IN_CELL * move.premium * mesh.time / mesh.spacing
        rates = len(move.interest.rule().nodes)
        if mesh.force:
            nodes *= 2 * _ticks_at_edge(move, mesh) * cubics.NODES
        total += rates * (cubics.WORK_PER_RULE + cubics.WORK_PER_NODE * nodes)
    return points * total


def read(chain: Chain, mesh: Mesh, solution: Solution, u: Array) -> Array:
    """Return ψ at `u`."""
    value, on = np.zeros(len(u)), _on_grid if mesh.reached is None else _on_reached
    for move in chain.first:
        for rate, chance in zip(*move.interest.rule(), strict=True):
            value += move.probability * chance * on(move, mesh, solution, u * (1 + rate))
    return value


def _too_early(move: Move, mesh: Mesh, excess: Array) -> Array:
    """Return the chance that a claim comes in time, but before the premium covers its excess."""
    return move.wait.cdf(np.clip(excess / move.premium, 0, mesh.time))


def _on_reached(move: Move, mesh: Mesh, solution: Solution, starts: Array) -> Array:
    """Return ψ given the first move, where every fund is a node."""
    channel, (claims, chances) = Channel.of(move), move.claim.atoms()
    work.spend(50 * work.CALL + cubics.WORK_PER_NODE * len(claims) * len(starts))
    funds = starts + move.premium * mesh.time
    left = mesh.index(np.subtract.outer(funds, claims))
    sharp = _too_early(move, mesh, claims - starts[:, None])
    # A path at the edge would have been ruined later anyway, but for its chance of survival.
    gain = (sharp - solution.too_early[channel][left]) * solution.at_zero[View.of(move)][left]
    return 1 - solution.survival[channel][mesh.index(funds)] + gain @ (chances * (claims > 0))


def _on_grid(move: Move, mesh: Mesh, solution: Solution, starts: Array) -> Array:
    """Return ψ given the first move, by interpolating between the kinks of the claims' lattice."""
    places = snap(mesh.fund(starts, move.premium) / mesh.spacing)
    first, weights = cubics.within_periods(places, round(mesh.lattice / mesh.spacing))
    first = first + mesh.below
    value = 1 - cubics.Stencil(first, weights).read(solution.survival[Channel.of(move)])
    sharpening = _sharpening_with_force if mesh.force else _sharpening
    for k, start in enumerate(starts):
        stencil = cubics.Stencil(first[k], [weight[k] for weight in weights])
        value[k] += sharpening(move, mesh, solution, start, stencil)
    return value


def _sharpening(
    move: Move, mesh: Mesh, solution: Solution, start: float, stencil: cubics.Stencil
) -> float:
    """Return what is gained by giving ruin at the first claim its sharp edge."""
    blurred, survival = solution.too_early[Channel.of(move)], solution.at_zero[View.of(move)]
    wait, premium, spacing = move.wait, move.premium, mesh.spacing
    fund = start + premium * mesh.time
    reach = MARGIN * max(spacing, premium * mesh.tick)
    cells = np.arange(max((start - reach) // spacing, 0), (fund + reach) // spacing + 2)
    ends = np.array([0, mesh.time, *(end for _, part in wait.parts() for end in part.support())])
    kinks = start + premium * ends[ends <= mesh.time]
    edges = np.unique([*spacing * cells, *kinks, np.inf])
    # The grid's chance, by the number of cells that the claim is rounded to.
    counts = np.arange(int(cells[-1]) + cubics.NODES)
    by_count = cubics.Stencil(stencil.first - counts, stencil.weights).read(blurred)
    total = 0.0
    for _, amounts, chances in move.claim.rules_between(edges[:-1], edges[1:]):
        work.spend(cubics.WORK_PER_RULE + cubics.WORK_PER_NODE * amounts.size)
        claims = amounts.ravel().clip(0, spacing * cells[-1])
        sharp = _too_early(move, mesh, claims - start)
        held = cubics.of_amounts(snap(claims / spacing)).read(by_count)
        total += chances.ravel() @ ((sharp - held) * np.interp(fund - claims, mesh.funds, survival))
    return total


def _ticks_at_edge(move: Move, mesh: Mesh) -> int:
    """Count the ticks to each side of a claim's edge within which the grid blurs it."""
    return 2 + math.ceil(MARGIN * mesh.spacing / (move.premium * mesh.tick))


def _sharpening_with_force(
    move: Move, mesh: Mesh, solution: Solution, start: float, stencil: cubics.Stencil
) -> float:
    """Do likewise when a claim is rounded afresh at each tick, by going over those at its edge."""
    claims, chances = move.claim.atoms()
    premium, clock, around = move.premium, solution.clocks[move.wait], _ticks_at_edge(move, mesh)
    work.spend(forecast((move,), mesh, 1))
    # The surplus needs this long to reach each claim, and grows at first at the rate c + δu.
    waited = mesh.term((claims - start) / (premium + mesh.force * start)).clip(max=mesh.time)
    to_go = mesh.time - waited
    ticks = np.rint(to_go / mesh.tick).astype(int)[:, None] + np.arange(-around, around + 1)
    in_time, ticks = (ticks >= 0) & (ticks <= mesh.ticks), ticks.clip(0, mesh.ticks)
    grown = claims[:, None] * mesh.growth(mesh.tick * ticks)
    rounded = cubics.of_amounts((grown / mesh.spacing).clip(max=mesh.cells + MARGIN).ravel())
    solvent = np.zeros(ticks.shape)
    for (k, weight), (j, share) in product(enumerate(stencil.weights), enumerate(rounded.weights)):
        left = mesh.spacing * (stencil.first + k - mesh.below - rounded.first - j)
        at_node = mesh.solvent_at(premium, ticks, left.reshape(ticks.shape))
        solvent += weight * share.reshape(ticks.shape) * at_node
    # A claim that comes after those ticks, and in time, is sure to be paid.
    too_soon = 1 - clock.late[-1] - _chance_after(clock, ticks[:, 0])
    held = too_soon - (in_time * clock.masses[mesh.ticks - ticks] * solvent).sum(axis=1)
    left = mesh.fund(np.array(start), premium) - claims * mesh.growth(to_go)
    survival = np.interp(left, mesh.funds, solution.at_zero[View.of(move)])
    return float((chances * (claims > 0)) @ ((move.wait.cdf(waited) - held) * survival))


def _chance_after(clock: Clock, ticks: Array) -> Array:
    """Return the chance that the first wait ends in time, with fewer than these ticks to go."""
    by_tick = clock.masses[::-1].copy()
    by_tick[0] /= 2
    return np.append(0, by_tick.cumsum())[ticks]
