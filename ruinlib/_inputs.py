"""Turn what a caller passes into checked numbers, or say what is wrong with it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_SUM_TOLERANCE = 1e-9


def numbers(value: Any, name: str, minimum: float = -math.inf) -> Array:
    """Return a read-only copy of `value` as finite floats of at least `minimum`."""
    try:
        raw = np.asarray(value)
        if raw.dtype.kind not in "iufO" or value is None:
            raise TypeError
        array = raw.astype(float)
    except TypeError:
        raise TypeError(f"{name} must hold real numbers, not {value!r:.60}") from None
    except OverflowError:
        raise ValueError(f"{name} is too large for floating point") from None
    except ValueError:
        raise ValueError(f"{name} must hold numbers, in rows of equal length") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity; give finite numbers")
    if array.size and array.min() < minimum:
        rule = "must not be negative" if minimum == 0 else f"must be at least {minimum:g}"
        raise ValueError(f"{name} {rule}, but has the value {array.min():g}")
    array.flags.writeable = False
    return array


def number(value: Any, name: str, minimum: float = -math.inf) -> float:
    """Return `value` as one finite float of at least `minimum`."""
    if isinstance(value, float) and math.isfinite(value) and value >= minimum:
        return float(value)
    array = numbers(value, name, minimum)
    if array.ndim:
        raise TypeError(f"{name} must be one number, not an array of shape {array.shape}")
    return float(array)


def positive(value: Any, name: str) -> float:
    """Return `value` as one finite float above zero."""
    result = number(value, name)
    if result <= 0:
        raise ValueError(f"{name} must be positive, not {result:g}")
    return result


def whole(value: Any, name: str, minimum: int = 0) -> int:
    """Return `value` as an integer of at least `minimum`."""
    result = number(value, name, minimum)
    if not result.is_integer():
        raise ValueError(f"{name} must be a whole number, not {result:g}")
    return int(result)


def tolerances(atol: Any, rtol: Any) -> tuple[float, float]:
    """Return an absolute and a relative tolerance, of which one at least is positive."""
    pair = number(atol, "atol", 0), number(rtol, "rtol", 0)
    if not any(pair):
        raise ValueError("atol and rtol are both zero; make one of them positive")
    return pair


def probabilities(value: Any, name: str, size: int) -> Array:
    """Return `size` probabilities that sum to 1."""
    array = numbers(value, name, 0)
    if array.shape != (size,):
        raise ValueError(f"{name} must have {size} entries, but has shape {array.shape}")
    if abs(array.sum() - 1) > _SUM_TOLERANCE:
        raise ValueError(f"{name} must sum to 1, but sums to {array.sum():.12g}")
    return array / array.sum()


def stochastic_matrix(value: Any, name: str) -> Array:
    """Return a square matrix whose rows sum to 1."""
    matrix = numbers(value, name, 0)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"{name} must be a square matrix, but has shape {matrix.shape}")
    rows = [probabilities(row, f"row {i} of {name}", len(row)) for i, row in enumerate(matrix)]
    return np.array(rows)


def is_sequence(value: Any) -> bool:
    """Tell a list, tuple, range, array, Series or DataFrame from a single item."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def items(value: Any) -> list[Any]:
    """Return the entries of a sequence by position; a DataFrame gives its rows."""
    return list(value.to_numpy() if hasattr(value, "to_numpy") else value)
