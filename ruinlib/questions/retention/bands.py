"""Policy iteration on wide bands of surplus, with a polynomial for ψ on each.

A policy is valued by its own ruin probability, with a surplus beyond the last band taken to be
safe. Bands are cut where a finer policy would gain or the polynomials are too coarse.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from ruinlib._inputs import Array
from ruinlib._numerics import gauss
from ruinlib.budgets import (
    LONGEST_BAND_RANGE,
    MOST_BAND_IMPROVEMENTS,
    MOST_BAND_MESHES,
    MOST_BANDS,
    MOST_MATRIX_ENTRIES,
)
from ruinlib.questions.retention.offers import Offers, Solution
from ruinlib.solvers.panels import mesh
from ruinlib.solvers.panels.blocks import solve_blocks
from ruinlib.solvers.panels.space import Panels, Survey
from ruinlib.solvers.steps import Step

#: The polynomials' terms. A policy needs many bands and few digits, so fewer than ψ alone takes.
MODES = 8
#: The mesh's error is judged against polynomials of this many terms.
FEWER_MODES = 6
#: The range's error is judged against a range this many times shorter.
SHORTER = 8
#: Where ψ has a corner, dropping terms changes it by less than its error.
MESH_SAFETY = 2
#: Under a heavy tail, a shorter range changes ψ by less than its error.
RANGE_SAFETY = 3
#: The absolute rounding error of solving for ψ.
ROUNDING = 1e-14
#: Below this share of atol, ψ is too uncertain to choose by, and the last sound choice is kept.
NEGLIGIBLE = 1e-4
#: A jump cannot be resolved, only confined: in a band narrower than this, error counts pro rata.
NARROW = 1 / 4
#: The first range. It and NARROW, which is also the first band's width, are in typical steps.
FIRST_RANGE = 512
#: A range that is too short gains this many bands, each twice as wide as the last.
DOUBLINGS = 6
#: Worse than any probability, so that a state never chooses what it cannot pay for.
UNAFFORDABLE = 2.0


class _Improved(NamedTuple):
    """A policy, its ψ, and what a free choice at one step would gain in each band."""

    choice: Array
    series: Array
    gains: Array


def solve(offers: Offers, atol: float, rtol: float) -> Solution | None:
    """Improve the policy on finer and longer meshes; return None at the limits on work."""
    edges = _with_haven(mesh.graded(NARROW * offers.unit, FIRST_RANGE * offers.unit), offers)
    choice = np.repeat(offers.richest[:, None], len(edges) - 1, axis=1)
    stages = {stage for step in offers.steps for stage in step.distinct_stages}
    matrices = len(stages) + len(offers.steps[0].moves)
    most_bands = min(MOST_BANDS, np.sqrt(MOST_MATRIX_ENTRIES / matrices) / MODES)
    for _ in range(MOST_BAND_MESHES):
        if len(edges) > most_bands or edges[-1] > LONGEST_BAND_RANGE * offers.unit:
            break
        panels = Panels(edges, MODES)
        choice, series, gains = _improve(panels, offers, choice, atol)
        coarse = _value(panels.coarser(FEWER_MODES), offers, choice)
        short = _value(panels.coarser(FEWER_MODES, SHORTER), offers, choice)
        mesh_error = MESH_SAFETY * abs(series - coarse).sum(axis=2)
        range_error = RANGE_SAFETY * abs(coarse - short).sum(axis=2)
        regret = _value(panels, offers, choice, gains)[..., 0]
        allowed = atol + rtol * series.sum(axis=2).clip(0)  # At each band's right end.
        widths = np.diff(edges) / offers.unit
        weights = np.minimum(widths / NARROW, 1)
        if (weights * mesh_error + range_error <= allowed).all() and (regret <= allowed).all():
            # What a short range leaves out does not shrink with the surplus, though ψ does.
            errors = mesh_error + np.maximum.accumulate(range_error, axis=1) + ROUNDING
            return Solution(edges, choice, series, errors)

        scores = np.zeros(len(widths))
        if (regret > allowed).any():
            blame = (gains[..., 0] / allowed).max(axis=0)
            scores += (regret / allowed).max() * blame / blame.max()
        if (weights * mesh_error > allowed / 2).any():
            survey = Survey(len(widths))
            for k in np.unique(choice):
                step = offers.steps[k]
                step.apply(series.reshape(len(series), -1), survey.watching(panels.act))
            scores += weights * survey.roughness(lambda size: atol + rtol * size)
        if (range_error > np.maximum(allowed / 2, weights * mesh_error)).any():
            longer = np.append(edges, edges[-1] * 2.0 ** np.arange(1, DOUBLINGS + 1))
            finer = _with_haven(longer, offers)
        else:
            finer = mesh.refined(edges, scores)
        if len(finer) == len(edges):
            break
        choice, edges = choice[:, np.searchsorted(edges[:-1], finer[:-1], "right") - 1], finer
    return None


def _with_haven(edges: Array, offers: Offers) -> Array:
    """Add an edge wherever a haven begins, in place of any that differs only by rounding."""
    starts = offers.haven.surplus[offers.haven.surplus < edges[-1]]
    return np.union1d(edges[~np.isclose(edges[:, None], starts, atol=0).any(axis=1)], starts)


def _after(panels: Panels, step: Step, series: Array) -> Array:
    """Apply a step, in the states that can pay for it."""
    result = np.zeros(series.shape)
    result[..., 0] = UNAFFORDABLE
    values = step.apply(series[step.targets].reshape(len(step.targets), -1), panels.act)
    result[step.sources] = values.reshape(-1, *series.shape[1:])
    return result


def _value(panels: Panels, offers: Offers, choice: Array, source: Array | None = None) -> Array:
    """Return the policy's ruin probability, or its mean total of `source`, by state, band, mode."""
    states, bands = len(choice), len(panels.edges) - 1
    at_risk = ~offers.haven.holds(panels.edges[:-1])
    first_ruin = np.zeros((states, bands, panels.modes))
    # Each block is a move's operator less the identity. In a haven the operator is 0.
    blocks = {move[:2]: (move.probability, -np.eye(panels.size)) for move in offers.steps[0].moves}
    for k in np.unique(choice[:, :bands][at_risk]):
        step, chosen = offers.steps[k], at_risk & (choice[:, :bands] == k)
        first_ruin[chosen] = _after(panels, step, np.zeros(first_ruin.shape))[chosen]
        for move, chain in zip(step.moves, step.stages, strict=True):
            rows = np.repeat(chosen[move.source], panels.modes)
            change = panels.matrices(chain[-1])[0][rows]
            for matrix, _ in map(panels.matrices, chain[-2::-1]):
                change = change + matrix[rows] + change @ matrix
            blocks[move.source, move.target][1][rows] = change
    values = solve_blocks(blocks, (first_ruin if source is None else source).reshape(states, -1))
    series = np.zeros((*choice.shape, MODES))
    series[:, :bands, : panels.modes] = values.reshape(states, bands, -1)
    return series


def _improve(panels: Panels, offers: Offers, choice: Array, atol: float) -> _Improved:
    """Switch each band to the choice that does best against the policy's ψ, until none moves."""
    bands, better = np.arange(choice.shape[1]), choice
    for _ in range(MOST_BAND_IMPROVEMENTS):
        choice = better
        series = _value(panels, offers, choice)
        options = np.array([_after(panels, step, series) for step in offers.steps])
        mean, means = series[..., 0], options[..., 0]
        improves = means.min(axis=0) < mean
        sound = (mean > NEGLIGIBLE * atol) | (bands == 0)
        last_sound = np.maximum.accumulate(np.where(sound, bands, 0), axis=1)
        better = np.take_along_axis(np.where(improves, means.argmin(axis=0), choice), last_sound, 1)
        if (better == choice).all():
            break
    rule = gauss(MODES)
    at_nodes = ((series - options) @ legvander(rule.nodes, MODES - 1).T).max(axis=0)
    gains = np.zeros(series.shape)
    gains[..., 0] = np.where(sound, (at_nodes @ rule.weights / 2).clip(0), 0)
    return _Improved(choice, series, gains)
