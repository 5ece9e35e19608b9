"""Solve f_i = b_i + Σ_j p_ij (1 + D_ij) f_j, a linear system with one block for each move."""

from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ruinlib._inputs import Array
from ruinlib.solvers.steps import Action, Map, Stage, Step

#: The limit on the entries of the matrices that are kept at one time.
MOST_ENTRIES = 4e7
Changes = Callable[[Stage], Array]


def solve_step(step: Step, changes: Changes, source: Array, absolute: bool) -> Array:
    """Solve the system of a step, given each stage's D. The result is NaN if it is too large.

    Elimination keeps the digits of tiny values. Many states call for iteration instead, which is
    allowed if only `absolute` accuracy is needed.
    """
    states, size = source.shape
    blocks = min(states**2, len(step.moves) ** 2 / states)
    if absolute and blocks > 2 * states and blocks**1.5 / states**0.5 * size**3 > 2e8:
        interest = any(len(chain) > 2 for chain in step.chains)  # It makes the steps few.
        for preconditioned in (False, True) if interest else (True,):
            if (found := _iterate(step, changes, source, preconditioned)) is not None:
                return found
    if blocks * size**2 > 2 * MOST_ENTRIES:
        return np.full(source.shape, np.nan)
    products = {c: reduce(lambda a, b: a + b + b @ a, map(changes, c)) for c in set(step.chains)}
    pairs = zip(step.moves, step.chains, strict=True)
    return solve_blocks({m[:2]: (m.probability, products[chain]) for m, chain in pairs}, source)


def solve_blocks(moves: dict[tuple[int, int], tuple[float, Array]], source: Array) -> Array:
    """Eliminate the states one by one, which keeps a cycle or a banded chain sparse."""
    states, size = source.shape
    source, identity = (
        source.astype(np.result_type(source, *(d for _, d in moves.values()))),
        np.eye(size),
    )
    rows: list[dict[int, Array]] = [{} for _ in range(states)]
    # The diagonal blocks hold p (1 + D) - 1, so that a small D is not lost against the 1.
    for (i, j), (probability, change) in moves.items():
        rows[i][j] = probability * change + (probability - (i == j)) * identity
    for k in reversed(range(states)):
        pivot = -rows[k].pop(k, -identity)
        solved = np.linalg.solve(pivot, np.column_stack([source[k], *rows[k].values()]))
        source[k] = solved[:, 0]
        rows[k] = {j: solved[:, 1 + n * size : 1 + (n + 1) * size] for n, j in enumerate(rows[k])}
        for i in range(k):
            if (link := rows[i].pop(k, None)) is not None:
                source[i] += link @ source[k]
                for j, block in rows[k].items():
                    rows[i][j] = rows[i].get(j, -identity if i == j else 0) + link @ block
    for k in range(states):
        source[k] += sum(block @ source[j] for j, block in rows[k].items())
    return source


def _iterate(step: Step, changes: Changes, source: Array, preconditioned: bool) -> Array | None:
    """Solve by GMRES, or return None."""

    def linear(stage: Stage, values: Array) -> Array:
        rows = values.reshape(-1, source.shape[1])
        return values + (rows @ changes(stage).T).reshape(values.shape)

    def residual(f: Array) -> Array:
        return f - step.apply(f, linear)

    precondition = (
        _two_level(step, linear, residual, source.shape[1]) if preconditioned else np.copy
    )

    def matvec(x: Array) -> Array:
        return precondition(residual(x.reshape(source.shape))).ravel()

    right = precondition(source + 0 * residual(source)).ravel()  # Complex, if the step is.
    operator = LinearOperator((source.size,) * 2, matvec, dtype=right.dtype)
    x, _ = gmres(operator, right, rtol=1e-13, restart=150, maxiter=1 + 2 * preconditioned)
    solved = abs(matvec(x) - right).max() <= 1e-12 * abs(right).max()
    return x.reshape(source.shape) if solved else None


def _two_level(step: Step, linear: Action, residual: Map, size: int) -> Map:
    """Return an approximate inverse: each lingering state alone, then all states averaged."""
    identity = np.eye(size)

    def transposed(part: Step) -> Array:
        units = np.broadcast_to(identity.ravel(), (len(part.targets), identity.size))
        return part.apply(units, linear).reshape(-1, size, size)

    staying = tuple(m for m in step.moves if m.source == m.target and m.probability > 0.5)
    own = [move.source for move in staying]
    alone = np.linalg.inv(identity - transposed(Step(staying, step.timing))) if own else identity
    chain = np.eye(len(step.sources)) / 2
    for move in step.moves:
        chain[move[:2]] += move.probability / 2
    shares = np.linalg.matrix_power(chain, 2**20).mean(axis=0)
    together = np.linalg.inv(identity - np.tensordot(shares / shares.sum(), transposed(step), 1))

    def precondition(r: Array) -> Array:
        f = r.copy()
        f[own] = (r[own, None] @ alone)[:, 0]
        return f + shares @ (r - residual(f)) @ together

    return precondition
