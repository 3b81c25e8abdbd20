"""The figures of the reports. Each function returns a matplotlib Figure and leaves pyplot alone."""

from crabsim.figures.runs import (
    biomass,
    catch,
    closures,
    control_rule,
    grid,
    overview,
    rebuilding,
    yield_against_risk,
)

__all__ = [
    "biomass",
    "catch",
    "closures",
    "control_rule",
    "grid",
    "overview",
    "rebuilding",
    "yield_against_risk",
]
