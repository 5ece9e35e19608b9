"""Policy iteration on many equal cells, for laws made of atoms, under which ψ is all jumps.

One problem puts the surplus at the bottom of its cell before every step, and another at the top.
The first gives a policy and an upper bound on its ψ; the second a lower bound on the ψ of every
policy. They agree if all amounts lie on the cells' lattice. Otherwise the cells are cut until the
two are close, except beside the jumps.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ruinlib._inputs import Array
from ruinlib._numerics import EPS, common_divisor, snap
from ruinlib.budgets import (
    LONGEST_HALF_LIFE,
    MOST_BRANCH_ENTRIES,
    MOST_BRANCHES,
    MOST_HALF_LIFE_WORK,
    MOST_HALF_LIVES,
)
from ruinlib.laws import Law
from ruinlib.laws.base import is_atomic
from ruinlib.questions.retention.offers import Haven, Offers, Solution
from ruinlib.solvers.rounding import aligned
from ruinlib.solvers.steps import Step

#: The first range and the first cells' spacing, in typical steps.
FIRST_RANGE = 8
FIRST_SPACING = 1 / 32
#: A range that is too short grows by this factor; work grows with its square.
LONGER = 1.4
#: The policy is kept on this share of the range. Further out it would gamble on reaching the end.
KEPT = 3 / 4
#: The range is long enough once ψ at the end of what is kept is this share of atol.
NEGLIGIBLE = 0.1
#: That ψ understates what lies further out, because it counts the end of the range as safe.
RANGE_SAFETY = 3
#: Before the cells are cut, the range is trimmed to where the upper bound is this share of that.
TRIMMED = 0.3
#: Claims that leap the range hardly show in ψ at its end, so their mean excess is held to this
#: share of atol, in typical steps.
OVERLEAP = 1e-3
#: Beside jumps the tolerance may be missed: on this share of any stretch one typical step long.
NARROW = 0.1
#: The gap between the bounds shrinks with the spacing. Aiming this much finer saves a second try.
OVERSHOOT = 1.3
#: A gap that calls for a finer cut than this is no guide to it, so the cut is made in two stages.
FINEST_CUT = 32
#: The iteration has converged once a half-life moves ψ by less than this share of the tolerance.
CONVERGED = 0.02
#: The search is given up if ruin is this likely at the end of a range of this many typical steps.
HOPELESS, HOPELESS_RANGE = 0.99, 100


class _Branch(NamedTuple):
    """One way for a step to go: U' = U × growth - loss."""

    source: int
    target: int
    chance: float
    growth: float
    loss: float


class _Scales(NamedTuple):
    """The size of a typical step, and a range that hardly a claim can leap."""

    size: float
    reach: float


class _Valued(NamedTuple):
    """A policy and its ψ, by state and cell."""

    choice: Array
    psi: Array


def solve(offers: Offers, atol: float, rtol: float) -> Solution | None:
    """Lengthen and cut the cells until the bounds meet; return None if that cannot be done."""
    branches = _branches(offers.steps)
    if branches is None:
        return None
    size, least_reach = _scales(branches[0], offers.unit, atol)
    spacing = _aligned(FIRST_SPACING * size, branches)
    reach, negligible = least_reach, NEGLIGIBLE * atol
    # Each bound is approached from its own side, so stopping early only leaves them further apart.
    choice = offers.richest[:, None]
    high, low, old_spacing = np.ones(choice.shape), np.zeros(choice.shape), math.inf
    while (count := math.ceil(reach / spacing)) * len(branches[0]) <= MOST_BRANCH_ENTRIES:
        bottom, top = (_Cells(branches, offers.haven, spacing, count, end) for end in (False, True))
        old_cells = (np.arange(count) * spacing / old_spacing).astype(int)
        choice, high, low = (old.take(old_cells, 1, mode="clip") for old in (choice, high, low))
        half_life = bottom.half_life(choice)
        if half_life is None:
            return None
        choice, high = bottom.best(choice, high, half_life, atol, rtol)
        low = top.best(choice, low, half_life, atol, rtol).psi

        kept = math.ceil(KEPT * count)
        choice, value = _settled(choice, kept), (high + low) / 2
        far_high, far_low = high[:, kept - 1].max(), low[:, kept - 1].max()
        range_error = RANGE_SAFETY * min(far_high, negligible)
        error = abs(high - low) / 2
        excess = (error + range_error) / (atol + rtol * value)
        shortfall = _apart_from_jumps(excess, round(size / spacing))
        if shortfall <= 1 and far_high <= negligible:
            value, error = (np.pad(part[:, :kept], [(0, 0), (0, 1)]) for part in (value, error))
            edges = spacing * np.arange(kept + 2)
            return Solution(edges, choice, value[..., None], error + range_error)

        if far_low > HOPELESS and reach > HOPELESS_RANGE * size:
            return None
        old_spacing, cut = spacing, OVERSHOOT * shortfall
        if shortfall <= 1 or far_low > negligible:
            reach, high = LONGER * reach, np.ones(high.shape)
        else:
            felt = np.count_nonzero(high.max(axis=0) > TRIMMED * negligible)
            reach = max(least_reach, min(reach, felt * spacing / KEPT))
            spacing = _aligned(spacing / (cut if cut <= FINEST_CUT else math.sqrt(cut)), branches)
    return None


def _scales(branches: list[_Branch], unit: float, atol: float) -> _Scales:
    chances, losses = np.array([(branch.chance, branch.loss) for branch in branches]).T
    chances /= chances.sum()
    size = math.sqrt(chances @ losses**2) or unit
    reach = FIRST_RANGE * size
    while chances @ np.maximum(losses - KEPT * reach, 0) > OVERLEAP * atol * size:
        reach *= LONGER
    return _Scales(size, reach)


def _apart_from_jumps(excess: Array, window: int) -> float:
    """Return the largest excess, leaving out the worst cells of each window."""
    pieces = np.array_split(excess, max(excess.shape[1] // max(window, 1), 1), axis=1)
    return max(np.quantile(piece, 1 - NARROW, axis=1).max() for piece in pieces)


def _settled(choice: Array, kept: int) -> Array:
    """Return the first `kept` cells' choices, and for all beyond, their outer half's commonest."""
    beyond = [np.bincount(row[kept // 2 : kept]).argmax() for row in choice]
    return np.column_stack([choice[:, :kept], beyond])


def _atoms(law: Law) -> list[tuple[float, float]]:
    """Return the values and masses that rounding does not hide; none if there is a density."""
    if not is_atomic(law):
        return []
    values, masses = law.atoms()
    return list(zip(values[masses > EPS].tolist(), masses[masses > EPS].tolist(), strict=True))


def _branches(steps: list[Step]) -> list[list[_Branch]] | None:
    """List the ways in which each step can go; return None if they are too many."""
    listed: list[list[_Branch]] = []
    for step in steps:
        listed.append([])
        for move in step.moves:
            atoms = [_atoms(law) for law in (move.claim, move.wait, move.interest)]
            if not 0 < math.prod(map(len, atoms)) <= MOST_BRANCHES - sum(map(len, listed)):
                return None
            for (claim, p), (wait, q), (rate, r) in product(*atoms):
                income = move.premium * wait
                if step.timing == "start":
                    income *= 1 + rate
                chance = move.probability * p * q * r
                listed[-1].append(_Branch(*move[:2], chance, 1 + rate, claim - income))
    return listed


def _aligned(spacing: float, branches: list[list[_Branch]]) -> float:
    """Return a spacing near this that rounds no loss, if there is one."""
    losses = np.abs([branch.loss for step in branches for branch in step])
    return aligned(spacing, common_divisor(losses, spacing / 2))


@dataclass(frozen=True, eq=False)
class _Cells:
    """The problem in which the surplus starts each step at one end of its cell."""

    branches: list[list[_Branch]]
    haven: Haven
    spacing: float
    count: int
    at_top: bool

    def half_life(self, choice: Array) -> int | None:
        """Return the steps by which half the paths from any cell have ended; None if too many.

        That many steps of the iteration halve its error.
        """
        moving, _ = self._step(choice)
        going = np.ones(choice.size)
        entries = self.count * len(self.branches[0])
        most = min(int(MOST_HALF_LIFE_WORK / entries), LONGEST_HALF_LIFE)
        for steps in range(1, most + 1):
            going = moving @ going
            if going.max() <= 1 / 2:
                return steps
        return None

    def best(self, choice: Array, psi: Array, half_life: int, atol: float, rtol: float) -> _Valued:
        """Follow the policy for a half-life and improve it, in turn, until ψ has converged."""
        for _ in range(MOST_HALF_LIVES):
            before, psi = psi, self._follow(choice, psi, half_life)
            choice = self._improved(psi)
            if (abs(psi - before) <= CONVERGED * (atol + rtol * psi)).all():
                break
        return _Valued(choice, psi)

    def _follow(self, choice: Array, psi: Array, steps: int) -> Array:
        moving, first_ruin = self._step(choice)
        flat = psi.ravel()
        for _ in range(steps):
            flat = moving @ flat + first_ruin
        return flat.reshape(psi.shape)

    def _improved(self, psi: Array) -> Array:
        """Return the choice that does best against ψ in each cell; of equals, the largest."""
        cells = np.arange(self.count)
        padded = np.pad(psi, [(0, 0), (self.count, self.count)], constant_values=(1, 0))
        least, best = np.full(psi.shape, np.inf), np.zeros(psi.shape, int)
        for k, step in enumerate(self.branches):
            after = np.full(psi.shape, np.inf)  # A state cannot choose what it cannot pay for.
            after[list({branch.source for branch in step})] = 0
            for branch in step:
                if branch.growth == 1:
                    first = self.count + self._shifts[branch.loss]
                    reached = padded[branch.target, first : first + self.count]
                else:
                    landing = self.count + self._landing(branch, cells)
                    reached = padded[branch.target].take(landing, mode="clip")
                after[branch.source] += branch.chance * reached
            np.copyto(best, k, where=after < least)
            least = np.minimum(least, after)
        return best

    def _step(self, choice: Array) -> tuple[sparse.csr_array, Array]:
        """Return the policy's chances of moving between cells, and of ruin. A haven has neither."""
        starts = self.spacing * np.arange(self.count)
        at_risk = ~self.haven.holds(starts + self.spacing if self.at_top else starts)
        first_ruin, rows, columns, chances = np.zeros(choice.shape), [], [], []
        for k in np.unique(choice):
            chosen = [np.flatnonzero(row) for row in at_risk & (choice == k)]
            for branch in self.branches[k]:
                cells = chosen[branch.source]
                after = self._landing(branch, cells)
                first_ruin[branch.source, cells[after < 0]] += branch.chance
                inside = (after >= 0) & (after < self.count)
                rows.append(branch.source * self.count + cells[inside])
                columns.append(branch.target * self.count + after[inside])
                chances.append(np.full(np.count_nonzero(inside), branch.chance))
        places = np.concatenate(rows, dtype=np.int32), np.concatenate(columns, dtype=np.int32)
        moving = sparse.csr_array((np.concatenate(chances), places), shape=(choice.size,) * 2)
        return moving, first_ruin.ravel()

    def _landing(self, branch: _Branch, cells: Array) -> Array:
        """Return the cells that the branch leads to: below 0 for ruin, from `count` for safety."""
        if branch.growth == 1:
            return cells + self._shifts[branch.loss]
        surplus = cells + 1 if self.at_top else cells
        return cells + self._whole((branch.growth - 1) * surplus - branch.loss / self.spacing)

    @cached_property
    def _shifts(self) -> dict[float, int]:
        """The cells that each loss moves the surplus by, when there is no interest."""
        losses = np.array([branch.loss for step in self.branches for branch in step])
        return dict(zip(losses.tolist(), self._whole(-losses / self.spacing).tolist(), strict=True))

    def _whole(self, rise: Array) -> Array:
        # The top itself belongs to the next cell, so a whole rise moves both ends alike.
        rounded = np.ceil(snap(rise)) if self.at_top else np.floor(snap(rise))
        return rounded.clip(-self.count, self.count).astype(int)
