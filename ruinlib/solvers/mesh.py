"""Where to put the panels: doubling in width, with an edge wherever ψ jumps or bends."""

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import TIE
from ruinlib.laws import Law
from ruinlib.solvers.steps import Chain

_MOST_CORNERS = 64
#: Passing through the end of a density makes a corner one derivative smoother; count it as less.
_SMOOTHING = 0.02


def corners(chains: list[Chain], unit: float, reach: float, depth: int, least: float) -> Array:
    """Follow the jump at zero back through `depth` steps; return where it weighs above `least`."""
    marks = {stage.law: _marks(stage.law) for chain in chains for stage in chain}
    front = found = np.array([[0.0], [1.0]])
    for _ in range(depth):
        images = []
        for chain in chains:
            image = front
            for kind, law, factor in chain:
                (x, weight), (mark, share) = image[:, :, None], marks[law]
                moved = (
                    x / (1 + mark)
                    if kind == "grow"
                    else x + (1 if kind == "pay" else -factor) * mark
                )
                image = _strongest(
                    np.array([moved.ravel(), (weight * share).ravel()]), unit, reach, least
                )
                found = np.hstack([found, image])
            images.append(image)
        previous, found = front, _strongest(found, unit, reach, least)
        front = _strongest(np.hstack([[[0.0], [1.0]], *images]), unit, reach, least)
        if front.shape == previous.shape and np.allclose(front, previous, rtol=1e-9, atol=0):
            break
    return np.sort(found[0])


def _marks(law: Law) -> Array:
    """Return a law's heaviest atoms and the ends of its densities, with their weights."""
    values, masses = law._atoms()
    heaviest = np.argsort(-masses)[:32]
    ends = [
        (end, weight * _SMOOTHING)
        for weight, part in law._parts()
        for end in part.support()
        if -1 < end < np.inf and not part._atoms()[0].size
    ]
    return np.hstack([[values[heaviest], masses[heaviest]], np.reshape(ends, (-1, 2)).T])


def _strongest(points: Array, unit: float, reach: float, least: float) -> Array:
    """Keep the heaviest distinct points of [0, reach]; row 0 holds places, row 1 weights."""
    points = points[:, (points[0] > -TIE * unit) & (points[0] < reach) & (points[1] > least)]
    points = points[:, np.argsort(points[0])]
    firsts = np.flatnonzero(np.diff(points[0], prepend=-np.inf) > TIE * (unit + points[0]))
    if not len(firsts):
        return points
    merged = np.array([points[0, firsts].clip(0), np.maximum.reduceat(points[1], firsts)])
    return merged[:, np.argsort(-merged[1], kind="stable")[:_MOST_CORNERS]]


def graded(unit: float, reach: float, fixed: Array) -> Array:
    """Return edges from 0 to at least `reach` that double from `unit`, and the `fixed` ones."""
    ladder = unit * 2.0 ** np.arange(np.ceil(np.log2(reach / unit)) + 1)
    fixed = fixed[fixed > 10 * TIE * unit]
    clear = (abs(ladder[:, None] - fixed) > ladder[:, None] / 8).all(axis=1)
    return np.unique(np.concatenate([[0], ladder[clear], ladder[-1:], fixed]))


def refined(edges: Array, scores: Array, fixed: Array) -> Array:
    """Halve the panels whose score is above 1; cut the worst towards a corner at their end."""
    marked = scores > min(max(1, scores.max() / 1e3), scores.max() / 8)
    marked &= np.diff(edges) > 1e3 * TIE * edges[1:]
    lefts, widths = edges[:-1], np.diff(edges)
    cuts = [(lefts + widths / 2)[marked]]
    for ends, shares in ((lefts, [1 / 16, 1 / 4]), (edges[1:], [3 / 4, 15 / 16])):
        steep = marked & (scores > 100) & np.isin(ends, np.append(fixed, 0))
        cuts.append((lefts[steep, None] + np.outer(widths[steep], shares)).ravel())
    return np.unique(np.concatenate([edges, *cuts]))
