"""What is particular to hair crab."""

import crabsim
from crabsim_hair.management import LastYearsSurvey, PotSurvey
from crabsim_hair.paper import hair_2002


@crabsim.hookimpl
def crabsim_models() -> dict[str, type]:
    return {"last-years-survey": LastYearsSurvey, "pot-survey": PotSurvey}


@crabsim.hookimpl
def crabsim_papers() -> dict[str, object]:
    return {"hair-2002": hair_2002}
