"""Survival, fishing and growth. Each changes numbers (cells x replicates) in place.

``scratch`` is a spare array of the same shape, reused so that a year allocates little.
"""

from typing import NamedTuple

import numpy as np

from crabsim.answers import Catchability, Growth
from crabsim.cells import Cells, total
from crabsim.parameters import Array


class Catch(NamedTuple):
    """What a fleet took, by replicate."""

    retained_t: Array
    retained: Array
    discards: Array
    dead_discards: Array


def survive(numbers: Array, rate: Array, years: float) -> Array:
    """N <- N exp(-M t). Returns the number that died."""
    survival = np.exp(rate * -years)
    deaths = total(1 - survival, numbers)
    numbers *= survival
    return deaths


def fish(numbers: Array, gear: Catchability, rate: Array, cells: Cells, scratch: Array) -> Catch:
    """N <- N (1 - u (retained + discarded x handling mortality)), a pulse at harvest rate u."""
    shares = gear.retained * cells.weight_t, gear.retained, gear.discarded, gear.dead_discards
    catch = Catch(*(rate * total(share, numbers) for share in shares))
    np.multiply(gear.killed, rate, out=scratch)
    np.subtract(1, scratch, out=scratch)
    numbers *= scratch
    return catch


def molt(numbers: Array, growth: Growth, cells: Cells, scratch: Array) -> None:
    """Molters grow and become new shell; the rest become old shell (Zheng and Kruse 2002, eq. 1).

    new_j = sum_i P_ij m_i N_i and old_j = (1 - m_j) N_j, with N summed over shells. A share of the
    immature molters, set by their size after the molt, then joins the mature crabs.
    """
    np.multiply(numbers, growth.molting, out=scratch)
    numbers -= scratch
    for name, sex in cells.sexes.items():
        crabs, molters = sex.view(numbers), sex.view(scratch)
        new, pooled = crabs[:, 0], molters[:, 0]
        if len(sex.shells) == 2:
            pooled += molters[:, 1]
            crabs[:, 1] += new
            new[...] = 0
        grown = growth.transition[name].T @ pooled
        if len(sex.maturities) == 2 and growth.maturing is not None:
            matured = grown[0] * sex.view(growth.maturing)[0, 0]
            grown[0] -= matured
            grown[1] += matured
        new += grown
