"""The law of a sum of N claims.

`law` is what a reader meets, and `frequency` holds the law of N. `fourier` finds the sum's law near
one place. From that, `atoms` lists its atoms and `density` tabulates the rest; `assembly` joins the
two, with the `doubt` that remains. `drawing` uses none of this.
"""

from ruinlib.laws.compound.law import Compound

__all__ = ["Compound"]
