"""The public API of ``crabsim.field``."""

from .efa import effective_area as effective_area
from .formulas import (
    fleet_catch as fleet_catch,
    pot_catchability as pot_catchability,
    pressure_effect as pressure_effect,
    soak_effect as soak_effect,
)
from .kriging import krige_points as krige_points, krige_total as krige_total
from .observer import observer_catch as observer_catch
from .pots import Standard as Standard, pot_survey as pot_survey
from .surface import Variogram as Variogram
from .trawl import trawl_survey as trawl_survey
