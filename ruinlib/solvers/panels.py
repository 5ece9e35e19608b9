"""Any model, at any horizon: polynomials on panels that adapt to the answer.

A finite horizon applies the step's matrices repeatedly. An infinite one solves ψ = Lψ, a linear
system. L has many fixed points; taking a surplus beyond the last panel to be safe picks the
least, which is ψ in the limit. The error is estimated by solving twice more on parts of the same
matrices: with lower degrees, and with an eighth of the range as well.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np
from numpy.polynomial.legendre import legvander

from ruinlib._inputs import Array
from ruinlib._numerics import EPS, TIE, gauss
from ruinlib.estimate import Estimate
from ruinlib.models import money_unit
from ruinlib.solvers import galerkin, mesh
from ruinlib.solvers.blocks import solve_blocks
from ruinlib.solvers.far_end import flux_weights
from ruinlib.solvers.galerkin import MODES
from ruinlib.solvers.inversion import invert
from ruinlib.solvers.problem import Problem
from ruinlib.solvers.steps import Action, Chain, Stage, Step, distinct_moves, plan

MOST_PANELS = 240
#: The limit on the entries of all matrices together.
MOST_ENTRIES = 4e7
_LOWER_MODES = 9


def obstacle(problem: Problem) -> str | None:
    return "it gives no proof" if problem.guaranteed else None


def solve(problem: Problem) -> Iterator[Estimate]:
    steps = plan(problem.model, [problem.state], 1, problem.horizon)
    chains = list(dict.fromkeys(chain for step in dict.fromkeys(steps) for chain in step.chains))
    unit = money_unit(distinct_moves(steps[:50]))
    reach = 16 * max(4 * unit, problem.u.max())
    least = min(1e-4, 10 * (problem.atol or 1e-3 * problem.rtol))
    fixed = mesh.corners(chains[:24], unit, reach / 8, min(problem.horizon or 40, 40), least)
    edges, stretch = mesh.graded(unit, reach, fixed), 4
    matrices = len({stage for chain in chains for stage in chain})
    matrices += len(steps[0].moves) if problem.horizon is None else 0
    most = min(MOST_PANELS, np.sqrt(MOST_ENTRIES / matrices) / MODES) / (2 if problem.time else 1)
    for _ in range(40):
        if len(edges) > most or edges[-1] > 1e60 * unit:
            return
        level = _Level(problem, steps, edges, unit)
        value, near, far, rest = level.answer()
        yield problem.estimate(value, near + far + rest, "panels")
        allowed = problem.tolerance(value)
        if (rest > allowed).any() and (near + far < rest / 4)[rest > allowed].all():
            return
        if (near > allowed / 3).any() or not (far > allowed / 6).any():
            edges = mesh.refined(edges, level.scores(value), fixed)
        if (far > np.maximum(allowed / 6, near)).any():
            edges = np.append(edges, edges[-1] * 3.0 ** np.arange(1, stretch))
            stretch = min(stretch + 2, 10)
        if len(edges) == len(level.edges):
            return


class _Level:
    """The problem on one mesh."""

    def __init__(self, problem: Problem, steps: list[Step], edges: Array, unit: float) -> None:
        self.problem, self.steps, self.edges, self.unit = problem, steps, edges, unit
        self.stages = {s for step in dict.fromkeys(steps) for chain in step.chains for s in chain}
        self.tails = {s: galerkin.tail(edges, s.law) for s in self.stages if s.kind == "pay"}
        self.changes = {s: galerkin.pay(edges, s.law) for s in self.tails}
        self.changes |= {s: galerkin.grow(edges, s.law) for s in self.stages if s.kind == "grow"}
        self.panel = np.searchsorted(edges, problem.u + TIE * (problem.u + unit), "right") - 1
        place = (problem.u - edges[self.panel]) / np.diff(edges)[self.panel]
        self.basis = legvander(2 * place - 1, MODES - 1)
        #: The shapes (panels, modes) of the solution and of its two coarser versions.
        count, short = (
            len(edges) - 1,
            int(np.searchsorted(edges, edges[-1] / 8 * (1 + TIE), "right")) - 1,
        )
        self.shapes = [
            (count, MODES),
            (count, _LOWER_MODES),
            (max(short, self.panel.max() + 1), _LOWER_MODES),
        ]
        self.seen: list[Array] = []

    def answer(self) -> tuple[Array, Array, Array, Array]:
        """Return the values at u, and their errors from the mesh, from its end, and otherwise."""
        if self.problem.time is None:
            row, rest = next(self._transform(np.zeros(1))), np.zeros(len(self.panel))
        else:
            row, rest = invert(self._transform, self.problem)
        value = row[: len(self.panel)]
        full, lower, short = row[len(value) :].reshape(3, -1, MODES)
        self._note(full)
        near, far = (
            abs(change).sum(axis=1)[self.panel] for change in (full - lower, lower - short)
        )
        return value, 2 * near, 3 * far, rest + 1e3 * EPS * abs(value)

    def scores(self, value: Array) -> Array:
        """Return, by panel, the unresolved part of every function met, over what is allowed."""
        size, rough = np.concatenate(self.seen, axis=1)
        scores = (rough / self.problem.tolerance(np.maximum(size, abs(value).min()))).max(axis=0)
        weights = np.minimum(np.diff(self.edges) / self.unit, 1)
        weights[self.shapes[2][0] :] *= 1e-2
        weights[self.panel] = 1
        return scores * weights

    def _note(self, functions: Array) -> None:
        series = abs(functions).reshape(-1, len(self.edges) - 1, MODES)
        self.seen.append(np.array([series[..., 0], series[..., _LOWER_MODES:].sum(axis=-1)]))

    def _transform(self, rates: Array) -> Iterator[Array]:
        """Yield, for each discount rate, the values at u and then the three solutions."""
        waits = [stage for stage in self.stages if stage.kind == "collect"]
        matrices = [galerkin.collect(self.edges, s.law, s.factor, rates) for s in waits]
        for rate, *collecting in zip(rates, *matrices, strict=True):
            changes = self.changes | dict(zip(waits, collecting, strict=True))
            solutions = np.zeros((3, *self.shapes[0]), rates.dtype)
            for solution, (panels, modes) in zip(solutions, self.shapes, strict=True):
                keep = (MODES * np.arange(panels)[:, None] + np.arange(modes)).ravel()
                watch = modes == MODES and rate.imag == 0
                solution[:panels, :modes] = self._solution(changes, keep, watch).reshape(
                    panels, modes
                )
            yield np.append((solutions[0, self.panel] * self.basis).sum(axis=1), solutions)

    def _solution(self, changes: dict[Stage, Array], keep: Array, watch: bool) -> Array:
        """Solve with the basis functions `keep`; with `watch`, note how rough each stage is."""
        problem, step = self.problem, self.steps[0]
        if len(keep) < self.shapes[0][0] * MODES:
            changes = {stage: change[keep][:, keep] for stage, change in changes.items()}
        tails = {stage: problem.penalty * tail[keep] for stage, tail in self.tails.items()}

        def act(stage: Stage, values: Array) -> Array:
            result = values + values @ changes[stage].T + tails.get(stage, 0)
            if watch:
                self._note(result)
            return result

        values = self._terminal()[:, keep]
        if problem.horizon is not None:
            for k, each in enumerate(reversed(self.steps)):
                watch = watch and k < 50  # Later steps only repeat these shapes, more smoothly.
                values = each.apply(values, act)
            return values[0]
        blocks = {}
        products: dict[Chain, Array] = {}
        for move, chain in zip(step.moves, step.chains, strict=True):
            if chain not in products:
                products[chain] = reduce(lambda a, b: a + b + b @ a, (changes[s] for s in chain))
            blocks[move.source, move.target] = move.probability, products[chain]
        watching, watch = watch, False
        values = solve_blocks(blocks, step.apply(values, act))
        if watch := watching:
            step.apply(values[step.targets], act)
        return self._normalised(values, act, keep)[problem.state]

    def _terminal(self) -> Array:
        """Return the coefficients of the function that the last step starts from."""
        targets, terminal = self.steps[-1].targets, self.problem.terminal
        if terminal is None:
            return np.zeros((len(targets), (len(self.edges) - 1) * MODES))
        nodes, _, analyse = gauss(2 * MODES)
        points = self.edges[:-1, None] + np.outer(np.diff(self.edges), (nodes + 1) / 2)
        values = np.array([terminal(points.ravel(), j) for j in targets]).reshape(-1, len(nodes))
        self._note(series := values @ analyse[:MODES].T)
        return series.reshape(len(targets), -1)

    def _normalised(self, values: Array, act: Action, keep: Array) -> Array:
        """With a heavy tail, which no range exhausts, fix the far end by the flux identity."""
        heavy = any(stage.law.mgf_limit() == 0 for stage in self.tails)
        if not (heavy and (flux := flux_weights(self.problem))):
            return values
        gain, weights = flux
        norms = galerkin.inverse_norms(self.edges)[keep]
        through = 0.0
        for (claim, wait, premium), shares in weights.items():
            waiting = galerkin.tail(self.edges / premium, wait)[keep] / norms
            ruined = act(Stage("pay", claim), (shares @ values)[None] / shares.sum())[0]
            through += shares.sum() * (premium * wait.mean() - ruined @ waiting)
        result = values * (gain / through)
        result[:, keep % MODES == 0] += 1 - gain / through
        return result
