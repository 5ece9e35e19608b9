"""Count the work of a call, stop it at its limit, and say how it is going.

Work is counted and not timed, so a call gives the same answer on every machine. One unit is about
a nanosecond of a laptop's core. Only the progress report looks at the clock.
"""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic

from ruinlib.budgets import DEFAULT_WORK

#: The work in one call of a NumPy function, apart from its arrays.
CALL = 3000.0
#: The work for each element in a pass over an array, and for each point of a real FFT.
ELEMENT = 1.5
FFT_POINT = 10.0
#: The work for each multiplication in a product of matrices.
PRODUCT = 0.1
#: A call that runs out of work advises this many times the effort.
MORE_EFFORT = 10

#: A call reports its progress once it has lasted this long, and then at most this often.
QUIET_SECONDS = 5.0
SECONDS_BETWEEN_REPORTS = 2.0


class OutOfWork(Exception):
    """The call has used up its work."""


class Meter:
    """The account of one call, shared by all the problems that it poses."""

    def __init__(self, effort: float, progress: bool) -> None:
        self.effort, self.spent = effort, 0.0
        #: What is being tried, and the error so far.
        self.status = "preparing"
        self._next_report = monotonic() + QUIET_SECONDS if progress else math.inf

    @property
    def left(self) -> float:
        """The work that may still be done."""
        return self.effort * DEFAULT_WORK - self.spent

    def spend(self, work: float) -> None:
        """Count work that is about to be done."""
        self.spent += work
        if self.left < 0:
            raise OutOfWork
        if monotonic() > self._next_report:
            self._next_report = monotonic() + SECONDS_BETWEEN_REPORTS
            used = self.spent / (self.spent + self.left)
            print(f"ruinlib: {self.status}; {used:.0%} of the work allowed", file=sys.stderr)


_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)


@contextmanager
def metered(effort: float = 1.0, progress: bool = True) -> Iterator[Meter]:
    """Open an account for a call, unless it is part of a call that already has one."""
    if (meter := _meter.get()) is not None:
        yield meter
        return
    token = _meter.set(meter := Meter(effort, progress))
    try:
        yield meter
    finally:
        _meter.reset(token)


@contextmanager
def unmetered() -> Iterator[None]:
    """Count nothing, so that a call which is out of work can still check its best estimate."""
    token = _meter.set(None)
    try:
        yield
    finally:
        _meter.reset(token)


def spend(work: float) -> None:
    """Count work against the open account, if there is one."""
    if (meter := _meter.get()) is not None:
        meter.spend(work)


def left() -> float:
    """Return the work that may still be done."""
    meter = _meter.get()
    return DEFAULT_WORK if meter is None else meter.left
