"""A checked stock, as the kernel sees it."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import attrs

from crabsim.cells import Cells
from crabsim.parameters import Array, Range, Tonnes

SPAWNING_BIOMASS = "spawning_biomass_t"
REQUIRED_QUANTITIES = (SPAWNING_BIOMASS, "mature_biomass_t", "legal_males", "legal_biomass_t")


@attrs.frozen
class Reference:
    """The biomass levels that risks and rebuilding are measured against."""

    target: Tonnes
    limit: Tonnes
    quantity: str = SPAWNING_BIOMASS
    years_to_rebuild: Annotated[int, Range(1, 100, "years")] = 1
    judged_on: Literal["truth", "estimate"] = "truth"


@attrs.frozen(eq=False)
class Model:
    """A model in its place in a stock. One that belongs to a fleet answers for that fleet only."""

    key: str
    name: str
    instance: Any
    fleet: str | None = None
    plugin: str = "crabsim"

    def __str__(self) -> str:
        return f"model '{self.name}' at '{self.key}' (plugin {self.plugin})"


@attrs.frozen(eq=False)
class Stock:
    """A population, its quantities, its fleets (by time of year) and its models."""

    name: str
    first_year: int
    mating_time_yr: float
    recruit_age_years: float | None
    cells: Cells
    numbers: Array
    quantities: Mapping[str, Array]
    history: Mapping[str, Mapping[int, float]]
    reference: Reference | None
    fleets: Mapping[str, float]
    models: tuple[Model, ...]
    assessments: Mapping[str, Mapping[str, Any]]  # settings by fitting method, which checks them
