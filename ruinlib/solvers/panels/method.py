"""Any model, at any horizon: polynomials on panels that adapt to the answer."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ruinlib._inputs import Array
from ruinlib.budgets import MOST_MATRIX_ENTRIES, MOST_PANELS
from ruinlib.solvers import work
from ruinlib.solvers.inversion import FIRST_TERMS
from ruinlib.solvers.netting import netted
from ruinlib.solvers.panels import galerkin, mesh
from ruinlib.solvers.panels.galerkin import MODES
from ruinlib.solvers.panels.level import SHARE_OF_MESH, SHORTENING, Level
from ruinlib.solvers.panels.space import WORK_PER_ENTRY
from ruinlib.solvers.problem import Attempt, Problem
from ruinlib.solvers.scales import Scales, break_even, scales
from ruinlib.solvers.steps import Step, distinct_moves, plan

#: The shorter range starts at twice the largest u, and at least this many typical steps.
FIRST_RANGE = 8.0
#: Corners are sought in the moves of this many steps; the second opinion watches for others.
STEPS_WITH_CORNERS = 50
#: Below this tolerance the first mesh is rarely enough, so the first refinement is made at once.
TIGHT_TOLERANCE = 3e-7
#: The range is extended if its error takes this share of the tolerance, and is this many times
#: the mesh's: a rough mesh makes two ranges differ too.
SHARE_OF_RANGE = 1 / 6
RANGE_EVIDENCE = 8.0
#: It is extended by panels that end at these multiples of it: wide ones, since ψ is smooth there.
EXTENSION = 3.0 ** np.arange(1, 5)
#: A range of this many typical steps would have exhausted any tail that can be exhausted.
LONGEST_RANGE = 1e60
#: A mesh whose error is this share of the value has reached the level of rounding.
ROUNDING_LEVEL = 1e-14
#: Besides those of the stages, about this many matrices are held while a system is solved.
SPARE_MATRICES = 3
#: With a time, up to this many meshes are refined without an inversion. A mesh that is still too
#: rough may never do, and its estimate is then better than none.
MOST_REHEARSALS = 4
#: A mesh whose inversion takes more than this share of the work left may be the last affordable.
SHARE_TO_REHEARSE = 0.1
#: Solving for an infinite horizon costs about as much as this many steps for each state.
STEPS_LIKE_A_SOLVE = 10


def obstacle(problem: Problem) -> str | None:
    """Say why the method does not apply, if so."""
    return "it gives no proof" if problem.guaranteed else None


def solve(problem: Problem) -> Iterator[Attempt]:
    """Solve on a mesh; cut the panels to blame, or extend the range, and solve again."""
    problem = netted(problem)
    if problem.time and problem.model.homogeneous and _is_long(problem):
        problem = replace(problem, horizon=None)  # The discount alone keeps the time.
    steps = plan(problem)
    sizes = scales(problem, steps)
    reach = max(FIRST_RANGE * sizes.unit, 4 * sizes.long, 2 * problem.u.max())
    moves = distinct_moves(steps[:STEPS_WITH_CORNERS])
    corners = mesh.find_corners(problem, moves, sizes.fine, reach)
    edges = _first_mesh(problem, sizes, SHORTENING * reach, corners)
    if problem.endless and (front := break_even(problem, sizes.unit)):
        edges = mesh.around(edges, front)
    matrices = len(steps[0].distinct_stages) + SPARE_MATRICES
    most = min(MOST_PANELS, (MOST_MATRIX_ENTRIES / matrices) ** 0.5 / MODES)
    rehearsals = MOST_REHEARSALS if problem.time else 0
    while len(edges) <= most and edges[-1] < LONGEST_RANGE * sizes.long:
        level, size = Level(problem, steps, edges), f"{len(edges) - 1} panels"
        forecast = _forecast(problem, steps, edges, 2 * FIRST_TERMS if problem.time else 1)
        if rehearsals and forecast < SHARE_TO_REHEARSE * work.left():
            yield Attempt(
                f"{size}, at one rate", _forecast(problem, steps, edges, 1), level.rehearse
            )
            rehearsals -= 1
            if not (level.errors.mesh > problem.tolerance(level.value)).any():
                rehearsals = 0
                continue
        else:
            yield Attempt(size, forecast, level.answer)
        errors, allowed = level.errors, problem.tolerance(level.value)
        enough = np.maximum(SHARE_OF_MESH * allowed, ROUNDING_LEVEL * abs(level.value))
        resolved = (errors.mesh + errors.range <= enough).all()
        if not np.isfinite(errors.total).all() or (resolved and (errors.other > allowed).any()):
            return
        short = errors.range > np.maximum(SHARE_OF_RANGE * allowed, RANGE_EVIDENCE * errors.mesh)
        if (errors.mesh > SHARE_OF_MESH * allowed / 2).any() or not short.any():
            edges = mesh.closer(mesh.refined(edges, level.scores(sizes), corners), level.suspects)
        if short.any():
            edges = np.append(edges, edges[-1] * EXTENSION)
        if len(edges) == len(level.space.edges):
            return


def _is_long(problem: Problem) -> bool:
    """Tell whether the steps that can come in time cost more than one linear system."""
    return (problem.horizon or 0) > STEPS_LIKE_A_SOLVE * problem.model.states


def _first_mesh(problem: Problem, sizes: Scales, reach: float, corners: mesh.Corners) -> Array:
    edges = mesh.graded(sizes.unit, reach, corners, sizes.fine)
    if problem.atol >= TIGHT_TOLERANCE:
        return edges
    holding = np.searchsorted(edges, problem.u, "right")
    return np.union1d(edges, [*(edges[holding] + edges[holding - 1]) / 2, 4 * edges[-1]])


def _forecast(problem: Problem, steps: list[Step], edges: Array, rates: int) -> float:
    """Forecast the work of a level: building the matrices, then two or three solutions.

    All but the claims' matrices are needed for each rate of discount.
    """
    size, different = (len(edges) - 1) * MODES, list(dict.fromkeys(steps))
    stages = set.union(*(step.distinct_stages for step in different))
    building = sum(
        galerkin.cost(edges, len(stage.law.atoms().values)) * (1 if stage.kind == "pay" else rates)
        for stage in stages
    )
    if problem.horizon is None:
        solving = steps[0].actions * work.PRODUCT * size**3
    else:
        solving = sum(step.passes for step in steps) * (4 * work.CALL + WORK_PER_ENTRY * size**2)
        solving += sum(step.actions for step in steps) * work.PRODUCT * size**2
    return building + 2 * rates * solving
