"""How well one pot fishes. The fishery and pot surveys use the same description."""

from typing import Annotated, TypeAlias

import attrs
import numpy as np
from numpy.random import Generator

from crabsim import Array, FractionByCell, Range
from crabsim.field import pot_catchability, pressure_effect, soak_effect

Days: TypeAlias = Annotated[float, Range(0, 30, "days", above_low=True)]


@attrs.frozen(kw_only=True)
class Trap:
    """The effects on a pot's catch that Nizyaev and Bukin (2002) describe.

    A pot with endless room would catch the share
    q0 = effective area / ground x season x soak effect x pressure effect x fishing power
    of the N crabs that pots attract. Crabs enter more slowly as it fills, so it catches
    K (1 - exp(-q0 N / K)), where K = volume x capacity. ``molt_effect`` scales each cell in N.
    """

    effective_area_m2: Annotated[float, Range(0, unit="m2", above_low=True)]
    ground_km2: Annotated[float, Range(0, unit="km2", above_low=True)]
    volume_m3: Annotated[float, Range(0, unit="m3", above_low=True)]
    capacity_per_m3: Annotated[float, Range(0, unit="crabs per m3", above_low=True)]
    peak_soak_days: Days = 3.0
    season_effect: Annotated[float, Range(0, 5, above_low=True)] = 1.0
    molt_effect: FractionByCell | None = None
    pressure_sd_hpa: Annotated[float, Range(0, 50, "hPa")] = 0.0
    pressure_halving_hpa: Annotated[float, Range(1, unit="hPa")] | None = None

    def __attrs_post_init__(self) -> None:
        if self.pressure_sd_hpa and self.pressure_halving_hpa is None:
            raise ValueError("pressure_sd_hpa needs pressure_halving_hpa. Add it.")
        if pot_catchability(self.effective_area_m2, self.ground_km2) > 1:
            raise ValueError("effective_area_m2 is more than ground_km2. Check their units.")

    def attracted(self, by_cell: Array) -> Array:
        """Values by cell, scaled by how readily crabs at that stage of the molt enter a pot."""
        return by_cell if self.molt_effect is None else self.molt_effect * by_cell

    def weather(self, rng: Generator, replicates: int) -> Array:
        """The effect of a random change in air pressure during a soak."""
        change_hpa = self.pressure_sd_hpa * rng.standard_normal(replicates)
        return pressure_effect(change_hpa, self.pressure_halving_hpa or np.inf)

    def drawing_power(self, soak_days: Array | float) -> Array:
        """q0 in steady weather, at a fishing power of 1."""
        share = pot_catchability(self.effective_area_m2, self.ground_km2) * self.season_effect
        return share * soak_effect(soak_days, self.peak_soak_days)

    def saturated(self, drawing_power: Array, crabs: Array | float) -> Array:
        """The share of ``crabs`` that one lift catches, once the pot's room is allowed for."""
        load = np.maximum(drawing_power * (crabs / (self.volume_m3 * self.capacity_per_m3)), 1e-300)
        share: Array = drawing_power * (-np.expm1(-load) / load)
        return share
