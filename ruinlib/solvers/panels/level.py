"""A problem on one mesh: its solution, its error, and which panels are to blame.

A finite horizon applies the step's matrices repeatedly. An infinite one solves ψ = Lψ, a linear
system. L has many fixed points; taking a surplus beyond the last panel to be safe picks the
least, which is ψ in the limit. The error is estimated by solving twice more on parts of the same
matrices: with lower degrees, and with a shorter range as well.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ruinlib._inputs import Array
from ruinlib._numerics import EPS, TINY, gauss
from ruinlib.models import Move
from ruinlib.models.chains import least_profit
from ruinlib.solvers.far_end import (
    PROBED_STEPS,
    end_effect,
    lost_at_end,
    ruin_from_beyond,
)
from ruinlib.solvers.inversion import invert
from ruinlib.solvers.panels import stairs
from ruinlib.solvers.panels.galerkin import MODES
from ruinlib.solvers.panels.space import TOP_MODES, Panels, Survey
from ruinlib.solvers.problem import TABLE_DEPTH, Answer, Problem
from ruinlib.solvers.scales import Scales
from ruinlib.solvers.second_opinion import Curve, Examiner, examined_steps
from ruinlib.solvers.steps import Action, Step, distinct_moves, stages

#: The shorter range is this many times shorter, unless that would leave out a point.
SHORTENING = 8.0
#: The degrees that were left out of the full solution err about as much as those that it has.
MESH_SAFETY = 2.0
#: Beside a singularity the coefficients fall slowly, and those left out add up to far more. This
#: is multiplied by the fourth power of their fall over three degrees, which counts up to a limit.
SLOW_DECAY_PENALTY = 100.0
SLOWEST_FALL = 0.7
#: A singularity in another panel counts for less, since much of its error cancels on the way.
DISTANT_DECAY_PENALTY = 16.0
#: A stair is up to this many times as high as what it leaves unresolved in a wide panel.
STAIR_SAFETY = 4.0
#: The mesh and the range may take this share of the tolerance; the rest is for time and rounding.
SHARE_OF_MESH = 0.7
#: Each stage rounds by about this much, and a linear system as much as this many steps.
STAGE_ROUNDING = 16 * EPS
STEPS_IN_A_SOLVE = 200
#: The probabilities of the moves from a state miss 1 by about this much.
LEAK_PER_STEP = EPS / 2
#: Iteration has an absolute error, and serves tolerances from this one up.
LEAST_TOLERANCE_TO_ITERATE = 1e-11
#: A path spends up to about this many steps in the first panel, and more in wider ones.
STEPS_IN_FIRST_PANEL = 100
#: A discount of this much in a typical wait has no effect but that of its first derivative.
COMPLEX_STEP = 1e-30
#: Ruin discounted at this rate, over the time, is about as rough as ruin within the time.
REHEARSED_RATE = 3.0


class Errors(NamedTuple):
    """The parts of an error, each of which has its own remedy."""

    mesh: Array
    range: Array
    #: From rounding and from the inversion, which no mesh can cure.
    other: Array

    @property
    def total(self) -> Array:
        """Their sum."""
        return self.mesh + self.range + self.other


class _Solution(NamedTuple):
    """What one space gives."""

    #: The function in the starting state, with a row for each step at which a point starts.
    functions: Array
    #: Its mean near the largest u, in every state and at every step.
    probes: Array


class Level:
    """The problem on one mesh. Nothing is computed until `answer` is called."""

    value: Array
    errors: Errors

    def __init__(self, problem: Problem, steps: list[Step], edges: Array) -> None:
        self.problem, self.steps, self.space = (
            problem,
            steps,
            Panels(edges, penalty=problem.payoff.penalty),
        )
        #: The surpluses at which the second opinion found fault.
        self.suspects: list[float] = []
        self._panel, self._basis = self.space.locate(problem.u)
        self._row = 0 if problem.skipped is None else problem.skipped
        self._rows = 1 if problem.skipped is None else len(steps)
        self._shortening = min(SHORTENING, edges[-1] / edges[self._panel.max() + 1])
        self._survey = Survey(len(edges) - 1)
        self._stages = set.union(*(step.distinct_stages for step in dict.fromkeys(steps)))
        self._examined = examined_steps(steps)
        #: The functions after each step that the second opinion examines.
        self._after: dict[int, Array] = {}

    def answer(self) -> Answer | None:
        """Solve, and set `value` and `errors`. There is no answer if the system is too large."""
        if self.problem.time is None:
            found, other = self._three_ways(self.space, surveyed=True), np.zeros(len(self._panel))
        else:
            found, other = invert(self._transform, self.problem, self._is_resolved)
        self._assess(found, other)
        if not np.isfinite(self.errors.total).all():
            return None
        return Answer(self.problem.estimate(self.value, self.errors.total, "panels"), self._doubt)

    def rehearse(self) -> None:
        """With a time t, set `value` and `errors` from ruin discounted at one rate.

        That shows the mesh's faults for a twentieth of the work of an inversion.
        """
        (found,) = self._transform(np.array([REHEARSED_RATE / (self.problem.time or 1.0)]))
        self._assess(found, np.zeros(len(self._panel)))

    def _assess(self, found: Array, other: Array) -> None:
        self.value, errors = self._judge(found)
        solution = self._survey.note(found[len(self.value) :][: self.space.size], always=True)
        beyond = ruin_from_beyond(self.problem, distinct_moves(self.steps), self.space.edges[-1])
        mesh = np.maximum(errors.mesh, self._lost_stairs(solution))
        self.errors = Errors(mesh, errors.range + beyond, other + self._rounding(solution))

    def _lost_stairs(self, solution: Array) -> Array:
        """Return the error at each u from stairs that the panels have smoothed away."""
        moves = distinct_moves([self.steps[index] for index in self._examined])
        lasting = stairs.lasting(moves, self.space.edges, self.problem.horizon)
        series = abs(solution).reshape(-1, MODES)
        sizes, unresolved = series[:, 0] + TINY, series[:, -TOP_MODES:].sum(axis=1)
        # A path is no likelier to reach a panel than ψ is, over what ψ is there.
        reached = np.minimum(sizes[:, None], sizes) / sizes
        return STAIR_SAFETY * ((lasting * reached) @ unresolved)[self._panel]

    def scores(self, scales: Scales) -> Array:
        """Return, by panel, how much it needs cutting; errors away from u count by their width."""
        edges, least = self.space.edges, abs(self.value).min()
        weights = np.minimum(np.diff(edges) / edges[1:].clip(scales.fine, scales.unit), 1)
        weights[self._panel] = 1
        return weights * self._survey.roughness(
            lambda size: self.problem.tolerance(size.clip(least))
        )

    def _doubt(self) -> Array:
        """Check the stages of the first step, and of a few others, against the laws."""
        problem, space = self.problem, self.space

        def witness(index: int, move: Move) -> list[Curve]:
            step = self.steps[index]
            functions = [step.at_targets(self._after[index])[step.targets.index(move.target)]]
            for stage in stages(move, step.timing):
                functions.append(space.act(stage, functions[-1], problem.payoff.at_ruin))
            return [Curve(partial(space.read, function), space.edges) for function in functions]

        examiner = Examiner(problem, self.value, self.errors.total)
        examiner.from_points(self.steps[0], partial(witness, 0))
        for index in self._examined:
            examiner.from_low(
                self.steps[index], partial(witness, index), problem.u, abs(self.value)
            )
        doubt, self.suspects = examiner.opinion()
        self.errors = self.errors._replace(mesh=self.errors.mesh + doubt)
        return doubt

    def _rounding(self, solution: Array) -> Array:
        """Allow for rounding. A stage adds its change to its input, so where a large input
        becomes a tiny output the digits cancel, alike in all three solutions."""
        sizes, size = self._survey.largest(), abs(self.value)
        shrinkage = np.maximum.accumulate(sizes / (abs(solution[::MODES]) + TABLE_DEPTH))
        cancelled = np.minimum(shrinkage[self._panel] * size, sizes.max())
        accumulated = (len(self.steps) + STEPS_IN_A_SOLVE) * size
        return STAGE_ROUNDING * (accumulated + cancelled) + self._leak() * size

    def _leak(self) -> Array | float:
        """Return the share of the value that rounding a chain's probabilities can lose or add.

        That acts as a discount at each step, and a slow drift takes very many steps to ruin.
        """
        model = self.problem.model
        if model.states == 1 or not self.problem.endless or model.has_interest:
            return 0.0
        claims = [move.claim for move in model.moves()]
        if any(claim.mean() == np.inf for claim in claims) or not (gain := least_profit(model)):
            return 0.0
        distance = self.problem.u + max(claim.magnitude() for claim in claims)
        return LEAK_PER_STEP * distance / abs(gain)

    def _three_ways(self, space: Panels, surveyed: bool) -> Array:
        """Solve in full, with lower degrees, and with a shorter range too.

        Return one vector, which can be inverted as a whole: the values at u, the three solutions,
        and the probes of the last two.
        """
        full = self._solution(space, surveyed).functions
        solutions, probes = np.zeros((3, *full.shape), full.dtype), []
        solutions[0] = full
        parts = space.coarser(), space.coarser(shorter=self._shortening)
        for solution, part in zip(solutions[1:], parts, strict=True):
            solution[:, part.places], probed = self._solution(part, surveyed=False)
            probes.append(probed)
        series = full.reshape(len(full), -1, MODES)[self._row, self._panel]
        return np.concatenate([(series * self._basis).sum(axis=1), solutions.ravel(), *probes])

    def _judge(self, found: Array) -> tuple[Array, Errors]:
        """Return the values in a result of `_three_ways`, and the errors that it shows."""
        count = len(self._panel)
        value, solutions, probes = np.split(
            found, [count, count + 3 * self._rows * self.space.size]
        )
        series = solutions.reshape(3, self._rows, -1, MODES)
        by_degree, by_range = abs(np.diff(series, axis=0)).sum(axis=-1)[:, self._row, self._panel]
        top = abs(series[0, ..., -TOP_MODES:]).sum(axis=-1)
        below_top = abs(series[0, ..., -2 * TOP_MODES : -TOP_MODES]).sum(axis=-1)
        slowness = (top / (below_top + TINY)).clip(max=SLOWEST_FALL) ** 4
        safety = MESH_SAFETY + np.maximum(
            SLOW_DECAY_PENALTY * slowness[self._row, self._panel],
            DISTANT_DECAY_PENALTY * slowness.flat[top.argmax()],
        )
        by_range = np.maximum(by_range, end_effect(self.problem, *probes.reshape(2, -1)))
        return value, Errors(safety * by_degree, by_range, np.zeros(count))

    def _is_resolved(self, found: Array, terms: int) -> bool:
        value, errors = self._judge(found)
        return bool((errors.total <= SHARE_OF_MESH * self.problem.tolerance(value)).all())

    def _transform(self, rates: Array) -> Iterator[Array]:
        spaces = self.space.discounted(self._stages, rates)
        for rate, space in zip(rates, spaces, strict=True):
            yield self._three_ways(space, surveyed=not rate.imag)

    def _solution(self, space: Panels, surveyed: bool) -> _Solution:
        plain = partial(space.act, at_ruin=self.problem.payoff.at_ruin)
        noting = self._survey.watching(plain)
        if self.problem.horizon is None:
            return self._fixed_point(space, plain, noting if surveyed else None)
        return self._sweep(space, noting if surveyed else plain)

    def _sweep(self, space: Panels, act: Action) -> _Solution:
        """Go back from the horizon, a step at a time."""
        values, rows, probes = self._at_horizon[:, space.places], [], []
        for k, step in reversed(list(enumerate(self.steps))):
            if k in self._examined:
                self._after.setdefault(k, values.real)
            values = step.apply(values, act)
            if k < PROBED_STEPS:
                probes.append(values[:, self._panel.max() * space.modes].copy())
            if k < self._rows:
                rows.append(values[step.sources.index(self.problem.state)])
        return _Solution(np.array(rows[::-1]), np.concatenate(probes))

    @cached_property
    def _at_horizon(self) -> Array:
        """The coefficients of the functions that the last step starts from."""
        targets, payoff, edges = self.steps[-1].targets, self.problem.payoff, self.space.edges
        if payoff.at_horizon is None:
            return np.zeros((len(targets), self.space.size))
        nodes, _, analyse = gauss(2 * MODES)
        points = (edges[:-1, None] + np.outer(np.diff(edges), (nodes + 1) / 2)).ravel()
        values = np.array([payoff.at_horizon(points, j) for j in targets]).reshape(-1, len(nodes))
        return self._survey.note((values @ analyse[:MODES].T).reshape(len(targets), -1))

    def _per_step(self, space: Panels, psi: Array) -> Array:
        """Return what one step adds to the mean payoff: its count or its time, if ruin follows."""
        payoff, (step,) = self.problem.payoff, self.steps
        if payoff.timed:
            nudged = Panels(space.edges, space.modes, self._nudged)
            return -step.apply(psi, nudged.act).imag / self._nudge
        if payoff.counted_state is None:
            return psi
        return psi * (np.arange(len(psi)) == payoff.counted_state)[:, None]

    @cached_property
    def _nudge(self) -> float:
        moves = (self.problem.timekeeper or self.problem.model).moves()
        return COMPLEX_STEP / max(move.wait.magnitude() for move in moves)

    @cached_property
    def _nudged(self) -> Panels:
        """The space with a discount so slight that its imaginary part is a derivative."""
        return next(self.space.discounted(self._stages, np.array([self._nudge * (1 + 1j)])))

    def _fixed_point(self, space: Panels, act: Action, noting: Action | None) -> _Solution:
        """Solve for an infinite horizon, and show `noting` the functions within a step."""
        problem, (step,) = self.problem, self.steps
        source = step.apply(np.zeros((len(step.targets), space.size)), act)
        values = psi = space.solve(
            step, source, absolute=problem.atol >= LEAST_TOLERANCE_TO_ITERATE
        )
        if problem.payoff.per_step:
            values = space.solve(step, self._per_step(space, psi))
        if noting:
            self._after[0] = psi.real
            step.apply(values, noting)
            if problem.payoff.per_step:  # Errors in ψ are summed over every step in their panel.
                visits = STEPS_IN_FIRST_PANEL * np.diff(space.edges) / space.edges[1]
                self._survey.note(psi * np.repeat(visits, MODES))

        lost = lost_at_end(
            problem, space.edges[-1], lambda law, shares: space.overlap_with_tail(shares @ psi, law)
        )
        values = values * (1 - lost)
        values[:, :: space.modes] += lost
        probes = values[:, self._panel.max() * space.modes]
        if problem.model.has_interest and problem.ultimate:
            # A rare state of losses can undo any gain, so ψ must be small at the end in them all.
            there = np.zeros(len(values))
            if space.edges[-1] == self.space.edges[-1]:
                end = len(space.coarser(shorter=self._shortening).edges) - 1
                there = values[:, min(end, len(space.edges) - 2) * space.modes]
            probes = np.append(probes, there * (1 - probes[problem.state]))
        return _Solution(values[[problem.state]], probes)
