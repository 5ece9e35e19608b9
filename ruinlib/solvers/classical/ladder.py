"""Phase-type claims without interest: the matrix-analytic method, exact up to rounding.

Lay the claims end to end, so that the record deficit grows through their phases. Let A[i] be the
law of the phase in which the first record is set from state i. The phase at the record level is
then a Markov process with generator Q = T + t A, where t ends a claim and names the next state:

    A[i] = Σ_j p_ij α_ij E exp(Q c T_ij),        ψ_i(u) = A[i] exp(Qu) 1.

Iterating the first equation crawls at low loadings. But Q is known to have the eigenvalue -R,
the adjustment coefficient; imposing that at each pass removes the slow mode, and Anderson's
acceleration removes the rest. See Asmussen and Albrecher, Ruin Probabilities (2010).

With a time, each wait is discounted by exp(-qT), which puts Qc - q in the place of Qc. Each term
of the Laplace inversion is then one such problem, started from the solution of the last or, for
phase-type waits, from that of `riccati`.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ruinlib._inputs import Array
from ruinlib._numerics import EPS, TINY, curve_by_entries, matrix_exponential_curve
from ruinlib.budgets import MOST_PHASES
from ruinlib.laws import Law
from ruinlib.models import Model, mgf_limit
from ruinlib.models.chains import closed_classes, least_profit, mixing_time, profit, stationary
from ruinlib.models.exponents import adjustment_coefficient, mgf_matrix, perron_vector
from ruinlib.solvers import work
from ruinlib.solvers.classical import contours, riccati
from ruinlib.solvers.classical.arrivals import arrivals_of
from ruinlib.solvers.classical.poisson import poisson_rate
from ruinlib.solvers.classical.waiting import is_erlang, kind, waiting
from ruinlib.solvers.problem import RUIN, Answer, Attempt, Problem
from ruinlib.solvers.rounding import Approximation
from ruinlib.solvers.steps import Map

#: A few operations round by this much, and the matrix exponential by this much, relatively.
ROUNDING = 4 * EPS
CURVE_ROUNDING = 64 * EPS
#: A pass, with its quadrature over the wait, errs by this much.
PASS_ROUNDING = 16 * EPS
#: A row of A errs in proportion to its sum, which shows if a phase this rare outlasts the others.
RARE_PHASE = 1e-3
#: An iteration that ends with a larger error than this has not converged, and its error is a guess.
CONVERGED = 1e-6
#: The entries of A are probabilities. The result may stray outside by the first of these, and an
#: accelerated pass by the next two, below and above, before the acceleration is restarted.
RESULT_SLACK, SLACK_BELOW, SLACK_ABOVE = 1e-12, 1e-3, 1e-9
#: Anderson's acceleration mixes this many passes.
REMEMBERED_PASSES = 30
#: It makes at most this many passes. It stops after this many without progress, or after a few if
#: the change is already near rounding.
MOST_PASSES, PATIENCE, FINAL_PATIENCE, NEAR_ROUNDING = 400, 60, 3, 1e-13
#: The passes that a solve usually takes.
TYPICAL_PASSES = 20
#: The last change understates the distance to the fixed point.
ITERATION_SAFETY = 8.0
#: Closer than this to the mgf's pole, R is too ill-conditioned to impose.
NEAR_THE_POLE = 0.9
#: With this discount in a step, A is easily found from nothing. A smaller one is reached from it
#: by steps of this factor.
EASY_DISCOUNT, DESCENT = 0.02, 4.0


class _Phases(NamedTuple):
    """The phases of each pair of a state entered and a claim, laid side by side."""

    #: T, and t with a column for each state.
    within: Array
    exits: Array
    #: For each move, α.
    entries: Array

    @property
    def speed(self) -> float:
        """The greatest rate at which a phase is left."""
        return -min(self.within.diagonal().tolist())


class _Group(NamedTuple):
    """The moves with one kind of wait. Those with one source, wait and premium share a row."""

    waits: list[Law]
    premiums: Array
    #: Whether each state is the source of each row.
    sources: Array
    #: The chances of entering each phase, and then each state with no claim at all.
    rows: Array


class _Ladder(NamedTuple):
    """A, its relative error, and the error that it leaves in the rate of decay."""

    matrix: Array
    error: float
    drift: float


class _Deflation(NamedTuple):
    """A rescaling of A that gives Q the eigenvalue -R."""

    pin: Map
    #: R and its rounding error, or 0 if it is not imposed.
    decay: float = 0.0
    drift: float = 0.0
    #: If it is not: the relative error in A that the slow mode builds up from rounding.
    error: float = 0.0


def obstacle(problem: Problem) -> str | None:
    """Say why the method does not apply, if so."""
    model = problem.model
    in_time = problem.time is not None and problem.payoff == RUIN and model.homogeneous
    if problem.guaranteed or not (problem.ultimate or in_time) or model.has_interest:
        return "it estimates ruin for ever or within a time, without interest"
    if in_time and any(move.wait.atoms().values.size for move in model.moves()):
        return "with a time, it needs waits that have a density"
    blocks = {(move.target, move.claim) for move in problem.model.moves()}
    sizes = [len(form.alpha) for _, claim in blocks if (form := claim.phase_form())]
    if len(sizes) < len(blocks) or not 0 < sum(sizes) <= MOST_PHASES:
        return f"it needs phase-type claims, with at most {MOST_PHASES} phases in all"
    return None


def solve(problem: Problem) -> Iterator[Attempt]:
    """Find A, in closed form for Poisson arrivals and else by iteration, and read ψ from it."""
    phases = _phases(problem.model)
    size = len(phases.within)
    forecast = TYPICAL_PASSES * work.PRODUCT * size**3
    if problem.time is None:
        yield Attempt(f"{size} phases", forecast, partial(_answer, problem, phases))
    else:
        discounted = _Discounted(problem, phases)
        yield from contours.attempts(problem, discounted.at, "ladder", discounted.work)


def _answer(problem: Problem, phases: _Phases) -> Answer | None:
    model, u = problem.model, problem.u
    if rate := poisson_rate(model):
        # A = (λ / c) α (-T)⁻¹. For a few phases, NumPy's checks cost more than LAPACK's solving.
        _, _, solution, _ = lapack.dgesv(phases.within.T, phases.entries.T)
        ladder = _Ladder(solution.T * (-rate / model.moves()[0].premium), ROUNDING, 0.0)
    else:
        ladder = _iterate(model, phases)
        if not _is_solution(ladder.matrix, ladder.error):
            return None
    generator, ones = phases.within + phases.exits @ ladder.matrix, np.ones(len(phases.within))
    row = ladder.matrix[problem.state]
    value = matrix_exponential_curve(row, generator, ones, u)
    drift = ladder.drift + 2 * ROUNDING * phases.speed
    error = abs(value) * (ladder.error + CURVE_ROUNDING + drift * u)
    chances = row.tolist()
    if min(chances) < RARE_PHASE * sum(chances):
        from_any_phase = abs(matrix_exponential_curve(ones, generator, ones, u))
        error += (ladder.error + ROUNDING) * sum(chances) * from_any_phase
    return Answer(problem.estimate(value, error, "ladder"))


class _Discounted:
    """Ruin discounted at one rate after another."""

    def __init__(self, problem: Problem, phases: _Phases) -> None:
        self._state, self._phases = problem.state, phases
        self._groups = _groups(problem.model, phases)
        self._shortest_wait = min(move.wait.magnitude() for move in problem.model.moves())
        size, rows = len(phases.within), sum(len(group.rows) for group in self._groups)
        #: A forecast for one rate.
        self.work = TYPICAL_PASSES * (30 * work.CALL + rows * size**3) + 60 * size * len(problem.u)
        self._nothing = np.zeros((problem.model.states, len(phases.within)), complex)
        self._rate, self._ladder = 0j, self._nothing
        self._arrivals = arrivals_of(problem.model)
        self._targets = np.array([move.target for move in problem.model.moves()])

    def at(self, rate: complex, u: Array) -> Approximation:
        """Return E exp(-rate τ) at each u."""
        if self._rate.real != rate.real:
            self._approach(2 * rate)
        ladder, change = self._solve(rate, self._ladder)
        # Rounding in a pass acts as a change of the rate, and the last rate shows how A feels that.
        moved = abs(ladder - self._ladder).sum() / (abs(ladder).sum() + TINY)
        error = change + ROUNDING * (1 + moved / abs(rate - self._rate) / self._shortest_wait)
        self._rate, self._ladder = rate, ladder
        within, exits, _ = self._phases
        size = len(within)
        work.spend(40 * work.CALL + 20 * size**3 + 60 * size * len(u))
        row, generator = ladder[self._state], within + exits @ ladder
        rare = abs(ladder).sum(axis=0) < RARE_PHASE * abs(ladder).sum()
        if rare.any():
            value = curve_by_entries(row, generator, np.ones(size), u)
            unsettled = rare * self._unsettled(rate, ladder)
            unknown = abs(curve_by_entries(unsettled, generator, np.ones(size), u))
        else:
            value, unknown = matrix_exponential_curve(row, generator, np.ones(size), u), np.zeros(1)
        drift = error * abs(exits @ ladder).sum(axis=1).max() + ROUNDING * self._phases.speed
        return Approximation(value, abs(value) * (error + ROUNDING + drift * u) + unknown)

    def _unsettled(self, rate: complex, ladder: Array) -> Array:
        """Return how far each column may be from its limit: the iteration watched only the large.

        The discount takes a share of about qT off that distance at each pass. Waits other than
        Erlang ones are applied through eigenvectors, which round all columns by the same amount.
        """
        residual = abs(_pass(self._groups, self._phases, rate)(ladder) - ladder).sum(axis=0)
        distance = ITERATION_SAFETY * residual * (1 + 1 / (rate.real * self._shortest_wait))
        if all(is_erlang(group.waits[0]) for group in self._groups):
            return distance
        return distance + ROUNDING * abs(ladder).sum()

    def _approach(self, rate: complex) -> None:
        """Come down to a rate from larger ones, since a small one has a false solution nearby."""
        above = math.log(EASY_DISCOUNT / abs(rate) / self._shortest_wait, DESCENT)
        self._rate, self._ladder = rate, self._nothing
        for power in range(max(math.ceil(above), 0), -1, -1):
            self._ladder = self._solve(rate * DESCENT**power, self._ladder).value

    def _solve(self, rate: complex, guess: Array) -> Approximation:
        """Return A and its relative error. Only one solution has rows smaller than 1."""
        if self._arrivals and riccati.is_worthwhile(self._arrivals):
            guess = riccati.ladder_matrix(self._arrivals, *self._phases, self._targets, rate)
        ladder, error = _anderson(_pass(self._groups, self._phases, rate), guess)
        if not _is_solution(ladder, error):
            raise contours.NoTransform
        return Approximation(ladder, np.array(error))


def _is_solution(ladder: Array, error: float) -> bool:
    """Tell whether an iteration has converged, and to the true A."""
    return error < CONVERGED and _is_substochastic(ladder, RESULT_SLACK, RESULT_SLACK)


def _is_substochastic(matrix: Array, below: float, above: float) -> bool:
    if np.iscomplexobj(matrix):
        matrix = abs(matrix)
    return bool(matrix.min() > -below and matrix.sum(axis=1).max() < 1 + above)


def _phases(model: Model) -> _Phases:
    moves = model.moves()
    forms = {(move.target, move.claim): move.claim.phase_form() for move in moves}
    size = sum(len(form.alpha) for form in forms.values() if form)
    within, exits = np.zeros((size, size)), np.zeros((size, model.states))
    starts, at = {}, 0
    for (target, claim), form in forms.items():
        assert form is not None
        alpha, generator = form
        span, at = slice(at, at + len(alpha)), at + len(alpha)
        within[span, span], exits[span, target] = generator, -generator.sum(axis=1)
        starts[target, claim] = np.zeros(size)
        starts[target, claim][span] = alpha
    return _Phases(within, exits, np.array([starts[move.target, move.claim] for move in moves]))


def _groups(model: Model, phases: _Phases) -> list[_Group]:
    groups: dict[Law, dict[tuple[int, Law, float], Array]] = defaultdict(dict)
    size = len(phases.within)
    for move, entry in zip(model.moves(), phases.entries, strict=True):
        row = groups[kind(move.wait)].setdefault(
            (move.source, move.wait, move.premium), np.zeros(size + model.states)
        )
        row[:size] += move.probability * entry
        if (no_claim := 1 - entry.sum()) > ROUNDING:
            row[size + move.target] += move.probability * no_claim
    return [
        _Group(
            [wait for _, wait, _ in rows],
            np.array([premium for _, _, premium in rows]),
            np.equal.outer(np.arange(model.states), [source for source, _, _ in rows]),
            np.array(list(rows.values())),
        )
        for rows in groups.values()
    ]


def _pass(groups: list[_Group], phases: _Phases, rate: complex = 0.0) -> Map:
    """Return the map whose fixed point is A."""
    size, speed = len(phases.within), phases.speed
    waits = [waiting(group.waits, group.premiums, speed, rate) for group in groups]

    def improve(ladder: Array) -> Array:
        generator = phases.within + phases.exits @ ladder
        result = np.zeros_like(ladder)
        for (_, _, sources, rows), wait in zip(groups, waits, strict=True):
            result += sources @ wait(rows[:, :size] + rows[:, size:] @ ladder, generator)
        return result

    return improve


def _iterate(model: Model, phases: _Phases) -> _Ladder:
    size, speed = len(phases.within), phases.speed
    improve, deflation = _pass(_groups(model, phases), phases), _deflation(model, phases)
    start = np.zeros((model.states, size))
    ladder, error = _anderson(lambda ladder: deflation.pin(improve(ladder)), start)
    error += deflation.error + ROUNDING * mixing_time(model)  # The last is for a rare switch.
    drift = deflation.drift + error * (deflation.decay or speed)
    # An error in R also acts over the deficit at ruin, which is at most this on average.
    distance = np.linalg.solve(-phases.within, np.ones(size)).max()
    if deflation.decay:  # Several claims may add to it, and the chance of survival shows how far.
        distance = max(distance, (1 - ladder.sum(axis=1).min()) / deflation.decay)
    return _Ladder(ladder, error + deflation.drift * distance, drift)


def _deflation(model: Model, phases: _Phases) -> _Deflation:
    members = closed_classes(model)[0]
    try:
        decay = adjustment_coefficient(model)
    except ValueError:
        return _undeflated(model)
    if len(members) < model.states or decay > NEAR_THE_POLE * mgf_limit(model.moves()):
        return _undeflated(model)
    by_state, identity = perron_vector(mgf_matrix(model, decay)), np.eye(len(phases.within))
    by_phase = np.linalg.solve(-phases.within - decay * identity, phases.exits @ by_state)

    def pin(ladder: Array) -> Array:
        reached = ladder @ by_phase
        factors = np.divide(by_state, reached, out=np.ones(len(ladder)), where=reached > 0)
        return ladder * factors[:, None]

    gain = profit(model.moves(), stationary(model, members))
    return _Deflation(pin, decay, ROUNDING * (np.sqrt(model.states) / gain + decay))


def _undeflated(model: Model) -> _Deflation:
    """Leave the slow mode in. A pass then takes only the profit's share of the income off it."""
    income = max(move.income for move in model.moves())
    return _Deflation(np.copy, error=PASS_ROUNDING * income / (abs(least_profit(model)) + TINY))


def _anderson(improve: Map, point: Array) -> tuple[Array, float]:
    """Find a fixed point; return it and an estimate of its relative error."""
    images: list[Array] = []
    residuals: list[Array] = []
    best, least_change, stalled = point, np.inf, 0
    for _ in range(MOST_PASSES):
        image = improve(point)
        images = [*images[-REMEMBERED_PASSES:], image.ravel()]
        residuals = [*residuals[-REMEMBERED_PASSES:], (image - point).ravel()]
        work.spend(25 * work.CALL + 2 * point.size * len(images) ** 2)
        mix = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1])[0]
        following = image - (mix @ np.diff(images, axis=0)).reshape(point.shape)
        if not _is_substochastic(following, SLACK_BELOW, SLACK_ABOVE):
            following, images, residuals = image, [], []
        # Each row is judged by its own size: news of a rare claim moves one state at a pass.
        by_row = abs(image - point).sum(axis=1) / (abs(image).sum(axis=1) + TINY)
        change = max(abs(following - point).sum() / (abs(image).sum() or 1), by_row.max())
        stalled = 0 if change < least_change / 2 else stalled + 1
        if change < least_change:
            best, least_change = following, change
        patience = FINAL_PATIENCE if least_change < NEAR_ROUNDING else PATIENCE
        if least_change < 2 * ROUNDING or stalled > patience:
            break
        point = following
    return best, ITERATION_SAFETY * float(least_change)
