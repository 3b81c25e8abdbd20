"""Models that several species use."""

import crabsim
from crabsim_common.fleets import BycatchCap, Selectivity, TakeQuota
from crabsim_common.growth import GammaGrowth
from crabsim_common.mortality import ConstantMortality, MortalitySpells
from crabsim_common.recruitment import RecruitmentNoise, Ricker
from crabsim_common.rules import FixedRate
from crabsim_common.spawning import EffectiveSpawningBiomass
from crabsim_common.survey import LognormalStart, LognormalSurvey


@crabsim.hookimpl
def crabsim_models() -> dict[str, type]:
    return {
        "bycatch-cap": BycatchCap,
        "constant-mortality": ConstantMortality,
        "effective-spawning-biomass": EffectiveSpawningBiomass,
        "fixed-rate": FixedRate,
        "gamma-growth": GammaGrowth,
        "lognormal-start": LognormalStart,
        "lognormal-survey": LognormalSurvey,
        "mortality-spells": MortalitySpells,
        "recruitment-noise": RecruitmentNoise,
        "ricker": Ricker,
        "selectivity": Selectivity,
        "take-quota": TakeQuota,
    }
