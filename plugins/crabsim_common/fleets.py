"""Gear, and the ways in which a fleet decides how hard to fish."""

import attrs

import crabsim
from crabsim import Array, Catchability, Cells, Crabs, Fraction, FractionByCell, Quota
from crabsim_common.arithmetic import share_of


@attrs.frozen(kw_only=True)
class Selectivity:
    """Gear that keeps and discards fixed shares of each cell.

    At harvest rate u a cell loses u x (retained + discarded x handling_mortality).
    """

    retained: FractionByCell
    discarded: FractionByCell
    handling_mortality: FractionByCell

    @crabsim.hookimpl
    def catchability(self) -> Catchability:
        return Catchability(self.retained, self.discarded, self.handling_mortality)


@attrs.frozen(kw_only=True)
class TakeQuota:
    """A fleet that lands its share of the quota exactly, if the crabs are there.

    u = min(max_rate, share x quota / the biomass that the gear would retain at u = 1)
    """

    max_rate: Fraction = 1.0
    share: Fraction = 1.0

    @crabsim.hookimpl
    def harvest_rate(self, cells: Cells, numbers: Array, gear: Catchability, quota: Quota) -> Array:
        available_t = crabsim.total(gear.retained * cells.weight_t, numbers)
        return share_of(self.share * quota.tonnes, available_t, self.max_rate)


@attrs.frozen(kw_only=True)
class BycatchCap:
    """A fleet that catches a fixed number of crabs each year, whatever the quota.

    u = min(max_rate, cap / the crabs that the gear would catch at u = 1)
    """

    cap: Crabs
    max_rate: Fraction = 1.0

    @crabsim.hookimpl
    def harvest_rate(self, numbers: Array, gear: Catchability) -> Array:
        available = crabsim.total(gear.retained + gear.discarded, numbers)
        return share_of(self.cap, available, self.max_rate)
