"""The step τ at which ruin comes: its law, and its mean given that it comes.

Let ℓ be one step backwards that pays nothing at ruin. As functions of the surplus and the state,

    P(τ = n + 1) = ℓ P(τ = n),        m = ψ + ℓm  for  m = E[τ; τ < ∞].

So the law costs one step for each n, and the mean one linear system more than ψ. A lattice is
solved exactly, and any other model on panels, after the steps that can be taken path by path.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, special

from ruinlib._inputs import Array, number, positive, whole
from ruinlib._numerics import TIE
from ruinlib.adjustment import adjustment_coefficient
from ruinlib.chains import closed_classes, destinies, profit, safe_capital, stationary
from ruinlib.estimate import AccuracyError, Estimate
from ruinlib.models import ZERO, Model
from ruinlib.questions import pose, shaped
from ruinlib.solvers import galerkin, horizons, mesh, unroll
from ruinlib.solvers.blocks import solve_blocks
from ruinlib.solvers.convolution import Grid
from ruinlib.solvers.grid import Layout
from ruinlib.solvers.panels import MOST_ENTRIES, MOST_PANELS
from ruinlib.solvers.steps import Stage, Step, stages


def ruin_time_distribution(
    model: Model, u: float, steps: int, *, state: Any = None, atol: float = 1e-6
) -> Estimate:
    """Return the probability that ruin comes at step n, for n = 1, …, `steps`.

    Over all n these add up to the ruin probability, not to 1. Each is within `atol` of both
    ends of its interval. For calendar time, use `ruin_probability(time=t)`.

    Examples
    --------
    >>> walk = rl.discrete_time(claims=rl.Mixture([0, 2], [0.6, 0.4]), premium=1)
    >>> rl.ruin_time_distribution(walk, 0, 3).value.round(6)
    array([0.4  , 0.   , 0.096])
    """
    steps, atol = whole(steps, "steps", 1), positive(atol, "atol")
    problem, _ = pose(model, number(u, "the surplus u", 0), state, steps, None)
    if steps > horizons.longest(model):
        raise ValueError(f"steps is {steps:,}, and the limit is {horizons.longest(model):,}")
    layout = Layout(replace(problem, atol=atol))
    first, found = _first_steps(layout)[:, 0], None

    def law(space: Space, reader: Array) -> Array:
        return np.append(first, list(_later_steps(layout, space, reader[0].ravel())))

    for value, error, method in _refinements(layout, law, lambda e, _: e.max() / atol):
        low, high = (value - error).clip(0, 1), (value + error).clip(0, 1)
        at, labels = np.arange(1, steps + 1), ("step", "probability of ruin at that step")
        found = Estimate(value.clip(0, 1), low, high, "estimated", method, at, labels)
        if error.max() <= atol:
            return found
    raise AccuracyError("the tolerance was not met within the limits on work; loosen atol", found)


def mean_ruin_time(
    model: Model, u: ArrayLike, *, state: Any = None, rtol: float = 1e-4
) -> Estimate:
    """Return E[τ | τ < ∞], the mean number of steps to ruin among the paths that are ruined.

    E τ itself is infinite whenever ruin is not certain, because τ = ∞ on the paths that survive.

    Raises
    ------
    ValueError
        If ruin is impossible, if the conditional mean is infinite, or if the laws are a function
        of k, so that no finite number of steps settles it.
    AccuracyError
        If the relative error cannot be brought below `rtol`.

    Examples
    --------
    >>> model = rl.cramer_lundberg(claims=stats.expon(), loading=0.25)
    >>> rl.mean_ruin_time(model, [0, 10]).value.round(2)  # 5 + 4u
    array([ 5., 45.])
    """
    problem, surplus = pose(model, u, state, None, None)
    rtol = positive(rtol, "rtol")
    _require_finite_mean(model, problem.state, problem.u)
    layout = Layout(replace(problem, atol=0, rtol=rtol))
    first, step, found = _first_steps(layout), Step(model.moves(), model.timing), None

    def mean(space: Space, reader: Array) -> Array:
        psi = space.solve(step, step.apply(np.zeros((len(step.targets), space.size)), space.act))
        space.floor = abs(ruined := first.sum(axis=0) + np.tensordot(reader, psi)).min()
        if (abs(ruined) * rtol < space.noise(problem.u)).any():
            raise AccuracyError("ruin is too rare to find its mean time; ask for a smaller u")
        total = space.solve(step, space.cleaned(psi)) + len(first) * psi
        step.apply(psi[step.targets], space.act)  # Shows the space every function on the way.
        return (np.arange(1, len(first) + 1) @ first + np.tensordot(reader, total)) / ruined

    def shortfall(error: Array, value: Array) -> float:
        return float((error / (rtol * value.clip(1))).max())

    for value, error, method in _refinements(layout, mean, shortfall):
        labels = ("u", "mean step of ruin, given ruin")
        ends = value, value - error, value + error
        found = shaped(Estimate(*ends, "estimated", method, problem.u, labels), surplus)
        if shortfall(error, value) <= 1 and (found.upper >= 1).all():
            return found
    raise AccuracyError(
        "the tolerance was not met within the limits on work; loosen rtol, or ask for a smaller u",
        found,
    )


def _require_finite_mean(model: Model, state: int, u: Array) -> None:
    remedy = "use ruin_time_distribution for the first steps"
    if not model.homogeneous:
        raise ValueError(f"the laws are a function of k; give them as lists, or {remedy}")
    if not u.size:
        raise ValueError("the surplus u is empty; give a number or more")
    if u.max() >= (safe := safe_capital(model)[state]) * (1 - TIE / 100):
        raise ValueError(f"ruin is impossible from u = {safe:g} on, so it has no mean time")
    for _, part, _ in destinies(model, state):
        shares = stationary(part, closed_classes(part)[0])
        moves = [move for move in part.moves() if shares[move.source] > 0]
        if any(move.interest != ZERO for move in moves):
            continue
        gain = profit(part.moves(), shares)
        if gain == 0:
            cycles = np.isfinite(safe_capital(part)).any()
            fault = "the surplus can go round for ever" if cycles else "the mean is infinite"
            raise ValueError(f"{fault}, as premiums exactly match claims; {remedy}")
        for claim in {move.claim for move in moves}:
            near, far = claim.sf(claim._size() * np.array([1e20, 1e40]))
            if 0 < gain < np.inf and far > max(0.999e-40 * near, 1e-100):
                raise ValueError(f"the mean is infinite, as the claims' variance is; {remedy}")


@dataclass(eq=False)
class Panels:
    """The stages on the first `modes` polynomials of each panel, cut from `whole` if it is given.

    `rough` keeps, by panel, the largest unresolved share of any result, counting from `floor`.
    """

    edges: Array
    modes: int = galerkin.MODES
    whole: "Panels | None" = None
    floor: float = np.inf
    rough: Any = 0.0
    _known: dict[Stage, tuple[Array, Array]] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return (len(self.edges) - 1) * self.modes

    def coarser(self, modes: int, shorter: float = 1.0) -> "Panels":
        return Panels(self.edges[self.edges <= self.edges[-1] / shorter], modes, self)

    def within(self, modes: int) -> Array:
        """Return the places of this basis in one that has `modes` polynomials on each panel."""
        return np.add.outer(modes * np.arange(len(self.edges) - 1), range(self.modes)).ravel()

    def matrices(self, stage: Stage) -> tuple[Array, Array]:
        """Return the stage less the identity, and its probability of ruin."""
        if stage not in self._known:
            if len(self._known) * self.size**2 > MOST_ENTRIES:
                self._known.clear()
            change, tail = self.whole.matrices(stage) if self.whole else self._build(stage)
            keep = self.within(self.whole.modes if self.whole else galerkin.MODES)
            self._known[stage] = change[np.ix_(keep, keep)], tail[keep]
        return self._known[stage]

    def _build(self, stage: Stage) -> tuple[Array, Array]:
        kind, law, factor = stage
        if kind == "pay":
            return galerkin.pay(self.edges, law), galerkin.tail(self.edges, law)
        if kind == "grow":
            return (change := galerkin.grow(self.edges, law)), np.zeros(len(change))
        return (change := next(galerkin.collect(self.edges, law, factor))), np.zeros(len(change))

    def act(self, stage: Stage, values: Array, penalty: float = 1.0) -> Array:
        change, tail = self.matrices(stage)
        result = values + values @ change.T + penalty * tail
        if self.floor < np.inf and not self.whole:
            series = abs(result).reshape(len(result), -1, self.modes)
            share = series[..., -self.modes // 4 :].sum(axis=2) / (
                series[..., 0] + self.floor + 1e-300
            )
            self.rough = np.maximum(self.rough, share.max(axis=0))
        return result

    def noise(self, u: Array) -> Any:
        """Return the size below which a solution at `u` means nothing."""
        return 1e-250

    def cleaned(self, values: Array) -> Array:
        """Drop the tiny errors in the far panels, which a second solve would add up."""
        sizes = abs(values).reshape(len(values), -1, self.modes).sum(axis=2)
        noise = 30 * sizes[:, -1:]
        return values * np.repeat((sizes > noise) | (noise > 1e-5 * self.floor), self.modes, axis=1)

    def push(self, stage: Stage, mass: Array) -> Array:
        """Apply a stage's adjoint, which carries the law of the surplus forwards."""
        return mass + mass @ self.matrices(stage)[0]

    def solve(self, step: Step, source: Array) -> Array:
        """Solve f = source + ℓf."""
        return self.solve_by_rows([(step, np.ones(source.shape, bool))], source)

    def solve_by_rows(self, plan: list[tuple[Step, Array]], source: Array) -> Array:
        """Solve f = source + ℓf, where each step gives the rows of ℓ that its mask selects."""
        blocks: dict[tuple[int, int], tuple[float, Array]] = {}
        products: dict[Any, Array] = {}
        for step, mask in plan:
            for move, chain in zip(step.moves, step.chains, strict=True):
                if not (rows := mask[move.source]).any():
                    continue
                if (key := (chain, rows.tobytes())) not in products:
                    products[key] = self.matrices(chain[-1])[0][rows]
                    for matrix, _ in map(self.matrices, chain[-2::-1]):
                        products[key] += matrix[rows] + products[key] @ matrix
                if move[:2] not in blocks:
                    blocks[move[:2]] = move.probability, np.zeros((self.size, self.size))
                blocks[move[:2]][1][rows] = products[key]
        return solve_blocks(blocks, source)


class _Lattice:
    """The same operations on a grid that holds every amount, where they are exact."""

    modes, floor = 1, np.inf

    def __init__(self, grid: Grid) -> None:
        self.grid, self.size, self.act = grid, grid.cells, grid.act
        self.edges = grid.step * np.arange(grid.cells + 1)

    def noise(self, u: Array) -> Any:
        return 1e-11 * np.exp(-self.grid.tilt * u) + 1e-250

    def cleaned(self, values: Array) -> Array:
        return values

    def push(self, stage: Stage, mass: Array) -> Array:
        return self.grid.act(stage, mass[None, ::-1], 0.0)[0, ::-1]

    def solve(self, step: Step, source: Array) -> Array:
        return self.grid.solve(step, source, 1e-12)[0]


Space = Panels | _Lattice


def _first_steps(layout: Layout) -> Array:
    """Return the probabilities of ruin at the steps taken path by path, by step and by u."""
    problem, paths = layout.problem, layout.paths
    sums = [unroll.unroll(replace(problem, horizon=n)).ruined for n in range(1, paths.steps)]
    return np.diff([0 * paths.ruined, *sums, paths.ruined], axis=0)[: paths.steps]


def _later_steps(layout: Layout, space: Space, mass: Array) -> Iterator[Array]:
    """Yield the probability of ruin at each later step, from the law `mass` of the surplus."""
    model = layout.problem.model
    step = Step(model.moves(), model.timing)
    values, space.floor = np.zeros((model.states, space.size)), 1.0
    for k in range(len(layout.steps)):
        if model.homogeneous:
            values = step.apply(values[step.targets], partial(space.act, penalty=float(k == 0)))
            yield mass @ values.ravel()
            continue
        # Each step has its own laws, so going backwards would start afresh for every n.
        pay, collect = stages(layout.steps[k].moves[0], model.timing)
        mass = space.push(collect, mass)
        yield mass @ space.act(pay, 0 * values)[0]
        mass = space.push(pay, mass)
        if k < 30:  # Shows the space the shapes that the backward steps would take.
            values = space.act(collect, space.act(pay, values))


def _reader(layout: Layout, space: Space) -> Array:
    """Return the weights that average a function over the paths, by u, state and basis function."""
    paths, edges = layout.paths, space.edges
    shape = len(paths.ruined), layout.problem.model.states, len(edges) - 1
    if np.prod(shape) * space.modes > MOST_ENTRIES:
        raise AccuracyError("the surplus u has too many points; ask for them in batches")
    nudged = paths.surplus + TIE * (paths.surplus + layout.unit)
    panel = (np.searchsorted(edges, nudged, "right") - 1).clip(max=len(edges) - 2)
    place = (2 * (paths.surplus - edges[panel]) / np.diff(edges)[panel] - 1).clip(-1, 1)
    where = np.ravel_multi_index((paths.query, paths.state, panel), shape)
    weight = paths.weight * (nudged < edges[-1])
    modes = (weight * special.eval_legendre(k, place) for k in range(space.modes))
    sums = [np.bincount(where, mode, np.prod(shape)) for mode in modes]
    return np.stack(sums, axis=-1).reshape(*shape[:2], -1).astype(float)


def _refinements(
    layout: Layout,
    compute: Callable[[Space, Array], Array],
    shortfall: Callable[[Array, Array], float],
) -> Iterator[tuple[Array, Array, str]]:
    """Yield better and better values of `compute`, with their errors and the method."""
    problem, unit = layout.problem, layout.unit
    reach = 8 * unit + problem.u.max()
    if layout.exact and layout.quantum:
        cells, value, tilt = int(2 * reach / layout.quantum), None, 0.0
        with suppress(ValueError):
            tilt = 0.98 * adjustment_coefficient(problem.model) if problem.ultimate else 0.0
        while cells <= layout.most_cells / 8:
            most_tilt = 500 / (cells * layout.quantum)
            lattice = _Lattice(Grid(layout.quantum, cells, "centre", min(tilt, most_tilt)))
            shorter, value, cells = value, compute(lattice, _reader(layout, lattice)), 2 * cells
            if shorter is not None:
                yield value, 3 * abs(value - shorter) + 1e-12 * abs(value) + 1e-15, "grid"
    chains = list(dict.fromkeys(chain for step in layout.steps[:50] for chain in step.chains))
    fixed = mesh.corners(chains[:24], unit, 2 * reach, 40, 1e-5)
    edges, misses = mesh.graded(unit, 32 * reach, fixed), [np.inf] * 4
    entries = MOST_ENTRIES / (len(problem.model.moves()) + 3)
    while len(edges) <= min(MOST_PANELS, np.sqrt(entries) / galerkin.MODES):
        full = Panels(edges)
        value = compute(full, reader := _reader(layout, full))
        parts = full.coarser(9), full.coarser(8), full.coarser(9, shorter=16)
        nine, eight, short = (compute(part, reader[..., part.within(full.modes)]) for part in parts)
        near, far = 2 * np.maximum(abs(value - nine), abs(value - eight)), 3 * abs(nine - short)
        if problem.horizon:
            near = ndimage.maximum_filter1d(near, 3)  # An error can pass through zero.
        yield value, near + far + 1e-12 * abs(value) + 1e-15, "panels"
        if not (miss := shortfall(near + far, value)) < misses[-4] / 1.5:
            return
        misses.append(miss)
        if shortfall(far, value) > max(0.25, shortfall(near, value)):
            edges = np.append(edges, edges[-1] * 2.5 ** np.arange(1, 7))
        else:
            scores = (
                full.rough * np.minimum(np.diff(edges) / unit, 1) * (16 * edges[1:] <= edges[-1])
            )
            edges = mesh.refined(edges, scores / (problem.atol or problem.rtol / 10), fixed)
