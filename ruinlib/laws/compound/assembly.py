"""Put a sum's law together from a list of its atoms and a table of the rest, and judge the two."""

import math
from typing import NamedTuple

import numpy as np

from ruinlib._numerics import EPS
from ruinlib.budgets import MOST_ATOMS, MOST_SHIFTS
from ruinlib.laws.base import NEGLIGIBLE_MASS, Atoms, Law
from ruinlib.laws.compound.atoms import Listing, comb_width, lattice_step, listed_sums
from ruinlib.laws.compound.density import Tabulator
from ruinlib.laws.compound.doubt import WORST_ERROR, Doubt, TooRough, tolerance
from ruinlib.laws.compound.fourier import NO_ATOMS, Claims
from ruinlib.laws.compound.frequency import Frequency
from ruinlib.laws.continuous import Continuous
from ruinlib.laws.table import Table

#: An atom below this share of the tolerance is dropped, since the solvers work harder for any atom.
FAINT_ATOM = 0.01
#: The claims' own table misplaces them by about this share, and so moves a sum of many as far.
CLAIM_ROUNDING = 1e-13
#: The claims' mass is 1 only to rounding, and each claim in a sum repeats that error. A small tail
#: is made of several windows, and may err by this many times as large a share of itself.
WINDOWS_SAFETY = 10
#: The sum's density is read at this many points in each cell, to see how high it gets.
PROBES_PER_CELL = 8


class Assembled(NamedTuple):
    """A sum's atoms, the table and the `mass` of its density, and the doubts about its tail."""

    atoms: Atoms
    table: Table | None
    mass: float
    doubts: list[Doubt]


def assemble(counts: Frequency, law: Law, support: tuple[float, float]) -> Assembled:
    """List the sums of atoms if they are few enough, and tabulate the rest.

    Raise `TooRough` if that cannot be done well enough.
    """
    tables = [(w, part.table) for w, part in law.parts() if isinstance(part, Continuous)]
    values, position = np.unique(law.atoms().values, return_inverse=True)
    atoms = Atoms(values, np.bincount(position, law.atoms().masses))
    step = lattice_step(values)
    most = MOST_SHIFTS if tables else MOST_ATOMS
    sums = listed_sums(counts, atoms, step, most)
    if sums and not tables:
        found = Assembled(sums.atoms, None, 0.0, sums.doubts)
    elif sums and (shifts := listed_sums(counts.others(), atoms, step, most)):
        found = _with_density(counts, law, support, Claims(atoms, NO_ATOMS, tables), sums, shifts)
    else:  # Too many sums to list, so all atoms but 0 are summed as if they had a density.
        zero, others = (Atoms(values[k], atoms.masses[k]) for k in (values == 0, values > 0))
        sums, shifts = (Listing(_at_zero(each, zero), []) for each in (counts, counts.others()))
        found = _with_density(counts, law, support, Claims(zero, others, tables), sums, shifts)
    if (error := max((doubt.absolute for doubt in found.doubts), default=0)) > WORST_ERROR:
        raise TooRough(f"its tail is known only to {error:.0e}")
    return found


def _at_zero(counts: Frequency, zero: Atoms) -> Atoms:
    return Atoms(np.zeros(1), np.array([math.exp(counts.log_chance(zero.masses.sum()))]))


def _with_density(
    counts: Frequency,
    law: Law,
    support: tuple[float, float],
    claims: Claims,
    sums: Listing,
    shifts: Listing,
) -> Assembled:
    """Tabulate what the `sums` of listed atoms leave. `shifts` are those beside one other claim."""
    mass = -math.expm1(counts.log_chance(min(claims.listed.masses.sum(), 1 - EPS)))
    heavy, beside = law.mgf_limit() == 0, None
    if heavy:
        beside = counts.others().mean() * law.mean() if law.mean() < math.inf else 0.0
    moved = Atoms(shifts.atoms.values, counts.mean() * shifts.atoms.masses)
    table, doubts = Tabulator(counts, claims, moved).tabulate(mass, *support, beside)
    rounding = EPS * counts.mean()
    doubts += [Doubt(WINDOWS_SAFETY * rounding, rounding), *sums.doubts]
    doubts += [Doubt(each.relative, counts.mean() * each.absolute) for each in shifts.doubts]

    values, masses = sums.atoms
    stretch = CLAIM_ROUNDING
    if not heavy:  # A heavy tail's mean says little about its bulk.
        stretch += abs((mass * table.mean() + values @ masses) / (counts.mean() * law.mean()) - 1)
    shift = comb_width(counts, claims) if claims.blurred.values.size else 0.0
    doubts.append(_displaced(table, mass, stretch, shift))

    notable = masses > FAINT_ATOM * tolerance(mass * table.sf(values))
    return Assembled(Atoms(values[notable], masses[notable]), table, mass, doubts)


def _displaced(table: Table, mass: float, stretch: float, shift: float) -> Doubt:
    """Return the most that a density's tail changes, if x moves by stretch × x + shift."""
    x = np.linspace(table.edges[:-1], table.edges[1:], PROBES_PER_CELL, endpoint=False).ravel()
    x = x[table.sf(x) > NEGLIGIBLE_MASS]
    errors = (stretch * x + shift) * table.pdf(x)
    return Doubt((errors / table.sf(x)).max(), mass * errors.max())
