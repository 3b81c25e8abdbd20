"""Control rules for any stock."""

import attrs

import crabsim
from crabsim import Fraction, Quantities, Quota


@attrs.frozen
class FixedRate:
    """A fixed share of an estimated biomass: quota = rate x estimate."""

    rate: Fraction
    of: str = attrs.field(default="legal_biomass_t")

    @of.validator
    def _is_biomass(self, _: object, name: str) -> None:
        if not name.endswith("_t"):
            raise ValueError(f"of = '{name}' must name a biomass, such as legal_biomass_t.")

    @crabsim.hookimpl
    def control_rule(self, estimate: Quantities) -> Quota:
        return Quota(tonnes=self.rate * estimate[self.of])
