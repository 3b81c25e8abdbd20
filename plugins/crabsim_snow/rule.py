"""The harvest strategies for eastern Bering Sea snow crab."""

import attrs
import numpy as np

import crabsim
from crabsim import Array, Fraction, Quantities, Quota, Tonnes
from crabsim_common.arithmetic import check_rising


@attrs.frozen
class Point:
    """The cap at one mature biomass."""

    biomass: Tonnes
    rate: Fraction


@attrs.frozen
class Cap:
    """0 below the first point, straight lines from there to ``max_rate`` at Bmsy, then level."""

    points: tuple[Point, ...]
    bmsy: Tonnes
    max_rate: Fraction

    def __attrs_post_init__(self) -> None:
        check_rising([*(point.biomass for point in self.points), self.bmsy], "points up to bmsy")

    def rate(self, biomass_t: Array) -> Array:
        points = (*self.points, Point(self.bmsy, self.max_rate))
        return np.interp(biomass_t, [p.biomass for p in points], [p.rate for p in points], left=0)


@attrs.frozen(kw_only=True)
class ExploitableRate:
    """A harvest rate on exploitable legal males, under a cap that slides with mature biomass.

    quota = min(rate x (new-shell + old_shell_share x old-shell legal biomass),
                cap(mature biomass) x mature male biomass)

    The fishery closes if that is under the smallest quota (Zheng, Siddeek, Pengilly and Woodby
    2002).
    """

    rate: Fraction
    old_shell_share: Fraction
    cap: Cap | None = None
    smallest_quota: Tonnes = 0.0

    @crabsim.hookimpl
    def control_rule(self, estimate: Quantities) -> Quota:
        unwanted_t = (1 - self.old_shell_share) * estimate["old_shell_legal_biomass_t"]
        exploitable_t = estimate["legal_biomass_t"] - unwanted_t
        steps = {"exploitable_biomass_t": exploitable_t}
        limits = {"rate_on_exploitable_males": self.rate * exploitable_t}
        if self.cap:
            steps["cap_rate"] = self.cap.rate(estimate["mature_biomass_t"])
            limits["cap_on_mature_males"] = steps["cap_rate"] * estimate["mature_male_biomass_t"]
        return Quota.least_of(limits, steps).at_least(self.smallest_quota)
