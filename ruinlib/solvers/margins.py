"""What is added to a method's own error: its second opinion, and how well the laws are known."""

import logging

import numpy as np

from ruinlib._inputs import Array
from ruinlib.estimate import AccuracyError, Estimate
from ruinlib.laws.base import has_many_atoms, is_atomic
from ruinlib.solvers.problem import LEAST_SHARE_OF_TOLERANCE, Answer, Problem

#: A mesh that has hardly begun to converge can understate its error by up to this factor.
ROUGH_SAFETY = 10.0
#: The errors of a table change sign from place to place, so those of later steps mostly cancel.
TABLE_SAFETY = 2.0
#: A proof takes a table's error for rounding. Above this, it comes from blurring atoms instead.
ROUGHEST_TABLE_IN_A_PROOF = 1e-9

_log = logging.getLogger("ruinlib")


def checked(problem: Problem, answer: Answer) -> Estimate:
    """Return an answer's estimate, with its second opinion added to its error.

    Only a proof or an exact answer for exactly known claims may claim less than the least error.
    """
    estimate, error = answer.estimate, answer.estimate.error
    if answer.second_opinion:
        doubt = answer.second_opinion()
        _log.debug("%s, second opinion: doubt %.1e", estimate.method, doubt.max())
        error = np.maximum(error + doubt, _if_rough(problem, estimate))
    elif _has_exact_claims(problem):
        return estimate
    value, least = estimate.value, problem.least_error(estimate.value)
    if estimate.kind == "proven":
        ends = np.minimum(estimate.lower, value - least), np.maximum(estimate.upper, value + least)
        return problem.enclosure(*ends, estimate.method)
    return problem.estimate(value, np.maximum(error, least), estimate.method)


def _if_rough(problem: Problem, estimate: Estimate) -> Array:
    """Return the error to state in case the tolerance was met, with room to spare, on a rough mesh.

    The error of such a mesh is only a guess, and widening it costs no work.
    """
    widest = LEAST_SHARE_OF_TOLERANCE * problem.tolerance(estimate.value)
    return np.minimum(ROUGH_SAFETY * estimate.error, widest)


def with_laws_error(problem: Problem, estimate: Estimate) -> Estimate:
    """Widen an interval to what the claims' own tables are good for, which no method can mend."""
    claims = {move.claim for move in problem.model.moves()}
    size = np.minimum(abs(estimate.value), 1)
    error = TABLE_SAFETY * np.max([claim.tail_error(size) for claim in claims], axis=0)
    if not error.any():
        return estimate
    error = error * np.maximum(abs(estimate.value), 1)
    tolerance = problem.tolerance(estimate.value)
    if estimate.kind == "proven":
        if max(float(claim.tail_error(1.0)) for claim in claims) > ROUGHEST_TABLE_IN_A_PROOF:
            raise ValueError(
                "guaranteed=True is not available: the claims' total is only estimated. Round the "
                "claims up or down to a lattice, on which sums are exact"
            )
        widened = problem.enclosure(estimate.lower - error, estimate.upper + error, estimate.method)
    else:  # The method's own error has a safety factor too, so the larger of the two will do.
        widened = problem.estimate(
            estimate.value, np.maximum(estimate.error, error), estimate.method
        )
    if (error > tolerance).any():
        raise AccuracyError(
            f"the claims' total is known only to about {error.max():.0e}. Loosen atol or rtol, or "
            "round the claims to a lattice, on which sums are exact",
            widened,
        )
    return widened


def _has_exact_claims(problem: Problem) -> bool:
    """Tell whether all claims are phase-type or short lists, and so owe nothing to SciPy."""
    model = problem.model
    steps = 1 if model.homogeneous else problem.horizon or 1
    claims = {move.claim for step in range(1, steps + 1) for move in model.moves(step)}
    return all(
        claim.phase_form() or (is_atomic(claim) and not has_many_atoms(claim)) for claim in claims
    )
