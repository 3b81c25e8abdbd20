"""What trap size and soak time do to a fleet's catch, and to an index of catch per trap.

Source: Nizyaev and Bukin 2002, "Methodological problems associated with assessing crab resources
based on trap catch data". Both models are wrappers, so they stack on a stock's own gear and survey.
"""

from collections.abc import Generator
from typing import Annotated

import attrs
import numpy as np

import crabsim
from crabsim.field import soak_effect

Ratio = Annotated[float, crabsim.Range(0, 10, "times", above_low=True)]
Days = Annotated[float, crabsim.Range(0, 14, "days", above_low=True)]
Estimates = dict[str, crabsim.Array]

# Table 2 divides each sex at these carapace widths.
COMMERCIAL_MALE_MM = 130
MATURE_FEMALE_MM = 100


@attrs.frozen
class CatchRatios:
    """A row of Table 2: a large rectangular trap's catch over a small pyramidal trap's."""

    commercial_males: Ratio
    smaller_males: Ratio
    mature_females: Ratio
    immature_females: Ratio

    def by_cell(self, cells: crabsim.Cells) -> crabsim.Array:
        """Give each cell its group's ratio. A bin that straddles a division mixes the two."""
        commercial = cells.share_between(COMMERCIAL_MALE_MM, np.inf)
        mature = cells.share_between(MATURE_FEMALE_MM, np.inf)
        males = commercial * self.commercial_males + (1 - commercial) * self.smaller_males
        females = mature * self.mature_females + (1 - mature) * self.immature_females
        return np.where(cells.sex == "male", males, females)


@attrs.frozen
class LargeTraps:
    """A share s of the lifts is of large traps, in a fishery whose gear describes small ones.

    A group with the ratio R (Nizyaev and Bukin 2002, Table 2) is caught faster by

        power(R) = 1 - s + s R

    A harvest rate refers to commercial males, so the quota takes fewer lifts and

        discarded = discarded by small traps x power(R) / power(R of commercial males)

    The index is of commercial males too. Unless it is `standardised` for trap size, every
    estimate is multiplied by their power.
    """

    share: crabsim.Fraction
    ratios: CatchRatios
    standardised: bool = True

    def power(self, ratio: float | crabsim.Array) -> float | crabsim.Array:
        """Return catch per lift, relative to that of a fleet with small traps only."""
        return 1 - self.share + self.share * ratio

    @crabsim.hookimpl(wrapper=True)
    def catchability(
        self, cells: crabsim.Cells
    ) -> Generator[None, crabsim.Catchability, crabsim.Catchability]:
        """Scale the discards that come with each commercial male."""
        gear = yield
        factor = self.power(self.ratios.by_cell(cells)) / self.power(self.ratios.commercial_males)
        return attrs.evolve(gear, discarded=gear.discarded * factor)

    @crabsim.hookimpl(wrapper=True)
    def observe(self) -> Generator[None, Estimates, Estimates]:
        """Let the manager mistake fuller traps for more crabs."""
        estimates = yield
        bias = 1 if self.standardised else self.power(self.ratios.commercial_males)
        return {name: value * bias for name, value in estimates.items()}


@attrs.frozen
class SoakDrift:
    """Soak time drifts, while the manager reads catch per trap as in the first year.

    The soak t moves along a line from `first_days` to `last_days` in `over_years`, and then stays.
    Every estimate is multiplied by

        f(t) / f(first_days), with f(t) = (t / peak) exp(1 - t / peak)

    Nizyaev and Bukin (2002) found the peak at 2 to 4 days. The shape of f is assumed.
    """

    first_days: Days
    last_days: Days
    over_years: Annotated[int, crabsim.Range(1, 100, "years")]
    peak_days: Days

    @crabsim.hookimpl(wrapper=True)
    def observe(
        self, year: int, years: range, record: crabsim.Recorder
    ) -> Generator[None, Estimates, Estimates]:
        """Bias this year's estimates, and record the soak and the bias."""
        estimates = yield
        progress = min(1, (year - years[0]) / self.over_years)
        days = self.first_days + progress * (self.last_days - self.first_days)
        calibrated = soak_effect(self.first_days, peak_days=self.peak_days)
        bias = soak_effect(days, peak_days=self.peak_days) / calibrated
        record("days", days)
        record("bias", bias)
        return {name: value * bias for name, value in estimates.items()}
