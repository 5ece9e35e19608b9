"""Where to put the panels: doubling in width, with an edge wherever ψ jumps or bends."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import TIE
from ruinlib.laws import Law
from ruinlib.models import Move
from ruinlib.solvers.problem import Problem
from ruinlib.solvers.scales import Front
from ruinlib.solvers.steps import Stage, Stages, stages

#: Passing through the end of a density makes a corner one derivative smoother; count it as less.
SMOOTHING = 0.02
#: Corners multiply from step to step. These limits, on the steps and the likeliest moves followed,
#: on the atoms of a law and on the corners kept, hold the search to a few milliseconds.
MOST_STEPS_FOLLOWED = 30
MOST_MOVES_FOLLOWED = 24
MOST_ATOMS_FOLLOWED = 64
MOST_CORNERS = 400
#: A corner lighter than this is lost in rounding.
LIGHTEST_CORNER = 1e-14

#: The first mesh has edges at this many corners, if they weigh this much; refinement adds others.
MAIN_CORNERS = 10
LIGHTEST_MAIN_CORNER = 1e-5
#: An edge this close to a main corner, relative to its place, would only leave a sliver of a panel.
CLEARANCE = 1 / 8
#: One panel's polynomial resolves a feature at its end that is this many times narrower than it.
RESOLVING_POWER = 16
#: Towards this many corners, panels shrink by this factor each, if a narrow feature calls for it.
GRADED_CORNERS = 3
GRADING = 8.0

#: A front gets edges this many of its widths to each side. It is nil at the last.
BESIDE_A_FRONT = np.array([0, 1.5, 3, 6, 12])

#: Panels within this factor of the worst score are cut, even if their own score is below 1.
NEARLY_WORST = 8.0
#: A panel is cut at up to this many of its heaviest corners at a time.
CORNERS_IN_A_CUT = 3
#: A cut at a corner stands in for the one in the middle if it is within this share of the width.
NEAR_THE_MIDDLE = 0.3
#: A score above this means a singularity, and the panel is cut at these distances from the corner.
SINGULAR_SCORE = 100.0
SINGULAR_CUTS = np.array([1 / 16, 1 / 4])
#: A panel narrower than this share of its place cannot be cut: its points would count as ties.
NARROWEST = 1e3 * TIE


class Corners(NamedTuple):
    """Points at which ψ is not smooth, and how much each matters."""

    places: Array
    weights: Array

    def where(self, chosen: Array | slice) -> "Corners":
        """Return the chosen corners."""
        return Corners(self.places[chosen], self.weights[chosen])


AT_ZERO = Corners(np.zeros(1), np.ones(1))


def find_corners(problem: Problem, moves: list[Move], unit: float, reach: float) -> Corners:
    """Follow the jump at zero, and those of a penalty, back through the steps.

    Return where they land, heaviest first.
    """
    timing, horizon, penalty = problem.model.timing, problem.horizon, problem.payoff.penalty
    chances: dict[Stages, float] = defaultdict(float)
    for move in moves:
        own = stages(move, timing)
        chances[own] = max(chances[own], move.probability)
    followed = sorted(chances, key=lambda own: -chances[own])[:MOST_MOVES_FOLLOWED]
    marks = {stage.law: _marks(stage.law) for own in followed for stage in own}
    if not any(marks[pay.law].places.any() for pay, *_ in followed):
        return AT_ZERO  # Only a claim can carry a corner to the right of zero.
    front = found = AT_ZERO
    if penalty:
        places = np.append(0, -penalty.polynomials.corners)
        front = Corners(places, np.ones(len(places)))
    for _ in range(min(horizon or MOST_STEPS_FOLLOWED, MOST_STEPS_FOLLOWED)):
        ends, met = [AT_ZERO], [found]
        for own in followed:
            image = Corners(front.places, chances[own] * front.weights)
            for stage in own:
                image = _heaviest([_carried(image, stage, marks[stage.law])], unit, reach)
                met.append(image)
            ends.append(image)
        previous, found, front = found, _heaviest(met, unit, reach), _heaviest(ends, unit, reach)
        if np.array_equal(found.weights, previous.weights):
            break
    return found


def _marks(law: Law) -> Corners:
    """Return a law's heaviest atoms and the ends of its densities."""
    values, masses = law.atoms()
    heaviest = np.arange(len(masses))
    if len(masses) > MOST_ATOMS_FOLLOWED:
        heaviest = np.argpartition(masses, -MOST_ATOMS_FOLLOWED)[-MOST_ATOMS_FOLLOWED:]
    places, weights = values[heaviest].tolist(), masses[heaviest].tolist()
    for weight, part in law.parts():
        if not part.atoms().values.size:
            ends = [end for end in part.support() if -1 < end < np.inf]
            places += ends
            weights += [SMOOTHING * weight] * len(ends)
    return Corners(np.array(places), np.array(weights))


def _carried(corners: Corners, stage: Stage, marks: Corners) -> Corners:
    """Return the corners of a function after a stage whose law has these marks."""
    x = corners.places[:, None]
    if stage.kind == "pay":
        places = x + marks.places
    elif stage.kind == "collect":
        places = x - stage.factor * marks.places
    else:
        places = x / (1 + marks.places)
    return Corners(places.ravel(), np.outer(corners.weights, marks.weights).ravel())


def _heaviest(parts: list[Corners], unit: float, reach: float) -> Corners:
    """Keep the heaviest distinct corners of [0, reach]."""
    places, weights = map(np.concatenate, zip(*parts, strict=True))
    kept = np.flatnonzero((places > -TIE * unit) & (places < reach) & (weights > LIGHTEST_CORNER))
    places, weights = Corners(places, weights).where(kept[np.argsort(places[kept])])
    firsts = np.flatnonzero(np.diff(places, prepend=-np.inf) > TIE * (unit + places))
    if not len(firsts):
        return Corners(places, weights)
    places = np.where(places[firsts] > NARROWEST * unit, places[firsts], 0)
    weights = np.maximum.reduceat(weights, firsts)
    return Corners(places, weights).where(np.argsort(-weights, kind="stable")[:MOST_CORNERS])


def graded(unit: float, reach: float, corners: Corners = AT_ZERO, fine: float = np.inf) -> Array:
    """Return edges from 0 to at least `reach` that double from `unit`, and the main corners.

    If there are features as narrow as `fine`, the panels shrink to that width at the corners.
    """
    doubling = unit * 2.0 ** np.arange(np.ceil(np.log2(reach / unit)) + 1)
    main = corners.places[corners.weights > LIGHTEST_MAIN_CORNER][:MAIN_CORNERS]
    clear = (abs(doubling[:, None] - main) > CLEARANCE * doubling[:, None]).all(axis=1)
    edges = [np.zeros(1), doubling[clear], doubling[-1:], main]
    gap = unit
    while gap > RESOLVING_POWER * fine:
        gap /= GRADING
        beside = main[:GRADED_CORNERS][gap > NARROWEST * main[:GRADED_CORNERS]]
        edges += [beside - gap, beside + gap]
    return np.unique(np.concatenate(edges).clip(0))


def around(edges: Array, front: Front) -> Array:
    """Put panels as narrow as a front around it."""
    cuts = front.place + front.width * np.append(-BESIDE_A_FRONT, BESIDE_A_FRONT)
    return np.union1d(edges, cuts[(cuts > front.width) & (cuts < edges[-1])])


def refined(edges: Array, scores: Array, corners: Corners = AT_ZERO) -> Array:
    """Cut the panels whose score is above 1, or near the worst."""
    threshold = min(1, scores.max() / NEARLY_WORST)
    marked = (scores > threshold) & (np.diff(edges) > NARROWEST * edges[1:])
    cuts = [_cuts(edges[k], edges[k + 1], scores[k], corners) for k in np.flatnonzero(marked)]
    return np.unique(np.concatenate([edges, *cuts]))


def _cuts(left: float, right: float, score: float, corners: Corners) -> Array:
    """Cut one panel at its main corners and, unless one is near the middle, there too.

    A very bad one with no corner inside is cut finely towards a corner at its end.
    """
    width, margin = right - left, NARROWEST * right / 2
    inside = corners.where((corners.places > left + margin) & (corners.places < right - margin))
    cuts = inside.places[:CORNERS_IN_A_CUT]
    singular = score > SINGULAR_SCORE and not len(cuts)
    if not (abs(cuts - (left + right) / 2) < NEAR_THE_MIDDLE * width).any():
        cuts = np.append(cuts, left + width / 2)
    if singular and left in corners.places:
        cuts = np.append(cuts, left + width * SINGULAR_CUTS)
    if singular and right in corners.places:
        cuts = np.append(cuts, right - width * SINGULAR_CUTS)
    return cuts


def closer(edges: Array, points: list[float]) -> Array:
    """Give each point a panel a few times narrower than the one that it lies in."""
    cuts = [edges]
    for x in points:
        k = min(int(np.searchsorted(edges, x, "right")), len(edges) - 1)
        left, right = edges[k - 1 : k + 1]
        gap = (right - left) / GRADING
        if gap > NARROWEST * right:
            beside = np.array([x - gap, x + gap])
            cuts.append(beside[(beside > left + gap / 2) & (beside < right - gap / 2)])
    return np.unique(np.concatenate(cuts))
