"""The quota share that makes ruin least likely: one for ever, or one for each surplus and state.

If the retention b is chosen before each step, the least ruin probability solves V = min_b L_b V,
where L_b is one step net of the treaty. That equation has many solutions (V = 1 is one), and the
least is the right one. Policy iteration finds it, since it only ever values a policy by its own
ruin probability, with a surplus beyond the last panel taken to be safe.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import ArrayLike
from scipy import optimize

from ruinlib._display import Printable
from ruinlib._inputs import Array, number, numbers, positive
from ruinlib._numerics import TIE, gauss
from ruinlib.estimate import AccuracyError, Estimate
from ruinlib.models import Model, Moves, money_unit, require_model
from ruinlib.questions import pose, ruin_probability, shaped
from ruinlib.solvers import mesh
from ruinlib.solvers.blocks import MOST_ENTRIES, solve_blocks
from ruinlib.solvers.space import Panels
from ruinlib.solvers.steps import Step

_MODES = 8
_OFFERS = tuple(k / 20 for k in range(21))


class BestRetention(NamedTuple):
    """The best constant `retention`, and the ruin `probability` that it leaves."""

    retention: Estimate
    probability: Estimate


def best_retention(
    model: Model, u: float, *, loading: float, state: Any = None, **options: Any
) -> BestRetention:
    """Return the constant quota share that makes ruin least likely from the surplus `u`.

    Nine retentions that the premium can pay for are tried, and the best is refined, so a narrow
    dip between them can be missed. Its interval reaches to retentions that are measurably worse.

    Parameters
    ----------
    loading
        The reinsurer's safety loading, as in `Model.reinsure`.
    state, options
        As for `ruin_probability`, but with ``atol=1e-10`` and ``rtol=1e-5`` by default.

    Examples
    --------
    >>> model = rl.cramer_lundberg(claims=stats.expon(), loading=0.3)
    >>> retention, probability = rl.best_retention(model, 10, loading=0.4)
    >>> round(float(retention), 2), round(float(probability), 4)
    (0.47, 0.0294)
    """
    u, options = number(u, "the surplus u", 0), {"atol": 1e-10, "rtol": 1e-5} | options
    problem, at = pose(model, u, state, options.get("horizon"), options.get("time"))
    steps = range(1, 2 if model.homogeneous else max(problem.horizon or 1000, 1) + 1)
    least = max(_least_retentions(model.moves(k), loading).max() for k in steps)
    tried: dict[float, Estimate] = {}

    def psi(b: float) -> Estimate:
        if (b := float(b)) not in tried:
            net = model.reinsure(retention=b, loading=loading)
            try:
                tried[b] = ruin_probability(net, u, state=state, **options)
            except AccuracyError as error:  # A rough answer can still rule a retention out.
                rough, least_yet = (
                    error.estimate,
                    min([1, *(float(e.upper) for e in tried.values())]),
                )
                if rough is None or rough.lower <= least_yet:
                    raise AccuracyError(f"at the retention {b:.4g}, {error}") from None
                tried[b] = rough
        return tried[b]

    scan = np.linspace(1, least, 9)
    if psi(least).upper > 0:
        k = int(np.argmin([psi(b).value for b in scan]))
        around = scan[min(k + 1, 8)], scan[max(k - 1, 0)]
        optimize.minimize_scalar(lambda b: float(psi(b)), bounds=around, options={"xatol": 1e-4})
    best = min(tried, key=lambda b: (tried[b].value, -b))
    ends = []
    for end, rivals in ((least, np.less), (1.0, np.greater)):
        close = [b for b in tried if rivals(b, best) and psi(b).lower <= psi(best).upper]
        start = min([best, *close], key=lambda b: abs(b - end))
        outwards = start + (end - start) * 2.0 ** np.arange(-9, 0)
        ends.append(next((b for b in outwards if psi(b).lower > psi(best).upper), end))
    value, lower, upper = np.array([[best], ends[:1], ends[1:]])
    found = Estimate(value, lower, upper, "estimated", "search", at, ("u", "best retention"))
    return BestRetention(shaped(found, at), psi(best))


def _least_retentions(moves: Moves, loading: float) -> Array:
    """Return, by state, the retention at which the treaty takes the whole premium."""
    sources, price = [move.source for move in moves], 1 + number(loading, "loading", -1)
    costs = price * np.bincount(sources, [m.probability * m.claim.mean() for m in moves])
    incomes = np.bincount(sources, [m.probability * m.income for m in moves])
    if not np.isfinite(costs + incomes).all():
        raise ValueError("a quota share has no price: a mean claim or wait is infinite")
    return 1 - np.divide(incomes, costs, out=np.ones(len(costs)), where=costs > incomes)


@dataclass(frozen=True, eq=False, repr=False)
class RetentionPolicy(Printable):
    """A retention for each state and band of surplus. ``policy(u, state=i)`` looks it up.

    Attributes
    ----------
    edges, retentions
        In state i, keep ``retentions[i, k]`` of the next claim while the surplus is at least
        ``edges[k]`` and below ``edges[k + 1]``. The last band has no end.
    """

    model: Model
    edges: Array
    retentions: Array
    _series: Array = field(kw_only=True)
    _errors: Array = field(kw_only=True)

    def _band(self, u: Array) -> Array:
        return np.searchsorted(self.edges[:-1], u * (1 + TIE), "right") - 1

    def __call__(self, u: ArrayLike, *, state: Any = None) -> Array:
        return self.retentions[self.model.index(state), self._band(numbers(u, "the surplus u", 0))]

    def ruin_probability(self, u: ArrayLike, *, state: Any = None) -> Estimate:
        """Return the probability of ruin, at any time, for an insurer that follows the policy."""
        problem, surplus = pose(self.model, u, state, None, None)
        band = self._band(problem.u)
        place = (2 * (problem.u - self.edges[band]) / np.diff(self.edges)[band] - 1).clip(-1, 1)
        value = (self._series[problem.state, band] * legvander(place, _MODES - 1)).sum(axis=1)
        error = self._errors[problem.state, band]
        return shaped(problem.estimate(value, error, "policy iteration"), surplus)

    def _table(self) -> tuple[str, list[str], list[list[str]], str]:
        changes = np.flatnonzero(np.diff(self.retentions, prepend=-1).any(axis=0))
        rows = [[f"{x:.4g}" for x in (self.edges[k], *self.retentions[:, k])] for k in changes]
        header = ["from surplus", *(f"state {i}" for i in range(self.model.states))]
        return "retention policy", header, rows, ""


def retention_policy(
    model: Model,
    *,
    loading: float,
    retentions: ArrayLike = _OFFERS,
    atol: float = 1e-5,
    rtol: float = 1e-2,
) -> RetentionPolicy:
    """Return the retention, by surplus and state, that makes ruin at any time least likely.

    Parameters
    ----------
    loading
        The reinsurer's safety loading, as in `Model.reinsure`.
    retentions
        The quota shares on offer, by default 0, 0.05, …, 1. A state can choose those that its
        premium pays for.
    atol, rtol
        Bands are divided until what finer ones could gain is estimated to be below
        ``atol + rtol * value``. So is the error of the policy's ruin probability, except in narrow
        bands where it may jump; its interval shows the error in every band.

    Examples
    --------
    >>> model = rl.cramer_lundberg(claims=stats.expon(), loading=0.3)
    >>> policy = rl.retention_policy(model, loading=0.4, retentions=[0.5, 1])
    >>> policy([0, 10])
    array([1. , 0.5])
    >>> round(float(policy.ruin_probability(10)), 3)
    0.027
    """
    offers, steps = _offers(model, loading, retentions)
    atol, rtol, unit = positive(atol, "atol"), positive(rtol, "rtol"), money_unit(model.moves())
    edges = mesh.graded(unit / 4, 512 * unit)
    choice = np.zeros((model.states, len(edges) - 1), int)
    matrices = len({stage for step in steps for chain in step.chains for stage in chain})
    most = min(100, np.sqrt(MOST_ENTRIES / (matrices + len(model.moves()))) / _MODES)
    for _ in range(12):
        if len(edges) > most or edges[-1] > 1e12 * unit:
            break
        full = Panels(edges, _MODES)
        choice, series, gains = _iterate(full, steps, choice, atol)
        lower, short = (_value(full.coarser(_MODES - 2, cut), steps, choice) for cut in (1, 8))
        near, far = 2 * abs(series - lower).sum(axis=2), 3 * abs(lower - short).sum(axis=2)
        regret = _value(full, steps, choice, gains)[..., 0]
        allowed = atol + rtol * series.sum(axis=2).clip(0)  # At each band's right end.
        errors = np.maximum.accumulate(far, axis=1) + near + 1e-14
        scores, widths = np.zeros(len(edges) - 1), np.diff(edges) / unit
        near *= np.minimum(4 * widths, 1)  # A jump cannot be resolved, only confined.
        if (near + far <= allowed).all() and (regret <= allowed).all():
            return RetentionPolicy(model, edges, offers[choice], _series=series, _errors=errors)
        if (regret > allowed).any():
            blame = (gains[..., 0] / allowed).max(axis=0) * np.maximum(widths, 1)
            scores += min(4 * (regret / allowed).max(), 30) * blame / blame.max()
        if (near > allowed / 2).any():
            full.seen = []
            for k in np.unique(choice):
                _after(full, steps[k], series)
            scores += (
                4 * full.roughness(lambda size: atol + rtol * size) * np.minimum(4 * widths, 1)
            )
        finer = mesh.refined(edges, scores)
        if (far > np.maximum(allowed / 2, near)).any():
            finer = np.append(edges, edges[-1] * 2.0 ** np.arange(1, 7))
        if len(finer) == len(edges):
            break
        choice, edges = choice[:, np.searchsorted(edges[:-1], finer[:-1], "right") - 1], finer
    raise AccuracyError(
        "the tolerance was not met within the limits on work. Loosen atol and rtol, or offer fewer "
        "retentions; without a net profit, ruin may be certain under every policy"
    )


def _offers(model: Model, loading: float, retentions: ArrayLike) -> tuple[Array, list[Step]]:
    """Return the retentions, largest first, and the step net of each from where it is paid for."""
    require_model(model)
    if not model.homogeneous:
        raise ValueError("a policy needs laws that repeat, not a function of k; give them as lists")
    offers = np.unique(numbers(retentions, "retentions", 0))[::-1]
    least = _least_retentions(model.moves(), loading) - 1e-13
    if not offers.size or not least.max() <= offers[0] <= 1:
        raise ValueError(
            f"retentions must be at most 1, and one must be {max(least.max(), 0):.6g} or more, for "
            "the premium to pay for the treaty"
        )
    offers, steps = offers[offers >= least.min()], []
    for b in offers:
        moves = tuple(move for move in model.moves() if b >= least[move.source])
        net = Model(model.name, moves, model.shape).reinsure(retention=b, loading=loading)
        steps.append(Step(net.moves(), model.timing))
    return offers, steps


def _after(panels: Panels, step: Step, series: Array) -> Array:
    """Apply a step; the states that cannot pay for it get a constant worse than any probability."""
    result = np.zeros(series.shape)
    result[..., 0] = 2
    values = step.apply(series[step.targets].reshape(len(step.targets), -1), panels.act)
    result[step.sources] = values.reshape(-1, *series.shape[1:])
    return result


def _value(panels: Panels, steps: list[Step], choice: Array, source: Array | None = None) -> Array:
    """Return the policy's ruin probability, or its mean total of `source`, by state, band, mode."""
    part = choice[:, : len(panels.edges) - 1]
    if source is None:
        source = np.zeros((*part.shape, panels.modes))
        for k in np.unique(part):
            source[part == k] = _after(panels, steps[k], 0 * source)[part == k]
    blocks: dict[tuple[int, int], tuple[float, Array]] = {}
    for k in np.unique(part):  # Each retention gives the rows of the bands that choose it.
        for move, chain in zip(steps[k].moves, steps[k].chains, strict=True):
            rows = np.repeat(part[move.source] == k, panels.modes)
            change = panels.matrices(chain[-1])[0][rows]
            for matrix, _ in map(panels.matrices, chain[-2::-1]):
                change = change + matrix[rows] + change @ matrix
            empty = move.probability, np.zeros((panels.size, panels.size))
            blocks.setdefault(move[:2], empty)[1][rows] = change
    values = solve_blocks(blocks, np.reshape(source, (len(part), -1)))
    series = np.zeros((*choice.shape, _MODES))
    series[:, : part.shape[1], : panels.modes] = values.reshape(*part.shape, -1)
    return series


def _iterate(panels: Panels, steps: list[Step], choice: Array, atol: float) -> tuple[Array, ...]:
    """Improve the policy, band by band; return it, its value, and what one free step could gain."""
    nodes, weights, _ = gauss(_MODES)
    bands, better = np.arange(choice.shape[1]), choice
    for _ in range(12):
        series = _value(panels, steps, choice := better)
        options = np.array([_after(panels, step, series) for step in steps])
        mean = series[..., 0]
        improves = options[..., 0].min(axis=0) < mean - 1e-11 * abs(mean)
        better = np.where(improves, options[..., 0].argmin(axis=0), choice)
        # Where ruin is negligible, or the far end distorts it, keep the last sound choice.
        sound = (mean > 1e-4 * atol) & (8 * panels.edges[1:] <= panels.edges[-1]) | (bands == 0)
        better = np.take_along_axis(better, np.maximum.accumulate(bands * sound, axis=1), axis=1)
        if (better == choice).all():
            break
    gains = np.zeros(series.shape)
    gains[..., 0] = ((series - options) @ legvander(nodes, _MODES - 1).T).max(axis=0) @ weights / 2
    return choice, series, gains.clip(0) * sound[..., None]
