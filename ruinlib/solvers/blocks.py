"""Solve f_i = b_i + Σ_j p_ij (1 + D_ij) f_j, a linear system with one block for each move."""

import numpy as np

from ruinlib._inputs import Array


def solve_blocks(moves: dict[tuple[int, int], tuple[float, Array]], source: Array) -> Array:
    """Eliminate the states one by one, which keeps a cycle or a banded chain sparse."""
    states, size = source.shape
    source, identity = source.copy(), np.eye(size)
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
