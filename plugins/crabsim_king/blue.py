"""Blue king crab: the trap survey of the north-western Bering Sea, and the St Matthew rule."""

from typing import Annotated

import attrs
import numpy as np

import crabsim
from crabsim import Fraction, Quantities, Quota, Range, Tonnes
from crabsim.field import pot_catchability
from crabsim_common.survey import PotIndex


@attrs.frozen(kw_only=True)
class TrapSurvey(PotIndex):
    """A trap survey that is raised by effective fishing area, and catches less in some seasons.

    q = availability in the season x effective area / the stock's area (Pereladov and Miljutin
    2002). Unless ``corrected_for_season``, the manager takes availability to be 1.
    """

    effective_area_m2: Annotated[float, Range(0, unit="m2", above_low=True)]
    stock_area_km2: Annotated[float, Range(0, unit="km2", above_low=True)]
    availability: dict[str, Annotated[float, Range(0, 1, above_low=True)]]
    season: str
    corrected_for_season: bool = False

    def __attrs_post_init__(self) -> None:
        if self.season not in self.availability:
            raise ValueError(
                f"season '{self.season}' must be one of: {', '.join(self.availability)}."
            )

    def catchabilities(self) -> tuple[float, float]:
        by_area = float(pot_catchability(self.effective_area_m2, self.stock_area_km2))
        actual = by_area * self.availability[self.season]
        return actual, actual if self.corrected_for_season else by_area


@attrs.frozen(kw_only=True)
class SlidingRate:
    """A harvest rate on mature males that falls in step with their number.

    With x = mature males / reference_males, the rate is 0 under ``threshold``, rate x x up to 1,
    and rate above. quota = min(that x mature males x mature_weight, legal_cap x legal biomass), as
    the federal assessment projects Alaska's rule for St Matthew Island.
    """

    reference_males: Annotated[float, Range(0, unit="crabs", above_low=True)]
    threshold: Fraction
    rate: Fraction
    mature_weight: Tonnes
    legal_cap: Fraction

    @crabsim.hookimpl
    def control_rule(self, estimate: Quantities) -> Quota:
        males = estimate["mature_males"]
        relative = males / self.reference_males
        rate = self.rate * np.minimum(relative, 1)
        limits = {
            "rate_on_mature_males": rate * males * self.mature_weight,
            "legal_cap": self.legal_cap * estimate["legal_biomass_t"],
        }
        quota = Quota.least_of(limits, {"share_of_reference": relative, "harvest_rate": rate})
        return quota.closed_if("threshold", relative < self.threshold)
