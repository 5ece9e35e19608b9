"""Claims on a lattice, in fixed periods, with premiums that are not on it.

Then a surplus is a lattice point plus a phase, its distance above that point. Ruin depends on the
point alone, and the phase only decides whether a premium is rounded down or up. It moves on by
the same amount whatever the claim, so the phases can be listed step by step, and each step is
exact. For an infinite horizon the list ends once it no longer matters, and from there on
premiums are shared among the nearest points. If the lattice is too fine to solve on, the same steps
are taken on coarser grids.
"""

import math
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ruinlib._inputs import Array
from ruinlib._numerics import TIE, TINY, ranges, snap
from ruinlib.budgets import MOST_MATRIX_ENTRIES
from ruinlib.laws import Empirical, Law, Mixture
from ruinlib.laws.base import Atoms, is_atomic
from ruinlib.laws.empirical import from_atoms
from ruinlib.models import ZERO
from ruinlib.models.chains import least_profit
from ruinlib.solvers import work
from ruinlib.solvers.grid.convolution import WORK_PER_ACTION, Grid, work_for
from ruinlib.solvers.grid.handover import Turning, turning
from ruinlib.solvers.grid.layout import Layout
from ruinlib.solvers.grid.level import STEPS_IN_A_READING, FixedPoint, Level, fixed_point
from ruinlib.solvers.problem import RUIN
from ruinlib.solvers.rounding import FFT_ROUNDING, interpolate
from ruinlib.solvers.steps import Stage, Step

#: Phases that agree to this many decimals are taken as one.
PHASE_DECIMALS = 9
#: A premium is shared among this many nodes to each side of the nearest, which keeps four moments.
SHARING_REACH = 2
#: The hand-over to random rounding, and the far end, may each take this share of the tolerance.
SHARE_OF_HANDOVER = 1 / 3
#: This way is given up if it would take more than this share of the work that is left.
SHARE_OF_WORK = 0.6
#: The work in listing one step's phases, in linking its rows in a new way, and in all that a step
#: takes on a small grid.
WORK_TO_LIST = 25 * work.CALL
WORK_PER_PATTERN = 80 * work.CALL
WORK_PER_STRIDE = 150 * work.CALL


class Stride(NamedTuple):
    """One step between rows that each stand for a state and a phase."""

    rows: int
    #: For each claim, the rows that are reached by paying it.
    payments: dict[Law, Array]
    #: For each premium, in whole periods, the chances from each row to each of those payments.
    chances: dict[int, sparse.csr_array]
    #: For each row after the step: its state, and a row that leads to it.
    states: Array
    parents: Array

    def work(self, cells: int) -> float:
        """Return the work of taking it on a grid."""
        paying = [len(rows) for claim, rows in self.payments.items() if claim != ZERO]
        moving = len(self.chances) * (WORK_PER_ACTION + 2 * work.ELEMENT * self.rows * cells)
        return len(paying) * WORK_PER_ACTION + sum(paying) * work_for(cells) + moving


def applies(layout: Layout) -> bool:
    """Tell whether the periods are fixed, and the question is the plain probability of ruin."""
    fixed = all(np.ptp(move.wait.support()) == 0 or not move.premium for move in layout.moves)
    return fixed and layout.problem.payoff == RUIN and layout.problem.skipped is None


class Phases:
    """The steps between phases for one problem. Call `prepare`, and then `evaluate`."""

    def __init__(self, layout: Layout, period: float) -> None:
        problem = layout.problem
        self._layout, self._period = layout, period
        raised = {step: _on_lattice(step, period) for step in set(layout.steps)}
        self._steps = [raised[step] for step in layout.steps]
        self._randomised = replace(problem, model=problem.model.with_moves(self._steps[0].moves))
        part, whole = np.modf(snap(problem.u / period))
        rounded = part.round(PHASE_DECIMALS)
        _, firsts, self._rows = np.unique(rounded, return_index=True, return_inverse=True)
        self._first_phases, self._centres = part[firsts], period * (whole + 0.5)
        #: The error from ending the list of phases.
        self._handover = np.zeros(len(part))
        self._strides: list[Stride] = []
        self._turning: Turning | None = None
        #: If the phases turn evenly: for each row at the hand-over, its phase less the mean one.
        self._excess = np.zeros(len(firsts))
        if problem.endless and not layout.lattice.keeps_phase:
            self._turning = turning(self._steps[0], period, self._first_phases, problem.u.max())
        #: A grid whose range is long enough, once the steps have been listed.
        self.grid: Grid | None = None

    def prepare(self, grid: Grid) -> None:
        """List the steps, judging on a coarse grid how many it takes, unless they are too many."""
        problem, steps = self._layout.problem, self._steps
        if problem.horizon is None:
            if (found := self._until_handover(grid)) is None:
                return
            grid, count = found
            steps = steps * count
        phases, origins = self._first_phases, np.arange(len(self._first_phases))
        allowed = SHARE_OF_WORK * work.left()
        for stride, after in _strides(steps, problem.state, phases, self._period):
            self._strides.append(stride)
            phases, origins = after, origins[stride.parents]
            allowed -= stride.work(grid.cells)
            if allowed < 0 or stride.rows * grid.cells > MOST_MATRIX_ENTRIES:
                return
        if self._turning:
            self._excess = phases - self._turning.means[origins]
        self.grid = grid

    def forecast(self, grid: Grid) -> float:
        """Forecast the work of `evaluate`."""
        sweeping = sum(stride.work(grid.cells) for stride in self._strides)
        return sweeping + (self._layout.forecast(grid.cells) if self._layout.problem.endless else 0)

    def affords(self, grid: Grid) -> bool:
        """Tell whether there is memory and work enough for a grid."""
        rows = max((stride.rows for stride in self._strides), default=1)
        fits = grid.cells <= self._layout.most_cells and rows * grid.cells <= MOST_MATRIX_ENTRIES
        return fits and self.forecast(grid) < SHARE_OF_WORK * work.left()

    def evaluate(self, grid: Grid) -> Level:
        """Return the answer on a grid whose spacing is the period, or more."""
        layout, problem = self._layout, self._layout.problem
        solution = FixedPoint(np.zeros((problem.model.states, grid.cells)), 0.0, 0.0)
        if problem.horizon is None:
            solution = fixed_point(self._randomised, grid, self._without_phases(grid))
        states = np.full(len(self._first_phases), problem.state)
        values = solution.values[self._strides[-1].states if self._strides else states]
        if self._turning:
            slopes = np.gradient(values, grid.spacing / self._period, axis=1)
            values = values + self._excess[:, None] * slopes
        after = solution.values.copy()
        for stride in reversed(self._strides):
            after[stride.states] = values
            values = _back(stride, grid, values, self._period)
        value, rough = np.zeros((2, len(problem.u)))
        for row, function in enumerate(values):
            here = self._rows == row
            value[here], rough[here] = interpolate(
                function, self._centres[here] / grid.spacing - 0.5
            )
        if grid.spacing == self._period:
            rough[:] = 0
        roundings = len(self._strides) + STEPS_IN_A_READING
        noise = solution.error + FFT_ROUNDING * roundings * abs(values * grid.weights).max()
        error = self._handover + rough + noise * np.exp(-grid.tilt * problem.u)
        examined = {0: layout.steps[0].at_targets(after)}
        value = value + (1 - value) * solution.lost
        paths = layout.unroller.none
        return Level(value, error, grid, paths, values, np.empty(0), examined, solution.lost)

    def _without_phases(self, grid: Grid) -> Step:
        """Return the step after the hand-over. Where ψ is smooth, its premiums add no variance."""
        step = self._steps[0]
        if grid.spacing == self._period and not self._turning:
            return step
        moves = []
        for move in step.moves:
            cells, shares = zip(*_shares(move.premium / grid.spacing).items(), strict=True)
            wait = from_atoms(Atoms(np.array(cells, float), np.array(shares)))  # Some may be < 0.
            moves.append(move._replace(wait=wait, premium=grid.spacing))
        return Step(tuple(moves), step.timing)

    def _until_handover(self, grid: Grid) -> tuple[Grid, int] | None:
        """Return a long enough grid, and the steps after which the phase no longer matters."""
        layout, problem, step = self._layout, self._randomised, self._steps[0]
        if layout.lattice.keeps_phase:
            return grid, 0
        in_profits = 0.0 if self._turning else self._period / least_profit(problem.model)
        cells = (self._centres / grid.spacing).astype(int)
        while True:
            solution = fixed_point(problem, grid, step)
            psi = solution.values + (1 - solution.values) * solution.lost
            allowed = SHARE_OF_HANDOVER * problem.tolerance(psi[problem.state, cells])
            errors = _cost_of_random_rounding(psi, self._period / grid.spacing, in_profits)
            # What is lost at the end is as unsure as ψ is there: twice as much as half way.
            half_way = errors[:, grid.cells // 2].max() / (psi[:, grid.cells // 2].max() + TINY)
            unsure = solution.lost * min(2 * half_way, 1)
            if (unsure <= allowed).all():
                break
            if 2 * grid.cells > layout.most_cells:
                return None
            grid = layout.grid(grid.spacing, 2 * grid.end, "centre", grid.tilt)
        before = abs(errors[problem.state, cells])
        for count in range(int(SHARE_OF_WORK * work.left() / WORK_PER_STRIDE / len(step.moves))):
            error = whole = abs(errors[problem.state, cells])
            if self._turning:
                error = whole * self._turning.share(count, 1 - whole / (before + TINY))
            if (error <= allowed).all():
                self._handover = error + unsure
                return grid, count
            errors, before = step.apply(errors, partial(grid.act, at_ruin=0.0)), whole
        return None


def _on_lattice(step: Step, period: float) -> Step:
    """Raise each claim onto a multiple of `period`, and its premium by as much."""
    raised: dict[Law, tuple[Law, float]] = {}
    for claim in {move.claim for move in step.moves}:
        lowest = float(snap(claim.atoms().values.min() / period))
        rise = period * (math.ceil(lowest) - lowest)
        raised[claim] = (_raised(claim, rise, period) if rise else claim), rise
    one = Empirical([1.0])
    moves = tuple(
        move._replace(
            claim=raised[move.claim][0], wait=one, premium=move.income + raised[move.claim][1]
        )
        for move in step.moves
    )
    return Step(moves, step.timing)


def _raised(claim: Law, rise: float, period: float) -> Law:
    """Raise the atoms. A density that goes on from a long list of them is too far out to matter."""
    parts = [
        Empirical(period * np.rint((part.atoms().values + rise) / period), part.atoms().masses)
        if is_atomic(part)
        else part
        for _, part in claim.parts()
    ]
    return Mixture(parts, [weight for weight, _ in claim.parts()])


class _Table(NamedTuple):
    """A step's moves as columns, in the order of their sources."""

    source: Array
    target: Array
    probability: Array
    #: The premium in periods, and the claim's position in `claims`.
    premium: Array
    claim: Array
    claims: list[Law]


def _table(step: Step, period: float) -> _Table:
    moves = sorted(step.moves, key=lambda move: move.source)
    claims = {claim: k for k, claim in enumerate(dict.fromkeys(move.claim for move in moves))}
    rows = [(m.source, m.target, m.probability, m.premium / period, claims[m.claim]) for m in moves]
    source, target, probability, premium, claim = map(np.array, zip(*rows, strict=True))
    return _Table(source, target, probability, premium, claim, list(claims))


def _strides(
    steps: list[Step], state: int, phases: Array, period: float
) -> Iterator[tuple[Stride, Array]]:
    """Yield the steps between rows, and the phases after each, from a row for each of `phases`."""
    states, slack = np.full(len(phases), state), 0.0
    table_of, known = cache(partial(_table, period=period)), dict[Hashable, Stride]()
    for step in steps:
        work.spend(WORK_TO_LIST)
        table = table_of(step)
        slack += TIE * max(1, table.premium.max())
        ends = (np.searchsorted(table.source, states, side) for side in ("left", "right"))
        sources, moves = ranges(*ends)
        part, whole = np.modf(table.premium[moves])
        carry = np.floor(phases[sources] + part + slack)
        after, entered = phases[sources] + part - carry, table.target[moves]
        keys = 2 * entered + after.round(PHASE_DECIMALS)  # Phases are below 2.
        _, firsts, targets = np.unique(keys, return_index=True, return_inverse=True)
        periods = (whole + carry).astype(int)
        pattern = step, sources.tobytes(), moves.tobytes(), periods.tobytes(), targets.tobytes()
        if pattern not in known:
            known[pattern] = _stride(table, sources, moves, periods, targets, firsts)
        states, phases = entered[firsts], after[firsts]
        yield known[pattern], phases


def _stride(
    table: _Table, sources: Array, moves: Array, periods: Array, targets: Array, firsts: Array
) -> Stride:
    """Return the stride with these links. `firsts` names one that leads to each target."""
    work.spend(WORK_PER_PATTERN)
    count = int(sources[-1]) + 1
    paid, columns = np.unique(table.claim[moves] * len(firsts) + targets, return_inverse=True)
    claims, rows = np.divmod(paid, len(firsts))
    payments = {table.claims[k]: rows[claims == k] for k in dict.fromkeys(claims.tolist())}
    chances = {}
    for premium in dict.fromkeys(periods.tolist()):
        own = periods == premium
        entries = table.probability[moves[own]], (sources[own], columns[own])
        chances[premium] = sparse.csr_array(entries, (count, len(paid)))
    return Stride(count, payments, chances, table.target[moves[firsts]], sources[firsts])


def _back(stride: Stride, grid: Grid, values: Array, period: float) -> Array:
    """Return the ruin probabilities before a stride, given those after it."""
    paid = np.concatenate(
        [
            values[rows] if claim == ZERO else grid.act(Stage("pay", claim), values[rows])
            for claim, rows in stride.payments.items()
        ]
    )
    before = np.zeros((stride.rows, grid.cells))
    for periods, chances in stride.chances.items():
        work.spend(4 * work.CALL + 2 * work.ELEMENT * before.size)
        mixed = chances @ paid
        for cells, share in _shares(periods * (period / grid.spacing)).items():
            before[:, : max(grid.cells - cells, 0)] += share * mixed[:, cells:]
    return before


@lru_cache
def _shares(shift: float) -> dict[int, float]:
    """Share a shift among whole numbers of cells, keeping its mean and, if possible, more moments.

    What sharing adds to a moment depends on how far the shift is off a node, and that changes
    erratically with the spacing, so extrapolation cannot remove it.
    """
    nearest = round(shift)
    if not (off := float(snap(np.array(shift))) - nearest):
        return {nearest: 1.0}
    if not nearest:
        return {0: 1 - off, 1: off}
    reach = min(nearest, SHARING_REACH)
    nodes = range(-reach, reach + 1)
    return {nearest + k: math.prod((off - j) / (k - j) for j in nodes if j != k) for k in nodes}


def _cost_of_random_rounding(psi: Array, in_cells: float, in_profits: float) -> Array:
    """Estimate how far ψ, found with premiums rounded at random, is from ψ at any one phase.

    Ignoring the phase moves the surplus by up to a period. The rounding also adds a variance of up
    to period² / 4 to every step on the way to ruin, which matters if the profit is small. The
    period is given in cells of the grid, and in profits per step.
    """
    fall = abs(np.diff(psi, append=psi[:, -1:]))
    fall[:, 1:] = np.maximum(fall[:, 1:], fall[:, :-1])
    decay = np.arange(psi.shape[1]) * np.minimum(fall / (abs(psi) + TINY), 1)
    return in_cells * fall * (1 + in_profits / 4 * (1 + decay))
