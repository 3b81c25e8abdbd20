"""Observation error: in each year's survey, and in the numbers that a run starts from."""

from collections.abc import Callable

import attrs
from numpy.random import Generator

import crabsim
from crabsim import Array, FractionByCell, Quantities
from crabsim_common.lognormal import Lognormal


@attrs.frozen(kw_only=True)
class LognormalSurvey(Lognormal):
    """One lognormal factor a year on every quantity, after catchability by size.

    estimate = error x quantity(catchability x numbers)
    """

    catchability: FractionByCell | None = None

    @crabsim.hookimpl
    def observe(
        self,
        numbers: Array,
        truth: Quantities,
        measure: Callable[[Array], Quantities],
        rng: Generator,
        replicates: int,
    ) -> Quantities:
        seen = truth if self.catchability is None else measure(self.catchability * numbers)
        error = self.factor(rng, replicates)
        return {name: error * values for name, values in seen.items()}


@attrs.frozen(kw_only=True)
class LognormalStart(Lognormal):
    """One lognormal factor on all of a replicate's starting numbers."""

    @crabsim.hookimpl
    def starting_numbers(self, numbers: Array, rng: Generator, replicates: int) -> Array:
        return numbers * self.factor(rng, replicates)
