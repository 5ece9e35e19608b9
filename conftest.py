"""The names that every docstring example may use."""

import numpy as np
import pytest
from scipy import stats

import ruinlib as rl


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace):
    doctest_namespace.update(np=np, rl=rl, stats=stats)
