"""Pots: how they catch, and the vessels that haul them."""

from crabsim_common.pots.index import SaturatingIndex
from crabsim_common.pots.vessels import VesselFleet

MODELS: dict[str, type] = {"saturating-index": SaturatingIndex, "vessel-fleet": VesselFleet}
