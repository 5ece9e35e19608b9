"""Poisson arrivals, any claims, infinite horizon: the Pollaczek-Khinchine formula by FFT.

The record deficits form a terminating renewal process. With ladder density g(x) = (λ/c) P(X > x),

    ψ(u) = ∫_u^∞ g(x) dx + ∫_0^u ψ(u - x) g(x) dx.

Only [0, u] is involved, so heavy tails cost nothing. On a grid this is one division of power
series. Moving each cell's mass to its left or right end gives proven bounds; half to each end
gives the trapezoidal rule.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from ruinlib._inputs import Array
from ruinlib._numerics import EPS, snap
from ruinlib.adjustment import adjustment_coefficient
from ruinlib.estimate import Estimate
from ruinlib.laws.phase_type import Gamma
from ruinlib.models import Model
from ruinlib.solvers.problem import Problem
from ruinlib.solvers.rounding import aligned, common_step, extrapolate, finer, interpolate
from ruinlib.solvers.unroll import has_many_atoms

MOST_CELLS = 2**22
_NAME = "pollaczek-khinchine"


def poisson_rate(model: Model) -> float | None:
    """Return the rate of claims if this is the classical model, else None."""
    if model.states > 1 or not model.homogeneous or model.has_interest:
        return None
    wait = model.moves()[0].wait
    if isinstance(wait, Gamma):
        return 1 / wait.scale if wait.shape == 1 and wait.shift == 0 else None
    phases = wait._phases()
    return -phases[1].item() if phases and phases[0].tolist() == [1] else None


def obstacle(problem: Problem) -> str | None:
    if not (problem.ultimate and poisson_rate(problem.model)):
        return "it needs Poisson arrivals, one state, no interest and an infinite horizon"
    return None


def solve(problem: Problem) -> Iterator[Estimate | None]:
    renewal = _Renewal(problem)
    if problem.guaranteed:
        yield from renewal.enclosures()
        return
    mean = renewal.claim.mean()
    step = aligned(mean / 4, common_step(renewal.claim._atoms()[0], mean / 8))
    estimates = extrapolate(renewal.levels(step))
    while (
        cells := 4 * renewal.reach / (step := step / 2)
    ) <= MOST_CELLS / 2 and step > 1e-9 * mean:
        if cells > 2**15 and not has_many_atoms(renewal.claim):
            yield None
        yield problem.estimate(*next(estimates), _NAME)


class _Renewal:
    def __init__(self, problem: Problem) -> None:
        (move,) = problem.model.moves()
        self.problem, self.claim = problem, move.claim
        self.scale = 1 / move.income
        self.at_zero = self.scale * move.claim.mean()
        self.reach = float(problem.u.max())
        self.tilt = 0.0  # Working with exp(tilt u) ψ(u) keeps the digits of tiny probabilities.
        if problem.atol < 1e-10 and move.claim.mgf_limit() > 0:
            try:
                self.tilt = adjustment_coefficient(problem.model)
            except ValueError:
                self.tilt = min(move.claim.mgf_limit(), 1 / move.claim.mean())

    def _ladder(self, step: float) -> tuple[Array, Array]:
        """Return the ladder's tail at the nodes, and its mass in each cell."""
        nodes = step * np.arange(math.ceil(self.reach / step) + 8)
        tail = self.scale * self.claim.stop_loss(nodes)
        return tail[:-1], -np.diff(tail)

    def _divide(self, source: Array, kernel: Array, step: float) -> tuple[Array, Array]:
        """Solve f = source + kernel * f; return f, and its rounding error at each u."""
        cells, u = len(source), self.problem.u
        # Damping the series keeps the FFT from wrapping round, but magnifies its rounding.
        padding, damping = (2, 11.5) if self.problem.atol > 1e-7 else (4, 7.2)
        size = fft.next_fast_len(padding * cells, real=True)
        nodes, tilt = step * np.arange(cells), min(self.tilt, 300 / (step * cells))
        while tilt and kernel @ np.exp(tilt * nodes) > 1:  # Rounding has lowered the exponent.
            tilt *= 0.98
        weights = np.exp((tilt - damping / nodes[-1]) * nodes)
        spectrum = 1 - fft.rfft(kernel * weights, size)
        damped = fft.irfft(fft.rfft(source * weights, size) / spectrum, size)[:cells]
        noise = 16 * EPS * abs(damped).max() / math.sqrt(spectrum[0].real)
        rounding = noise * np.exp(damping * u / nodes[-1])
        wrapped = math.exp(-padding * damping) * (1 + abs(damped).max() * bool(tilt))
        return damped / weights, (rounding + wrapped) * np.exp(-tilt * u)

    def levels(self, step: float) -> Iterator[tuple[Array, Array]]:
        """Yield trapezoidal solutions, each on half the last one's step."""
        u = self.problem.u
        # ψ inherits the kinks of the ladder's tail; what is left interpolates well.
        kinked = (1 - self.at_zero) * self.scale * self.claim.stop_loss(u)
        while True:
            tail, masses = self._ladder(step)
            kernel = (masses + np.append(0, masses[:-1])) / 2
            psi, noise = self._divide(tail - masses * self.at_zero / 2, kernel, step)
            smooth, rough = interpolate(psi - (1 - self.at_zero) * tail, u / step)
            off_node = abs(u / step - np.rint(u / step))
            yield kinked + smooth, noise + rough * off_node
            step /= 2

    def enclosures(self) -> Iterator[Estimate]:
        """Yield proven bounds on finer and finer grids."""
        u = self.problem.u
        step = max(min(self.claim.mean(), self.reach or 1e300) / 16, self.reach / 4096)
        while True:
            tail, masses = self._ladder(step)
            places = snap(u / step)
            # Rounded down, the total is at least k cells only if it exceeds k in truth.
            low, low_noise = self._divide(tail - masses, masses, step)
            high, high_noise = self._divide(tail, np.append(0, masses[:-1]), step)
            lower = np.append(self.at_zero, low)[np.ceil(places).astype(int)] - low_noise
            estimate = self.problem.enclosure(lower, high[places.astype(int)] + high_noise, _NAME)
            yield estimate
            if self.reach / step > 0.8 * MOST_CELLS or step < 1e-12 * self.claim.mean():
                return
            step = max(finer(step, self.problem.shortfall(estimate)), self.reach / MOST_CELLS)
