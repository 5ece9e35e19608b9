"""Recognise the classical model."""

from ruinlib.laws import Law
from ruinlib.laws.phase_type import Gamma
from ruinlib.models import Model


def poisson_rate(model: Model) -> float | None:
    """Return the rate of claims if they arrive in one Poisson process and there is no interest."""
    if model.states > 1 or not model.homogeneous or len(model.moves()) > 1 or model.has_interest:
        return None
    return exponential_rate(model.moves()[0].wait)


def exponential_rate(wait: Law) -> float | None:
    """Return the rate of a wait if it is exponential."""
    if isinstance(wait, Gamma):
        return 1 / wait.scale if wait.shape == 1 and wait.shift == 0 else None
    form = wait.phase_form()
    return -form.generator.item() if form and form.alpha.tolist() == [1] else None
