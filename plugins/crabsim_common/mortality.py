"""Natural mortality."""

from typing import Annotated

import attrs
import numpy as np
from numpy.random import Generator

import crabsim
from crabsim import Array, Fraction, Memory, Range, RateByCell


@attrs.frozen
class ConstantMortality:
    """An instantaneous rate M that is the same every year.

    For a share p that dies each year, M = -ln(1 - p).
    """

    rate: RateByCell

    @crabsim.hookimpl
    def mortality(self) -> Array:
        return self.rate


@attrs.frozen(kw_only=True)
class MortalitySpells:
    """Spells of extra natural mortality that start at random.

    Outside a spell, one starts this year with chance p and lasts d years. In the long run a share
    p d / (p d + 1 - p) of years is in a spell (after Zheng, Murphy and Kruse 1996).
    """

    extra_rate: RateByCell
    start_chance: Fraction
    length_years: Annotated[int, Range(1, 1000, "years")]

    @crabsim.hookimpl
    def mortality(self, rng: Generator, memory: Memory, replicates: int) -> Array:
        years_left = memory.get("years_left", 0)
        starts = (rng.random(replicates) < self.start_chance) & (years_left == 0)
        years_left = np.where(starts, self.length_years, years_left)
        memory["years_left"] = np.maximum(years_left - 1, 0)
        rate: Array = self.extra_rate * (years_left > 0)
        return rate
